"""Finds where the newest node's scan meets earlier ones."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from slam_nodes.arrays import Floats, Ints, invert3
from slam_nodes.backend.loops.judge import LoopJudge, Proposal, Ruling, Standard
from slam_nodes.backend.views.scans import RECENT, ScanViews
from slam_nodes.compiled import kernel
from slam_nodes.geometry import se2
from slam_nodes.graph.pose_graph import Constraint, loosened
from slam_nodes.localization.place_finder import MIN_FIT, START_SPREAD
from slam_nodes.maps.surfels import SurfelMap, merge
from slam_nodes.matching.refine import refine
from slam_nodes.matching.search import search

STANDARD = Standard("scans", max_surprise=16.0, agreement=(0.3, 0.05), patience=30)
# m², m², rad²: the errors within two maps, which a match between them does not show.
MAP_NOISE = np.diag(np.square([0.02, 0.02, 0.004]))
# m between two nodes that see the same walls.
NEARBY = 3.0
# m: the widest window that is searched, however large the drift.
MAX_REACH = 20.0


@dataclass(frozen=True)
class _Visit:
    """An earlier node near the newest, and the window in which the newest may truly lie."""

    node: int
    distance: float  # m
    reach: float  # m either way
    turn: float  # rad either way
    drift: Floats  # (3, 3) of the newest pose relative to it


class ScanLoopFinder:
    """Where the drift is small, refinement alone closes a loop. Beyond that it takes a search."""

    waits_for = ""

    def __init__(self, views: ScanViews) -> None:
        self._graph = views.graph
        self._surfels = views.surfels
        self._misses = 0  # of late, in places that should have looked familiar
        self.counts: Counter[str] = Counter()

    def search(self, node: int, judge: LoopJudge) -> None:
        # Consecutive nodes see nearly the same, so each kind of attempt skips some.
        is_refinement_due = node % 2 == 0
        is_search_due = node % 3 == 0
        if not self._old_count(node) or not (is_refinement_due or is_search_due):
            return
        narrow, wide = self._visits(node)
        if narrow and is_refinement_due:
            self._refine_at(narrow, node, judge)
        if narrow and (not wide or node % 2):
            wide = self._doubted(narrow) or wide
        if wide and is_search_due:
            self._search_at(wide, node, judge)

    def _old_count(self, node: int) -> int:
        """How many nodes the front end has not matched to this one already."""
        return max(node - RECENT, self._graph.drive_start(node))

    def _visits(self, node: int) -> tuple[_Visit | None, _Visit | None]:
        """Of the earlier visits to this place, one within a narrow window and one beyond it."""
        narrow_window = (0.4, 0.08)  # m, rad that refinement covers by itself
        widest_window = (MAX_REACH, 0.8)
        poses = self._graph.poses
        nodes, distances = _closest_passes(poses[: self._old_count(node)], poses[node])
        if not len(nodes):
            return None, None
        drifts = self._graph.drifts(node, nodes)
        reach = 3 * np.sqrt(drifts[:, 0, 0] + drifts[:, 1, 1])
        turn = 3 * np.sqrt(drifts[:, 2, 2])
        is_narrow = (reach < narrow_window[0]) & (turn < narrow_window[1])
        in_reach = distances < NEARBY + reach

        def best(allowed: Floats, merit: Floats) -> _Visit | None:
            if not allowed.any():
                return None
            k = int(np.argmax(np.where(allowed, merit, -np.inf)))
            metres, radians = np.clip([reach[k], turn[k]], narrow_window, widest_window).tolist()
            return _Visit(int(nodes[k]), distances[k], metres, radians, drifts[k])

        # The least certain link teaches the most; a wide search goes where overlap is likeliest.
        return (
            best(in_reach & is_narrow, reach / (1 + distances)),
            best(in_reach & ~is_narrow, -distances / (NEARBY + reach)),
        )

    def _doubted(self, narrow: _Visit) -> _Visit | None:
        """A place that keeps looking unfamiliar means a slip or a false closure: look further."""
        doubt = min(self._misses / 3, 2.5)
        if doubt < 1:
            return None
        reach = 2.0 * doubt
        turn = 0.3 * doubt
        drift = np.diag(np.square([reach, reach, turn])) / 3**2
        return replace(narrow, reach=reach, turn=turn, drift=drift)

    def _refine_at(self, visit: _Visit, node: int, judge: LoopJudge) -> None:
        expected = se2.between(self._graph.poses[visit.node], self._graph.poses[node])
        target = self._submap(self._around(visit, node), visit.node)
        proposal = self._proposal(visit, node, target, self._query(node, 2), expected)
        if proposal and judge.weigh(proposal) is Ruling.ACCEPTED:
            self._misses //= 2
        elif visit.distance < NEARBY / 2:  # farther off, a wall may lie between the two
            self._misses += 1

    def _search_at(self, visit: _Visit, node: int, judge: LoopJudge) -> None:
        map_from_visit = self._graph.poses[visit.node]
        expected = se2.between(map_from_visit, self._graph.poses[node])
        target = self._submap(self._around(visit, node), visit.node)
        query = self._query(node, 8)
        self.counts["loop_searches"] += 1
        found = search(target.surfels, query, expected, visit.reach, visit.turn, min_score=0.5)
        if found is None:
            return
        self.counts["ambiguous_loops_refused"] += found.ambiguous
        if proposal := self._proposal(visit, node, target, query, found.pose):
            rivals = [] if found.rival is None else [se2.compose(map_from_visit, found.rival)]
            # The wider the window, the likelier is a chance fit in it.
            standard = replace(STANDARD, witnesses=3 if visit.reach > 1.5 else 2)
            judge.weigh(replace(proposal, standard=standard, rivals=rivals))

    def _around(self, visit: _Visit, node: int) -> slice:
        """The nodes that make the map of a visit."""
        span = 12 + int(3 * visit.reach)
        last = min(visit.node + span, max(node - RECENT, self._graph.drive_start(node) - 1))
        return slice(max(visit.node - span, 0), last + 1)

    def _submap(self, nodes: slice, frame: int) -> SurfelMap:
        poses = self._graph.poses
        return merge(self._surfels[nodes], se2.between(poses[frame], poses[nodes]))

    def _query(self, node: int, size: int) -> Floats:
        """Surfels of the latest nodes. Where keyframes were passed over, some may lie far away."""
        poses = self._graph.poses
        first = max(node - size + 1, self._graph.drive_start(node))
        is_far = np.hypot(*(poses[first : node + 1, :2] - poses[node, :2]).T) > 8.0
        if is_far.any():
            first += int(np.flatnonzero(is_far)[-1]) + 1
        return self._submap(slice(first, node + 1), node).surfels

    def _proposal(
        self, visit: _Visit, node: int, target: SurfelMap, query: Floats, start: Floats
    ) -> Proposal | None:
        match = refine(target, query, start, start, invert3(START_SPREAD))
        if match.fit < MIN_FIT:
            return None
        # Tie it to the node that it turned out to be next to.
        poses = self._graph.poses
        in_map = se2.compose(poses[visit.node], match.pose)
        around = self._around(visit, node)
        nearest = around.start + int(np.argmin(np.hypot(*(poses[around, :2] - in_map[:2]).T)))
        information = loosened(match.information, MAP_NOISE)
        closure = Constraint(nearest, node, se2.between(poses[nearest], in_map), information)
        return Proposal(closure, visit.drift + START_SPREAD / 4, STANDARD)


@kernel
def _closest_passes(path: Floats, pose: Floats) -> tuple[Ints, Floats]:
    """Where the path (N, 3) came closest to the pose, each time it passed; and how close [m]."""
    indices = np.empty(len(path), np.int64)
    distances = np.empty(len(path))
    count = 0
    previous = np.inf
    was_approaching = True
    for i in range(len(path)):
        squared = (path[i, 0] - pose[0]) ** 2 + (path[i, 1] - pose[1]) ** 2
        if was_approaching and previous < min(squared, (MAX_REACH + NEARBY) ** 2):
            indices[count] = i - 1
            distances[count] = math.sqrt(previous)
            count += 1
        was_approaching = squared <= previous
        previous = squared
    return indices[:count], distances[:count]
