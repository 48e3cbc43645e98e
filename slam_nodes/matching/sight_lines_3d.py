"""What a cloud saw through: the test of whether two clouds can both be true."""

import math

import numpy as np
from scipy import ndimage

from slam_nodes.arrays import Bools, Floats, Ints, at_most
from slam_nodes.geometry import se3
from slam_nodes.matching.sight_lines import Comparison
from slam_nodes.sensors.cloud_input import CloudSweep

STEP = math.radians(2.0)  # of a range image's pixel, in azimuth and in elevation
SHAPE = (91, 180)


class RangeImage:
    """How far a lidar at the origin (3,) saw in each direction, by its points (N, 3)."""

    def __init__(self, points: Floats, origin: Floats) -> None:
        self._origin = origin
        pixels, ranges = self._pixels(points)
        nearest = np.full(SHAPE, np.inf, np.float32)
        order = np.argsort(-ranges)  # the nearest is written last
        nearest[pixels[0][order], pixels[1][order]] = ranges[order]
        # The neighbours keep edges and surfaces seen at a flat angle from counting as seen through.
        self._nearest = ndimage.minimum_filter(nearest, (5, 3), mode=("nearest", "wrap"))
        has_return = ndimage.maximum_filter1d(np.isfinite(nearest), 3, axis=1, mode="wrap")
        above, below = (
            np.roll(has_return, side, axis=0) | np.roll(has_return, 2 * side, axis=0)
            for side in (-1, 1)
        )
        # Beyond the outermost ring, nothing was looked at.
        self._nearest[~(above & below)] = 0.0
        self._farthest = ndimage.maximum_filter(
            np.where(np.isfinite(nearest), nearest, 0), 3, mode=("nearest", "wrap")
        )

    def judge(self, points: Floats) -> tuple[Bools, Bools]:
        """(N,) which points (N, 3) it may have hit too, and which it saw through."""
        pixels, ranges = self._pixels(points)
        slack = 0.3 + 0.02 * ranges  # m
        is_seen_through = ranges < self._nearest[pixels] - slack
        return ~is_seen_through & (ranges < self._farthest[pixels] + slack), is_seen_through

    def _pixels(self, points: Floats) -> tuple[tuple[Ints, Ints], Floats]:
        x, y, z = (points - self._origin).T
        level = np.hypot(x, y)
        rows = (np.arctan2(z, level) / STEP + SHAPE[0] / 2).astype(int)
        columns = np.floor(np.arctan2(y, x) / STEP).astype(int) % SHAPE[1]
        return (rows, columns), np.hypot(level, z)


def compare_both_ways(one: CloudSweep, other: CloudSweep, other_from_one: Floats) -> Comparison:
    """By a sample of the points on things that stand."""

    def judged(ours: CloudSweep, theirs: CloudSweep, theirs_from_ours: Floats) -> Ints:
        sample = at_most(ours.points, 3000)
        image = RangeImage(at_most(theirs.points, 8000), theirs.origin)
        return np.sum(image.judge(se3.apply(theirs_from_ours, sample[upright(sample)])), axis=1)

    forth = judged(one, other, other_from_one)
    back = judged(other, one, se3.inverse(other_from_one))
    return Comparison(int(forth[0] + back[0]), int(forth[1]), int(back[1]))


def upright(points: Floats, cell: float = 0.3) -> Bools:
    """(N,) which points (N, 3) belong to something that stands. A floor fits anywhere."""
    columns = np.floor(points[:, :2] / cell).astype(np.int64)
    _, owners = np.unique(columns[:, 0] * 1_000_003 + columns[:, 1], return_inverse=True)
    order = np.lexsort((points[:, 2], owners))
    rise = np.diff(points[order, 2])
    # The next point above is too far for the same floor, and too near for the ceiling.
    is_stacked = (np.diff(owners[order]) == 0) & (rise > 0.08) & (rise < 1.5)
    is_standing = np.zeros(owners.max(initial=0) + 1, bool)
    is_standing[owners[order][1:][is_stacked]] = True
    return is_standing[owners]
