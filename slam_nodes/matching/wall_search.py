"""Shifts all of a plan's walls at once onto the sensor map, wherever that fits much better.

Links go to the nearest wall, and one wrong link drags its neighbours within reach of more. Here
each wall tries every shift in a window and pays for parting from the walls beside it. Over a tree
of such ties, dynamic programming finds the best of all combinations.
"""

import numpy as np
from scipy.sparse import csgraph, csr_matrix
from scipy.spatial import cKDTree

from slam_nodes.arrays import Floats
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.score_field import CELL, ScoreField

REACH = 18  # cells of the score field, either way
AXIS = CELL * np.arange(-REACH, REACH + 1)
SHIFTS = np.stack(np.meshgrid(AXIS, AXIS, [0.0], indexing="ij"), axis=-1).reshape(-1, 3)
SPACING = 0.3  # m between a wall's samples
# Costs are in metres of perfectly fitting wall, for each metre of shift.
STAYING = 0.15  # for each wall, or a stray cell would draw it
JOINT = 2.0  # between two walls that meet
BESIDE = 1.5  # for each metre that two run side by side
NEAR = 0.6  # m within which they do
LEAST_SHIFT = 0.3  # m; smaller ones are left to the links
ALONG_SHARE = 0.05  # of a wall's say in where its nodes go along it, against across it


def shift_walls(drawn: FloorPlan, corrected: FloorPlan, scale: float, sensed: Floats) -> Floats:
    """How far (N, 2) each corrected node should move, given the map's surfels (M, 4)."""
    surfels, owners = corrected.sample(SPACING)
    walls = np.unique(owners[cKDTree(sensed[:, :2]).query(surfels[:, :2])[0] < AXIS[-1]])
    shifts = np.zeros((len(drawn.nodes), 2))
    if len(walls):
        field, unbent = ScoreField(sensed), drawn.moved(scale * drawn.nodes)
        scores = np.array([field.score(SHIFTS, surfels[owners == wall]) for wall in walls])
        costs = STAYING * np.hypot(*SHIFTS[:, :2].T) - corrected.lengths[walls, None] * scores
        so_far = (corrected.segments - unbent.segments)[walls].mean(axis=1)
        shifts[walls] = _cheapest(costs, so_far, _ties(unbent)[walls][:, walls])
    return _at_nodes(corrected, shifts * (np.hypot(*shifts.T) > LEAST_SHIFT)[:, None])


def _ties(plan: FloorPlan) -> csr_matrix:
    """(N, N) what it costs to part two walls."""
    count, (surfels, walls) = len(plan.nodes), plan.sample(SPACING)
    pairs = walls[cKDTree(surfels[:, :2]).query_pairs(NEAR, output_type="ndarray")]
    beside = BESIDE * (plan.lengths / np.bincount(walls))[pairs].prod(axis=1) / (2 * NEAR)
    ties = csr_matrix((beside, tuple(pairs.T)), (count, count))
    ties += csr_matrix((np.full(count, JOINT), (np.arange(count), plan.following)), (count, count))
    return ties + ties.T


def _cheapest(costs: Floats, so_far: Floats, ties: csr_matrix) -> Floats:
    """Shifts (W, 2) for walls with these costs (W, shifts), which have moved `so_far` (W, 2)."""
    costs = costs.reshape(-1, len(AXIS), len(AXIS))
    forest = csgraph.minimum_spanning_tree(-ties)
    trees = csgraph.connected_components(forest, directed=False)[1]
    chosen = np.zeros((len(costs), 2), int)
    for root in np.unique(trees, return_index=True)[1]:
        order, parents = csgraph.breadth_first_order(forest, root, directed=False)
        branches = [(wall, parents[wall], ties[wall, parents[wall]]) for wall in order[1:]]
        for wall, parent, tie in reversed(branches):
            in_x, in_y = tie * _parting(so_far[wall] - so_far[parent])
            best_in_x = (costs[wall] + in_x[:, :, None]).min(axis=1)
            costs[parent] += (best_in_x[:, None] + in_y).min(axis=2)
        chosen[root] = divmod(costs[root].argmin(), len(AXIS))
        for wall, parent, tie in branches:
            in_x, in_y = tie * _parting(so_far[wall] - so_far[parent])[[0, 1], chosen[parent]]
            chosen[wall] = divmod((costs[wall] + in_x[:, None] + in_y).argmin(), len(AXIS))
    return AXIS[chosen]


def _parting(apart: Floats) -> Floats:
    """Gaps [m] by axis, the parent's shift and the wall's, for two `apart` (2,) already."""
    return abs(apart[:, None, None] + AXIS - AXIS[:, None])


def _at_nodes(plan: FloorPlan, shifts: Floats) -> Floats:
    """A node goes where its two walls, shifted (N, 2), cross."""
    weights = plan.normals[:, :, None] * plan.normals[:, None] + ALONG_SHARE * np.eye(2)
    pulls, before = weights @ shifts[..., None], np.argsort(plan.following)
    return np.linalg.solve(weights + weights[before], pulls + pulls[before])[..., 0]
