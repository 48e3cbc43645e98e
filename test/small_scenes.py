"""Walls, sweeps and clouds that are small enough to reason about by hand."""

import numpy as np

from slam_nodes.sensors.sweep import Sweep


def points_along(start, end, count):
    return np.linspace(np.array(start, float), np.array(end, float), count)


def sweep_of(points):
    """Every point (N, 2) is a hit, seen from the origin."""
    points = np.array(points, float)
    return Sweep(0.0, points, np.zeros_like(points), len(points))


def wall_surfels(start, end, spacing=0.05):
    """Surfels (N, 4) that face to the left of the way from start to end."""
    length = np.hypot(*np.subtract(end, start))
    x, y = np.subtract(end, start) / length
    points = points_along(start, end, round(length / spacing) + 1)
    return np.column_stack([points, np.tile([-y, x], (len(points), 1))])


def room_surfels(*corners):
    """The inner faces of a room whose corners are given anticlockwise."""
    ends = zip(corners, [*corners[1:], corners[0]], strict=True)
    return np.concatenate([wall_surfels(start, end)[2:-2] for start, end in ends])


def rectangle(corner, first_edge, second_edge, spacing=0.1):
    """Points (N, 3) at the centres of a lattice's cells on a rectangle in space."""
    counts = [round(np.linalg.norm(edge) / spacing) for edge in (first_edge, second_edge)]
    shares = (np.indices(counts).reshape(2, -1).T + 0.5) / counts
    return corner + shares @ np.array([first_edge, second_edge], float)


def state_at(grid, x, y):
    column, row = np.floor((np.array([x, y]) - grid.origin) / grid.resolution).astype(int)
    assert min(row, column) >= 0
    return grid.cells[row, column]
