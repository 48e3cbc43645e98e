"""The tolerant cell score of Mielle et al., tabulated over a map for eight facings."""

import math

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.compiled import kernel

CELL = 0.1  # m, side of a cell of the table
FACINGS = 8  # directions of a normal that are told apart


class ScoreField:
    """A table that scores how well a scan lies on a map, quickly and from many poses.

    A scan's cell scores 0.1 + 0.9 exp(−4 d / neighbourhood), where d is its distance from the
    nearest of the map's cells that faces its way.
    """

    def __init__(self, surfels: Floats) -> None:
        """`surfels` (N, 4) are the map's cells."""
        neighbourhood = 1.0  # m at which the score has fallen to about its floor
        reach = round(neighbourhood / CELL)
        self._origin = surfels[:, :2].min(axis=0) - (reach + 1.5) * CELL
        cells = np.floor((surfels[:, :2] - self._origin) / CELL).astype(np.int64)
        columns, rows = cells.max(axis=0) + reach + 2
        self._closeness = np.zeros((FACINGS, rows, columns), np.uint8)
        distances = CELL * np.hypot(*np.mgrid[-reach : reach + 1, -reach : reach + 1])
        stencil = np.rint(255 * np.exp(-4 * distances / neighbourhood)).astype(np.uint8)
        facings = np.rint(_facings(surfels)).astype(np.int64)
        _stamp(self._closeness, stencil, cells, facings)

    def score(self, poses: Floats, surfels: Floats, scales: Floats | float = 1.0) -> Floats:
        """The mean score (P,) of a scan's cells (N, 4) from each pose (P, 3) at its scale (P,)."""
        scales = np.full(len(poses), scales, float)
        in_cells = np.column_stack([(poses[:, :2] - self._origin) / CELL, poses[:, 2]])
        sums = _sum_up(self._closeness, in_cells, scales, surfels[:, :2] / CELL, _facings(surfels))
        floor = 0.1  # the score of a cell that is far from every wall
        return floor + (1 - floor) * sums / (255 * max(len(surfels), 1))


def _facings(surfels: Floats) -> Floats:
    return np.arctan2(surfels[:, 3], surfels[:, 2]) * FACINGS / math.tau


@kernel
def _stamp(closeness: Ints, stencil: Ints, cells: Ints, facings: Ints) -> None:
    """Raise the table to the stencil round each cell, in its facing and the two beside it."""
    size = len(stencil)
    for i in range(len(cells)):
        left = cells[i, 0] - size // 2
        bottom = cells[i, 1] - size // 2
        for facing in range(facings[i] - 1, facings[i] + 2):
            for row in range(size):
                line = closeness[facing % FACINGS, bottom + row, left : left + size]
                for column in range(size):
                    line[column] = max(line[column], stencil[row, column])


@kernel
def _sum_up(
    closeness: Ints, poses: Floats, scales: Floats, points: Floats, facings: Floats
) -> Floats:
    """For each pose (P, 3), the sum of the table at the points (N, 2). Lengths are in cells."""
    sums = np.zeros(len(poses))
    _, rows, columns = closeness.shape
    for k in range(len(poses)):
        cos, sin = scales[k] * math.cos(poses[k, 2]), scales[k] * math.sin(poses[k, 2])
        total = 0
        turn = poses[k, 2] * FACINGS / math.tau % FACINGS + FACINGS + 0.5
        for i in range(len(points)):
            x = poses[k, 0] + cos * points[i, 0] - sin * points[i, 1]
            y = poses[k, 1] + sin * points[i, 0] + cos * points[i, 1]
            if 0 <= x < columns and 0 <= y < rows:
                total += closeness[int(turn + facings[i]) % FACINGS, int(y), int(x)]
        sums[k] = total
    return sums
