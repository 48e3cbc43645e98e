"""How well a plan was corrected, and how well it corrects."""

from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Floats
from slam_nodes.backend.assembly import backend_2d
from slam_nodes.backend.backend import Backend
from slam_nodes.backend.cues.plan import PlanCue
from slam_nodes.evaluation.metrics import alignment
from slam_nodes.geometry import se2, se3
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.graph.pose_graph import Edges
from slam_nodes.maps.grid_walls import wall_points
from slam_nodes.maps.ndt import grid_values
from slam_nodes.maps.occupancy import FREE, UNKNOWN
from slam_nodes.pipelines.offline import MapResult, PlanResult

SPACING = 0.1  # m between the points at which a plan's walls are measured


def wall_gaps(result: PlanResult) -> list[Floats]:
    """Distances [m] from points along the walls that were seen: as drawn, and as corrected."""
    mapped = cKDTree(wall_points(result.sensed))
    return [mapped.query(points)[0] for points in _seen_points(result)]


def walls_in_the_open(result: PlanResult) -> list[float]:
    """Metres of wall where the sensor map is clear for 0.2 m around: as drawn, and as corrected.

    A wall that was laid on the wrong mapped wall has no gap, but it drags others into the open.
    """
    grid = result.sensed
    lengths = []
    mapped = cKDTree(wall_points(grid))
    for plan in (result.drawn, result.corrected):
        surfels, walls = plan.sample(SPACING)
        is_free = grid_values(grid, grid.cells, surfels[:, :2], UNKNOWN) == FREE
        is_open = is_free & (mapped.query(surfels[:, :2])[0] > 0.2)
        lengths.append(float((plan.lengths / np.bincount(walls))[walls[is_open]].sum()))
    return lengths


def errors_from_truth(result: MapResult, truth: Trajectory, walls: Floats) -> list[Floats]:
    """`wall_gaps` from the true walls (K, 2, 2), once the path is laid on the true one."""
    assert result.plan
    true_from_plan = se3.to_se2(alignment(result.trajectory, truth))
    shares = np.linspace(0, 1, int(np.ptp(walls, axis=1).max() / 0.02))[:, None, None]
    true = cKDTree((walls[:, 0] + shares * (walls[:, 1] - walls[:, 0])).reshape(-1, 2))
    return [
        true.query(se2.apply(true_from_plan, points))[0] for points in _seen_points(result.plan)
    ]


def _seen_points(result: PlanResult) -> list[Floats]:
    samples = (plan.sample(SPACING) for plan in (result.drawn, result.corrected))
    return [surfels[result.seen[walls] > 0, :2] for surfels, walls in samples]


def with_noisy_edges(backend: Backend, share: float, seed: int) -> Backend:
    """The test of Mielle et al.: each submap's step and turn are `share` too large or too small.

    The copy has no loop closures, registrations or directions, so that only the plan can put the
    submaps right.
    """
    random = np.random.default_rng(seed)
    saved = backend.saved()
    is_tracked = ~saved.edges.is_loop
    ends = saved.edges.ends[is_tracked]
    measured = saved.edges.measured[is_tracked]
    information = saved.edges.information[is_tracked]
    # In known rooms a node can hang on an old one. The test needs one chain through all of them.
    for edge in np.flatnonzero(ends[:, 0] + 1 != ends[:, 1]).tolist():
        ends[edge, 0] = edge
        measured[edge] = se2.between(saved.poses[edge], saved.poses[edge + 1])
    poses = np.array(list(accumulate(measured, se2.compose, initial=saved.poses[0])))
    tracked = poses.copy()
    # The edge that leads into a submap gives way to a noisy one from anchor to anchor.
    for before, submap in pairwise(backend.cue(PlanCue).submaps.all):
        members = slice(submap.nodes.start, submap.nodes.stop)
        edges_in = slice(before.anchor, submap.anchor)
        offsets = se2.between(tracked[submap.anchor], tracked[members])
        carry = se2.adjoint(offsets)
        covariance = (carry @ np.linalg.inv(information[edges_in]) @ carry.swapaxes(1, 2)).sum(0)
        motion = se2.between(tracked[before.anchor], tracked[submap.anchor])
        step = share * np.hypot(*motion[:2])
        turn = share * motion[2]
        wrong = motion * (1 + share * random.choice([-1, 1], 2)[[0, 0, 1]])
        edge = before.anchor
        ends[edge, 1] = submap.anchor
        measured[edge] = wrong
        information[edge] = np.linalg.inv(covariance + np.diag(np.square([step, step, turn])))
        poses[submap.nodes.start :] = se2.compose(
            se2.compose(poses[before.anchor], wrong),
            se2.between(tracked[submap.anchor], tracked[submap.nodes.start :]),
        )
    edges = Edges(ends, measured, information, np.zeros(len(ends), bool))
    plan = {PlanCue.name: saved.cues[PlanCue.name]}
    noisy = backend_2d({}, replace(saved, poses=poses, edges=edges, cues=plan))
    noisy.cue(PlanCue).submaps.registrations.clear()
    return noisy
