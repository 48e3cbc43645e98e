"""Where a floor plan and the mapped walls disagree."""

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Bools, Floats
from slam_nodes.geometry.segments import lengths_of, points_along, tangents_of
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.grid_walls import wall_points
from slam_nodes.maps.ndt import grid_values
from slam_nodes.maps.occupancy import FREE, UNKNOWN, GridMap

SPACING = 0.05  # m between the points that are compared
SAME_WALL = 0.25  # m within which a drawn and a mapped wall are one
SHORTEST_DIFFERENCE = 0.5  # m


def missing_from_plan(walls: Floats, plan: FloorPlan) -> Floats:
    """The parts (K, 2, 2) of the mapped walls (N, 2, 2) that the plan lacks."""
    drawn = cKDTree(points_along(plan.segments, SPACING)[0])
    return _parts(walls, drawn.query(points_along(walls, SPACING)[0])[0] > SAME_WALL)


def missing_from_map(plan: FloorPlan, sensed: GridMap) -> Floats:
    """The parts (K, 2, 2) of the plan that the lidar saw through; not those that it never saw."""
    points = points_along(plan.segments, SPACING)[0]
    is_free = grid_values(sensed, sensed.cells, points, UNKNOWN) == FREE
    is_clear = (
        cKDTree(wall_points(sensed)).query(points, distance_upper_bound=SAME_WALL)[0] > SAME_WALL
    )
    return _parts(plan.segments, is_free & is_clear)


def _parts(segments: Floats, is_chosen: Bools) -> Floats:
    """`is_chosen` has a value for each of the segments' `points_along`."""
    points, owners = points_along(segments, SPACING)
    goes_on = np.append(is_chosen[:-1] & is_chosen[1:] & (np.diff(owners) == 0), False)[
        : len(points)
    ]
    firsts = np.flatnonzero(is_chosen & ~np.roll(goes_on, 1))
    lasts = np.flatnonzero(is_chosen & ~goes_on)
    half_step = tangents_of(segments)[owners[firsts]] * SPACING / 2
    parts = np.stack([points[firsts] - half_step, points[lasts] + half_step], axis=1)
    return parts[lengths_of(parts) >= SHORTEST_DIFFERENCE]
