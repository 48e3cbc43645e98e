"""Sorting points into the cubes of a lattice."""

import math

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.compiled import kernel


def thin(points: Floats, size: float) -> Floats:
    """The mean row of each cube of side `size` [m]. Columns after x, y, z are averaged too."""
    points = np.ascontiguousarray(points, dtype=float)
    return _means(points, *cube_labels(points, size))


@kernel
def cube_labels(points: Floats, size: float) -> tuple[Ints, int]:
    """Each point's cube (N,), numbered in order of appearance, and the number of cubes."""
    mask = 15
    while mask < 2 * len(points):
        mask = 2 * mask + 1
    table = np.full(mask + 1, -1, np.int32)
    cubes = np.empty((len(points), 3), np.int64)
    labels = np.empty(len(points), np.int64)
    count = 0
    for i in range(len(points)):
        x, y = math.floor(points[i, 0] / size), math.floor(points[i, 1] / size)
        z = math.floor(points[i, 2] / size)
        slot = ((x * 73856093) ^ (y * 19349669) ^ (z * 83492791)) & mask
        while table[slot] >= 0:
            k = table[slot]
            if cubes[k, 0] == x and cubes[k, 1] == y and cubes[k, 2] == z:
                break
            slot = (slot + 1) & mask
        if table[slot] < 0:
            table[slot] = count
            cubes[count, 0] = x
            cubes[count, 1] = y
            cubes[count, 2] = z
            count += 1
        labels[i] = table[slot]
    return labels, count


@kernel
def _means(points: Floats, labels: Ints, count: int) -> Floats:
    means = np.zeros((count, points.shape[1]))
    members = np.zeros(count)
    for i in range(len(points)):
        k = labels[i]
        members[k] += 1
        for column in range(points.shape[1]):
            means[k, column] += (points[i, column] - means[k, column]) / members[k]
    return means
