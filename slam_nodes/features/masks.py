"""Operations on boolean pictures (rows, columns). Lengths are in pixels, and points are x, y."""

from collections.abc import Iterator
from functools import cached_property

import cv2
import numpy as np
from scipy import ndimage

from slam_nodes.arrays import Bools, Floats, Ints
from slam_nodes.geometry.segments import points_along


def square(side: float) -> Ints:
    return np.ones((int(side) | 1,) * 2, np.uint8)


def depth(mask: Bools) -> Floats:
    """From each pixel to the nearest one outside the mask."""
    return cv2.distanceTransform(mask.view(np.uint8), cv2.DIST_L2, 5)


def grown(mask: Bools, reach: float) -> Bools:
    if reach > 6:  # a large disc is slow
        return depth(~mask) <= reach
    steps = np.arange(-int(reach), int(reach) + 1)
    disc = np.hypot(*np.meshgrid(steps, steps)) <= reach
    return cv2.dilate(mask.view(np.uint8), disc.view(np.uint8)) > 0


def at_least(mask: Bools, width: float) -> Bools:
    """The parts that are at least this wide."""
    if width > 6:  # a disc serves every direction alike, but a small one is too coarse
        return mask & grown(depth(mask) > width / 2, width / 2 + 1)
    kernel = np.ones((round(width),) * 2, np.uint8)
    cores = cv2.erode(mask.view(np.uint8), kernel, anchor=(0, 0), borderValue=(0,))
    return cv2.dilate(cores, kernel, anchor=(len(kernel) - 1,) * 2) > 0


def closed(mask: Bools, width: float) -> Bools:
    """With the gaps filled that are narrower than this."""
    return ~grown(~grown(mask, width / 2), width / 2)


def lines(shape: tuple[int, ...], chains: Floats, width: float) -> Bools:
    """A mask of chains of points (N, K, 2)."""
    canvas = np.zeros(shape, np.uint8)
    points = list(np.rint(chains * 16).astype(np.int32))
    cv2.polylines(canvas, points, False, (1,), max(round(width), 1), shift=4)
    return canvas > 0


def areas(shape: tuple[int, ...], polygons: Floats) -> Bools:
    """A mask of convex polygons (N, K, 2)."""
    canvas = np.zeros(shape, np.uint8)
    for polygon in polygons:
        cv2.fillConvexPoly(canvas, np.rint(polygon).astype(np.int32), (1,))
    return canvas > 0


def hull(mask: Bools) -> Bools:
    """The convex one."""
    points = cv2.findNonZero(mask.view(np.uint8))
    return mask if points is None else areas(mask.shape, cv2.convexHull(points).reshape(1, -1, 2))


def share_on(segments: Floats, mask: Bools) -> Floats:
    """How much of each segment (N, 2, 2) lies on the mask."""
    points, owners = points_along(segments, 2.0)
    counts = np.bincount(owners, minlength=len(segments))
    return np.bincount(owners, sampled(mask, points), len(segments)) / counts


def sampled(picture: Ints, points: Floats) -> Ints:
    """The values at points (..., 2); those of the border for points outside."""
    columns = np.rint(points[..., 0]).astype(int).clip(0, picture.shape[1] - 1)
    rows = np.rint(points[..., 1]).astype(int).clip(0, picture.shape[0] - 1)
    return picture[rows, columns]


class Pieces:
    """A mask's connected pieces. Arrays have a row for each, after one for the background."""

    def __init__(self, mask: Bools, connectivity: int = 8) -> None:
        self.mask = mask
        self.count, labels, stats, _ = cv2.connectedComponentsWithStats(
            mask.view(np.uint8), connectivity=connectivity
        )
        self.labels: Ints = labels
        self.corners = stats[:, :2]
        self.sides = stats[:, 2:4]
        self.areas = stats[:, 4]
        self.extents = np.hypot(*self.sides.T)

    @cached_property
    def widths(self) -> Floats:
        """Of the largest disc that each holds."""
        depths = depth(self.mask)
        is_ridge = self.mask & (depths >= cv2.dilate(depths, square(3)))
        deepest = ndimage.maximum(
            np.append(depths[is_ridge], 0), np.append(self.labels[is_ridge], 0), range(self.count)
        )
        return 2 * np.asarray(deepest) - 1

    @cached_property
    def is_inner(self) -> Bools:
        """Whether each stays clear of the picture's border."""
        far_corners = self.corners + self.sides
        return ((self.corners > 0) & (far_corners < self.mask.shape[::-1])).min(axis=1)

    @cached_property
    def perimeters(self) -> Floats:
        return self.overlaps(grown(~self.mask, 1)).astype(float)

    def where(self, is_chosen: Bools) -> Bools:
        """The mask of the chosen pieces."""
        return np.append(False, is_chosen[1:])[self.labels]

    def overlaps(self, other: Bools) -> Ints:
        """How many pixels of each lie in another mask."""
        return np.bincount(self.labels[other & self.mask], minlength=self.count)

    def each(self, is_chosen: Bools) -> Iterator[tuple[int, Ints]]:
        """The label and the pixels (N, 2) of each chosen piece."""
        for label in (np.flatnonzero(is_chosen[1:]) + 1).tolist():
            (left, top), (width, height) = self.corners[label], self.sides[label]
            window = self.labels[top : top + height, left : left + width]
            yield label, (np.argwhere(window == label)[:, ::-1] + (left, top)).astype(np.int32)


def rectangle_round(pixels: Ints) -> tuple[float, float, Floats]:
    """Width, length and axis (2,) of the smallest rectangle that holds the pixels (N, 2)."""
    _, (first, second), degrees = cv2.minAreaRect(pixels)
    angle = np.radians(degrees if first >= second else degrees + 90)
    return min(first, second) + 1, max(first, second) + 1, np.array([np.cos(angle), np.sin(angle)])
