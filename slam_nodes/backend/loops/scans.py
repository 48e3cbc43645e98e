"""Finds where the newest keyframe meets earlier ones."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from slam_nodes.arrays import Floats, Ints, invert3
from slam_nodes.compiled import kernel
from slam_nodes.geometry import se2
from slam_nodes.graph.pose_graph import Constraint, PoseGraph, loosened
from slam_nodes.maps.surfels import SurfelMap, merge
from slam_nodes.matching.refine import refine
from slam_nodes.matching.search import search

RECENT = 25  # keyframes that the front end has matched already
NEARBY = 3.0  # m between two keyframes that see the same walls
SIGMAS = 3.0
NARROW = (0.4, 0.08)  # m, rad: a window that refinement covers by itself
WIDEST = (20.0, 0.8)
TARGET_SPAN = 12  # keyframes on each side of a candidate
NARROW_QUERY, WIDE_QUERY = 2, 8  # keyframes
QUERY_RADIUS = 8.0  # m
NARROW_EVERY, WIDE_EVERY = 2, 3  # keyframes
MIN_FIT = 0.5
MIN_SCORE = 0.5
SLACK = np.diag(np.square([0.2, 0.2, 0.05]))  # m², m², rad²: of the start of a refinement
MAX_SURPRISE = 16.0  # χ²
AGREEMENT = (0.3, 0.05)  # m, rad
SAME_ROOM = 1.5  # m
MISSES_BEFORE_DOUBT = 3
DOUBT = np.array([2.0, 0.3])  # m, rad: the window then
PENDING_FOR = 30  # keyframes
LOOP_NOISE = np.diag(np.square([0.02, 0.02, 0.004]))  # m², m², rad²: the two maps' own errors


@dataclass(frozen=True)
class _Candidate:
    index: int
    distance: float  # m
    reach: float  # m
    turn: float  # rad
    covariance: Floats  # (3, 3) of the newest pose relative to it


class LoopCloser:
    def __init__(self, graph: PoseGraph, surfels: list[Floats]) -> None:
        """Both arguments grow by one with each keyframe; they are only read here."""
        self._graph = graph
        self._surfels = surfels
        self._misses = 0
        self._pending: list[Constraint] = []
        self.counts: Counter[str] = Counter()

    def process(self) -> list[Constraint]:
        """Match the newest keyframe, and return the closures now believed."""
        newest = len(self._surfels) - 1
        narrow_due, wide_due = newest % NARROW_EVERY == 0, newest % WIDE_EVERY == 0
        if newest <= RECENT or not (narrow_due or wide_due):
            return []
        narrow, wide = self._candidates(newest)
        closures = []
        if narrow and narrow_due:
            if closure := self._match(narrow, NARROW_QUERY):
                closures.append(closure)
                self._misses //= 2
            elif narrow.distance < SAME_ROOM:
                self._misses += 1
        if narrow and self._misses >= MISSES_BEFORE_DOUBT and (not wide or newest % 2):
            wide = self._doubted(narrow)
        if wide and wide_due and (closure := self._match(wide, WIDE_QUERY)):
            closures += self._corroborated(closure, needed=3 if wide.reach > 1.5 else 2)
        return closures

    def _candidates(self, newest: int) -> tuple[_Candidate | None, _Candidate | None]:
        """Of the earlier visits to this place, one within a narrow window and one beyond it."""
        poses = self._graph.poses
        visits, distances = _closest_passes(poses[: newest - RECENT], poses[newest])
        if not len(visits):
            return None, None
        carry = se2.adjoint(se2.inverse(poses[newest]))
        covariances = carry @ self._graph.spreads(newest)[visits] @ carry.T
        reach = SIGMAS * np.sqrt(covariances[:, 0, 0] + covariances[:, 1, 1])
        turn = SIGMAS * np.sqrt(covariances[:, 2, 2])
        is_narrow = (reach < NARROW[0]) & (turn < NARROW[1])
        in_reach = distances < NEARBY + reach

        def best(allowed: Floats, merit: Floats) -> _Candidate | None:
            if not allowed.any():
                return None
            k = int(np.argmax(np.where(allowed, merit, -np.inf)))
            metres, radians = np.clip([reach[k], turn[k]], NARROW, WIDEST).tolist()
            return _Candidate(int(visits[k]), distances[k], metres, radians, covariances[k])

        # The least certain link teaches the most; a wide search goes where overlap is likeliest.
        return (
            best(in_reach & is_narrow, reach / (1 + distances)),
            best(in_reach & ~is_narrow, -distances / (NEARBY + reach)),
        )

    def _doubted(self, narrow: _Candidate) -> _Candidate:
        """The place should look familiar and does not: a slip, or a false closure."""
        reach, turn = (DOUBT * min(self._misses / MISSES_BEFORE_DOUBT, 2.5)).tolist()
        covariance = np.diag(np.square([reach, reach, turn])) / SIGMAS**2
        return replace(narrow, reach=reach, turn=turn, covariance=covariance)

    def _submap(self, first: int, last: int, frame: int) -> SurfelMap:
        poses = self._graph.poses
        first = max(first, 0)
        return merge(
            self._surfels[first : last + 1], se2.between(poses[frame], poses[first : last + 1])
        )

    def _query(self, size: int) -> Floats:
        """Surfels of the latest nodes. Where keyframes were passed over, some may lie far away."""
        newest, poses = len(self._surfels) - 1, self._graph.poses
        is_far = np.hypot(*(poses[-size:, :2] - poses[newest, :2]).T) > QUERY_RADIUS
        size -= int(np.flatnonzero(is_far)[-1]) + 1 if is_far.any() else 0
        return self._submap(newest - size + 1, newest, newest).surfels

    def _match(self, candidate: _Candidate, query_size: int) -> Constraint | None:
        newest, poses = len(self._surfels) - 1, self._graph.poses
        span = TARGET_SPAN + int(3 * candidate.reach)
        last = min(candidate.index + span, newest - RECENT)
        target = self._submap(candidate.index - span, last, candidate.index)
        query = self._query(query_size)
        start = expected = se2.between(poses[candidate.index], poses[newest])
        if query_size == WIDE_QUERY:
            self.counts["loop_searches"] += 1
            window = candidate.reach, candidate.turn
            found = search(target.surfels, query, expected, *window, MIN_SCORE)
            if found is None or found.ambiguous:
                self.counts["ambiguous_loops_refused"] += found is not None
                return None
            start = found.pose
        match = refine(target, query, start, start, invert3(SLACK))
        error = se2.between(expected, match.pose)
        surprise = error @ invert3(candidate.covariance + SLACK / 4) @ error
        if match.fit < MIN_FIT or surprise > MAX_SURPRISE:
            return None
        # Tie it to the keyframe that it turned out to be next to.
        in_map = se2.compose(poses[candidate.index], match.pose)
        first = max(candidate.index - span, 0)
        first += int(np.argmin(np.hypot(*(poses[first : last + 1, :2] - in_map[:2]).T)))
        information = loosened(match.information, LOOP_NOISE)
        return Constraint(first, newest, se2.between(poses[first], in_map), information)

    def _corroborated(self, closure: Constraint, needed: int) -> list[Constraint]:
        """Hold a closure back until enough others ask for the same correction."""
        poses = self._graph.poses

        def implied(other: Constraint) -> Floats:
            onward = se2.between(poses[other.second], poses[closure.second])
            return se2.compose(se2.compose(poses[other.first], other.first_from_second), onward)

        self._pending = [c for c in self._pending if closure.second - c.second < PENDING_FOR]
        self._pending.append(closure)
        agrees = [se2.is_near(implied(closure), implied(c), AGREEMENT) for c in self._pending]
        if sum(agrees) < needed:
            return []
        group = [other for other, agreed in zip(self._pending, agrees, strict=True) if agreed]
        self._pending = [c for c, agreed in zip(self._pending, agrees, strict=True) if not agreed]
        return group


@kernel
def _closest_passes(path: Floats, pose: Floats) -> tuple[Ints, Floats]:
    """Where the path (N, 3) came closest to the pose, each time it passed; and how close."""
    indices, distances, count = np.empty(len(path), np.int64), np.empty(len(path)), 0
    previous, was_approaching = np.inf, True
    for i in range(len(path)):
        squared = (path[i, 0] - pose[0]) ** 2 + (path[i, 1] - pose[1]) ** 2
        if was_approaching and previous < min(squared, (WIDEST[0] + NEARBY) ** 2):
            indices[count], distances[count], count = i - 1, math.sqrt(previous), count + 1
        previous, was_approaching = squared, squared <= previous
    return indices[:count], distances[:count]
