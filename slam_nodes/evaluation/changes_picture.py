"""The picture of what has appeared in a building, and what has gone, between two maps of it."""

from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Floats
from slam_nodes.evaluation.overview import map_axes, save
from slam_nodes.maps.grid_walls import wall_points
from slam_nodes.maps.occupancy import FREE, GridMap


def newcomers(before: GridMap, after: GridMap) -> Floats:
    """(N, 2) m: the occupied cells of the second map in which the first had clear floor."""
    points = wall_points(after)
    columns, rows = np.floor((points - before.origin) / before.resolution).astype(int).T
    height, width = before.cells.shape
    was_free = before.cells[rows.clip(0, height - 1), columns.clip(0, width - 1)] == FREE
    points = points[was_free]
    same_wall = max(0.15, 2 * after.resolution)  # m
    return points[cKDTree(wall_points(before)).query(points)[0] > same_wall]


def write_changes(path: Path, before: GridMap, after: GridMap) -> None:
    axes = map_axes(after, "Changes since the saved graph")
    for points, colour, label in (
        (newcomers(after, before), "#d55e00", "gone"),
        (newcomers(before, after), "#0072b2", "appeared"),
    ):
        axes.plot(*points.T, "s", color=colour, ms=2.5, mew=0, label=label)
    save(path, axes)
