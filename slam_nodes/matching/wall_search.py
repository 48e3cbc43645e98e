"""Shifts all of a plan's walls at once onto the sensor map, wherever that fits much better.

Links go to the nearest wall, and one wrong link drags its neighbours within reach of more. Here
each wall tries every shift in a window and pays for parting from the walls beside it. Over a tree
of such ties, dynamic programming finds the best of all combinations.

Costs are in metres of perfectly fitting wall.
"""

import numpy as np
from scipy.sparse import csgraph, csr_matrix
from scipy.spatial import cKDTree

from slam_nodes.arrays import Floats
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.score_field import CELL, ScoreField

AXIS = CELL * np.arange(-18, 19)  # m, the shifts that a wall tries along x and along y
# Every pair of AXIS's shifts, as poses (K, 3).
SHIFTS = np.stack(np.meshgrid(AXIS, AXIS, [0.0], indexing="ij"), axis=-1).reshape(-1, 3)
SPACING = 0.3  # m between a wall's samples


def shift_walls(drawn: FloorPlan, corrected: FloorPlan, scale: float, sensed: Floats) -> Floats:
    """How far (N, 2) each corrected node should move, given the map's surfels (M, 4)."""
    surfels, owners = corrected.sample(SPACING)
    walls = np.unique(owners[cKDTree(sensed[:, :2]).query(surfels[:, :2])[0] < AXIS[-1]])
    shifts = np.zeros((len(drawn.nodes), 2))
    shift_cost = 0.15  # for each metre of shift, or a stray cell would draw a wall away
    if len(walls):
        field = ScoreField(sensed)
        unbent = drawn.moved(scale * drawn.nodes)
        scores = np.array([field.score(SHIFTS, surfels[owners == wall]) for wall in walls])
        costs = shift_cost * np.hypot(*SHIFTS[:, :2].T) - corrected.lengths[walls, None] * scores
        so_far = (corrected.segments - unbent.segments)[walls].mean(axis=1)
        shifts[walls] = _cheapest(costs, so_far, _ties(unbent)[walls][:, walls])
    least_shift = 0.3  # m; smaller shifts are left to the links
    return _at_nodes(corrected, shifts * (np.hypot(*shifts.T) > least_shift)[:, None])


def _ties(plan: FloorPlan) -> csr_matrix:
    """(N, N) what it costs to part two walls."""
    count = len(plan.nodes)
    surfels, walls = plan.sample(SPACING)
    near = 0.6  # m within which two walls run side by side
    pairs = walls[cKDTree(surfels[:, :2]).query_pairs(near, output_type="ndarray")]
    side_cost = 1.5  # for parting two walls by a metre, for each metre that they run side by side
    beside = side_cost * (plan.lengths / np.bincount(walls))[pairs].prod(axis=1) / (2 * near)
    ties = csr_matrix((beside, tuple(pairs.T)), (count, count))
    joint_cost = 2.0  # for each metre by which two walls that meet are parted
    ties += csr_matrix(
        (np.full(count, joint_cost), (np.arange(count), plan.following)), (count, count)
    )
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
    """(2, S, S) m between a wall and its parent, by axis, the parent's shift and the wall's.

    `apart` (2,) is how far the two have parted already.
    """
    return abs(apart[:, None, None] + AXIS - AXIS[:, None])


def _at_nodes(plan: FloorPlan, shifts: Floats) -> Floats:
    """A node goes where its two walls, shifted (N, 2), cross."""
    along_share = 0.05  # a wall's say in where its nodes go along it, against 1 across it
    weights = plan.normals[:, :, None] * plan.normals[:, None] + along_share * np.eye(2)
    pulls = weights @ shifts[..., None]
    before = np.argsort(plan.following)
    return np.linalg.solve(weights + weights[before], pulls + pulls[before])[..., 0]
