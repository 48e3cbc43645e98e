"""How well a plan was corrected, and how well it corrects."""

import copy
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Floats
from slam_nodes.backend.cues.plan import PlanBackend
from slam_nodes.evaluation.metrics import alignment
from slam_nodes.geometry import se2, se3
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.maps.grid_walls import wall_points
from slam_nodes.maps.ndt import grid_values
from slam_nodes.maps.occupancy import FREE, UNKNOWN
from slam_nodes.pipelines.prior_map import PriorMapResult

SPACING, TRUTH_SPACING = 0.1, 0.02  # m
CLEARANCE = 0.2  # m from a mapped wall


def wall_gaps(result: PriorMapResult) -> list[Floats]:
    """Distances [m] from points along the walls that were seen: as drawn, and as corrected."""
    mapped = cKDTree(wall_points(result.sensed))
    return [mapped.query(points)[0] for points in _seen_points(result)]


def walls_in_the_open(result: PriorMapResult) -> list[float]:
    """Metres of wall where the sensor map is clear: as drawn, and as corrected.

    A wall that was laid on the wrong mapped wall has no gap, but it drags others into the open.
    """
    grid, lengths = result.sensed, []
    mapped = cKDTree(wall_points(grid))
    for plan in (result.drawn, result.corrected):
        surfels, walls = plan.sample(SPACING)
        is_free = grid_values(grid, grid.cells, surfels[:, :2], UNKNOWN) == FREE
        is_open = is_free & (mapped.query(surfels[:, :2])[0] > CLEARANCE)
        lengths.append(float((plan.lengths / np.bincount(walls))[walls[is_open]].sum()))
    return lengths


def errors_from_truth(result: PriorMapResult, truth: Trajectory, walls: Floats) -> list[Floats]:
    """Likewise from the true walls (K, 2, 2), once the path is laid on the true one."""
    true_from_plan = se3.to_se2(alignment(result.trajectory, truth))
    shares = np.linspace(0, 1, int(np.ptp(walls, axis=1).max() / TRUTH_SPACING))[:, None, None]
    true = cKDTree((walls[:, 0] + shares * (walls[:, 1] - walls[:, 0])).reshape(-1, 2))
    return [true.query(se2.apply(true_from_plan, points))[0] for points in _seen_points(result)]


def _seen_points(result: PriorMapResult) -> list[Floats]:
    samples = (plan.sample(SPACING) for plan in (result.drawn, result.corrected))
    return [surfels[result.seen[walls] > 0, :2] for surfels, walls in samples]


def with_noisy_edges(backend: PlanBackend, share: float, seed: int) -> PlanBackend:
    """The test of Mielle et al.: each edge's step and turn are `share` too large or too small.

    The copy has no registrations, so that only the plan can put the submaps right.
    """
    noisy, random = copy.deepcopy(backend), np.random.default_rng(seed)
    graph = noisy.graph
    graph.registrations = []
    for index, edge in enumerate(graph.odometry):
        motion = edge.first_from_second
        step, turn = share * np.hypot(*motion[:2]), share * motion[2]
        covariance = np.linalg.inv(edge.information) + np.diag(np.square([step, step, turn]))
        motion = motion * (1 + share * random.choice([-1, 1], 2)[[0, 0, 1]])
        information = np.linalg.inv(covariance)
        graph.odometry[index] = replace(edge, first_from_second=motion, information=information)
        graph.poses[edge.second] = se2.compose(graph.poses[edge.first], motion)
    return noisy
