"""The plan cue's slow work. Links reach only the nearest wall, so this finds what they missed."""

from collections.abc import Iterable

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.backend.cues.plan_links import PlanLinks
from slam_nodes.backend.cues.submaps import Submaps
from slam_nodes.backend.keyframe_graph import KeyframeGraph
from slam_nodes.localization.known_plan import WALL_SPACING
from slam_nodes.maps.ndt import placed
from slam_nodes.maps.score_field import ScoreField
from slam_nodes.matching.plan_association import PlanAssociation
from slam_nodes.matching.submap_search import slide
from slam_nodes.matching.wall_search import shift_walls

# m that the plan may be off beside the robot, for a link still to be made.
SLACK = 0.15


def relink(
    laid: PlanLinks, submaps: Submaps, indices: Iterable[int], poses: Floats, slack: float = SLACK
) -> None:
    """Link those submaps anew, taking the poses (S, 3) of all submaps as exact."""
    association = PlanAssociation(laid.plan.corrected)
    for index in indices:
        submap = submaps[index]
        exact = np.zeros((3, 3))
        links = association.link(submap.cells, submap.corners, poses[index], exact, slack)
        laid.links[index] = links


def refine_on_plan(graph: KeyframeGraph, laid: PlanLinks, submaps: Submaps) -> None:
    _solve_from_both_starts(graph, laid, submaps)
    _slide_and_solve(graph, laid, submaps, SLACK)
    _shift_walls(laid, submaps)
    for slack in (SLACK, SLACK, 0.08):  # by the last round, the plan fits
        _slide_and_solve(graph, laid, submaps, slack)


def _solve(graph: KeyframeGraph) -> float:
    graph.needs_solve = True  # first under Huber's kernel, which lets far links pull
    return graph.optimize(max_iterations=30)


def _solve_from_both_starts(graph: KeyframeGraph, laid: PlanLinks, submaps: Submaps) -> None:
    """From the present poses and from the localiser's, since either may be far off."""
    before = graph.variables()
    cost = _solve(graph)
    if not laid.fixes:
        return
    solved = graph.variables()
    graph.update(before)
    for index in laid.fixes:
        submaps.put(index, laid.fixed_pose(index))
    if _solve(graph) >= cost:
        graph.update(solved)


def _slide_and_solve(graph: KeyframeGraph, laid: PlanLinks, submaps: Submaps, slack: float) -> None:
    """Slide each submap to where it fits the plan best, link it there, and solve."""
    field = ScoreField(laid.plan.corrected.sample(WALL_SPACING)[0])
    rows = zip(submaps.all, submaps.poses, submaps.stiffness(), strict=True)
    slid = np.array([slide(field, submap.cells, pose, held) for submap, pose, held in rows])
    relink(laid, submaps, range(len(submaps)), slid, slack)
    _solve(graph)


def _shift_walls(laid: PlanLinks, submaps: Submaps) -> None:
    pairs = zip(submaps.all, submaps.poses, strict=True)
    sensed = np.concatenate([placed(submap.cells.faces, pose) for submap, pose in pairs])
    plan = laid.plan
    laid.move_nodes(shift_walls(plan.drawn, plan.corrected, plan.scale, sensed))
