"""The tolerant cell score of Mielle et al., tabulated over a map for eight facings."""

import math

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.compiled import kernel

CELL = 0.1  # m
NEIGHBOURHOOD = 1.0  # m at which the score has fallen to about its floor
FLOOR = 0.1
FACINGS = 8


class ScoreField:
    """A cell scores 0.1 + 0.9 exp(−4 d / neighbourhood), d from the nearest that faces its way."""

    def __init__(self, surfels: Floats) -> None:
        """`surfels` (N, 4) are the map's cells."""
        reach = round(NEIGHBOURHOOD / CELL)
        self._origin = surfels[:, :2].min(axis=0) - (reach + 1.5) * CELL
        cells = np.floor((surfels[:, :2] - self._origin) / CELL).astype(np.int64)
        columns, rows = cells.max(axis=0) + reach + 2
        self._closeness = np.zeros((FACINGS, rows, columns), np.uint8)
        distances = CELL * np.hypot(*np.mgrid[-reach : reach + 1, -reach : reach + 1])
        stencil = np.rint(255 * np.exp(-4 * distances / NEIGHBOURHOOD)).astype(np.uint8)
        facings = np.rint(_facings(surfels)).astype(np.int64)
        _stamp(self._closeness, stencil, cells, facings)

    def score(self, poses: Floats, surfels: Floats, scales: Floats | float = 1.0) -> Floats:
        """The mean score (P,) of a scan's cells (N, 4) from each pose (P, 3) at its scale (P,)."""
        scales = np.broadcast_to(scales, len(poses))
        local = np.column_stack([(poses[:, :2] - self._origin) / CELL, poses[:, 2], scales])
        sums = _sum_up(self._closeness, local, surfels[:, :2] / CELL, _facings(surfels))
        return FLOOR + (1 - FLOOR) * sums / (255 * max(len(surfels), 1))


def _facings(surfels: Floats) -> Floats:
    return np.arctan2(surfels[:, 3], surfels[:, 2]) * FACINGS / math.tau


@kernel
def _stamp(closeness: Ints, stencil: Ints, cells: Ints, facings: Ints) -> None:
    size = len(stencil)
    for i in range(len(cells)):
        left, bottom = cells[i, 0] - size // 2, cells[i, 1] - size // 2
        for facing in range(facings[i] - 1, facings[i] + 2):
            for row in range(size):
                line = closeness[facing % FACINGS, bottom + row, left : left + size]
                for column in range(size):
                    line[column] = max(line[column], stencil[row, column])


@kernel
def _sum_up(closeness: Ints, poses: Floats, points: Floats, facings: Floats) -> Floats:
    sums = np.zeros(len(poses))
    _, rows, columns = closeness.shape
    for k in range(len(poses)):
        cos, sin = poses[k, 3] * math.cos(poses[k, 2]), poses[k, 3] * math.sin(poses[k, 2])
        total = 0
        turn = poses[k, 2] * FACINGS / math.tau % FACINGS + FACINGS + 0.5
        for i in range(len(points)):
            x = poses[k, 0] + cos * points[i, 0] - sin * points[i, 1]
            y = poses[k, 1] + sin * points[i, 0] + cos * points[i, 1]
            if 0 <= x < columns and 0 <= y < rows:
                total += closeness[int(turn + facings[i]) % FACINGS, int(y), int(x)]
        sums[k] = total
    return sums
