"""Checks on a floor plan that comes from a message or a saved graph rather than from a drawing."""

import numpy as np

from slam_nodes.maps.floor_plan import FloorPlan


def is_sound(plan: FloorPlan) -> bool:
    """Whether its outlines are closed, and it is no larger than a corrected drawing can be."""
    count = len(plan.nodes)
    is_closed = np.array_equal(np.sort(plan.following), np.arange(count))
    return is_closed and 3 <= count <= 50_000 and 0 < np.ptp(plan.nodes, axis=0).max() < 1000.0


def is_same_plan(one: FloorPlan, other: FloorPlan) -> bool:
    """Whether they have the same walls in the same order, to a millimetre."""
    has_same_walls = np.array_equal(one.following, other.following)
    return has_same_walls and bool(abs(one.nodes - other.nodes).max() < 1e-3)
