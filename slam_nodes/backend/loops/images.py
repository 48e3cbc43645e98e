"""Decides which of the places that look like the present one is the present one.

A door or a poster may hang in many places, so a likeness must pass three tests. The robot must be
able to be there. The likeness must rest on things that were seen in no other place. And it must go
on, keyframe after keyframe, over more wall than one door or poster covers.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from slam_nodes.arrays import Floats
from slam_nodes.backend.backend import DRIFT
from slam_nodes.backend.loops.scans import MAX_SURPRISE, SLACK
from slam_nodes.features.image_features import Features
from slam_nodes.geometry import se2
from slam_nodes.graph.pose_graph import PLANAR, Constraint, PoseGraph
from slam_nodes.matching.feature_store import FeatureStore
from slam_nodes.matching.wall_motion import wall_motion
from slam_nodes.sensors.keyframes import Keyframe

MAX_PLACES, MAX_RIVALS = 2, 3  # compared with one keyframe
SAME_VIEW = 1.5  # m between two keyframes
SAME_VISIT = 5  # keyframes
MIN_SHARED = 20  # features
SAME_THING = 0.5  # m between features
AGREEMENT = (0.4, 0.1)  # m, rad
BIAS = 4.0  # on the covariance of a path, whose errors are not independent
MIN_AGREEING = 3  # keyframes
MIN_EXTENT = 3.0  # m between the features that they share with the earlier visit
PENDING_FOR = 15  # keyframes


@dataclass(frozen=True)
class _Likeness:
    closure: Constraint  # between keyframe indices
    shared: Floats  # (N, 2) m, in the closure's second frame


class CameraLoopCloser:
    """It keeps a graph of its own, as the pose_graph node shares no covariances."""

    def __init__(self, store: FeatureStore, counts: Counter[str]) -> None:
        self._store, self._counts = store, counts
        self._graph = PoseGraph(PLANAR)
        self._rows: dict[int, int] = {}  # of that graph, by keyframe index
        self._previous: Keyframe | None = None
        self._pending: list[_Likeness] = []
        self._sent_up_to = -1

    def follow(self, keyframe: Keyframe, neighbours: list[Constraint]) -> None:
        """Take every keyframe, with what the camera says of its motion."""
        previous = self._previous or keyframe
        motion = se2.between(previous.pose, keyframe.pose)
        information = np.linalg.inv(keyframe.covariance + DRIFT)
        for seen in (c for c in neighbours if c.first == previous.index):
            information = information + seen.information
            pull = seen.information @ se2.between(motion, seen.first_from_second)
            motion = se2.compose(motion, np.linalg.solve(information, pull))
        self._rows[keyframe.index], self._previous = len(self._graph.poses), keyframe
        self._graph.extend(motion, information)

    def process(
        self, keyframe: Keyframe, features: Features, similar: list[int]
    ) -> list[Constraint]:
        """The closures now believed. `similar` are earlier keyframes, the likeliest first."""
        if not similar:
            return []
        drifts = self._drifts(keyframe.index, similar)
        places = _one_of_each_visit([i for i in similar if self._is_near(i, drifts[i])], MAX_PLACES)
        closures = []
        for likeness in self._likenesses(keyframe.index, features, places):
            if self._is_within(likeness.closure, drifts[likeness.closure.first]):
                rivals = _one_of_each_visit([likeness.closure.first, *similar], 1 + MAX_RIVALS)[1:]
                others = self._likenesses(keyframe.index, features, rivals)
                likeness = self._distinctive(likeness, others)
                if len(likeness.shared) >= MIN_SHARED:
                    closures = self._corroborated(likeness)
                    break
            self._counts["look_alikes_refused"] += 1
        for closure in closures:
            rows = self._rows[closure.first], self._rows[closure.second]
            self._graph.constrain(replace(closure, first=rows[0], second=rows[1]))
        if self._graph.needs_solve:
            self._graph.optimize()
        return closures

    def _likenesses(self, index: int, features: Features, places: list[int]) -> Iterator[_Likeness]:
        for place in places:
            if motion := wall_motion(self._store.keyframes[place], features):
                yield _Likeness(Constraint(place, index, *motion.measurement), motion.shared)

    def _distinctive(self, likeness: _Likeness, others: Iterator[_Likeness]) -> _Likeness:
        """Without the things that were also seen somewhere else."""
        shared = likeness.shared
        for other in others:
            if not self._agree(likeness.closure, other.closure):
                shared = shared[cdist(shared, other.shared).min(axis=1) > SAME_THING]
        return replace(likeness, shared=shared)

    def _pose(self, index: int) -> Floats:
        return self._graph.poses[self._rows[index]]

    def _implied(self, closure: Constraint) -> Floats:
        """Where the closure puts the newest keyframe."""
        onward = se2.between(self._pose(closure.second), self._graph.poses[-1])
        return se2.compose(
            se2.compose(self._pose(closure.first), closure.first_from_second), onward
        )

    def _agree(self, one: Constraint, other: Constraint) -> bool:
        return se2.is_near(self._implied(one), self._implied(other), AGREEMENT)

    def _drifts(self, newest: int, others: list[int]) -> dict[int, Floats]:
        """Covariances (3, 3) of the newest pose relative to the others, in its own frame."""
        spreads = self._graph.spreads(self._rows[newest])[[self._rows[other] for other in others]]
        carry = se2.adjoint(se2.inverse(self._pose(newest)))
        return dict(zip(others, BIAS * carry @ spreads @ carry.T + SLACK / 4, strict=True))

    def _is_near(self, other: int, drift: Floats) -> bool:
        distance = math.dist(self._pose(other)[:2], self._graph.poses[-1, :2])
        return distance < SAME_VIEW + math.sqrt(MAX_SURPRISE * (drift[0, 0] + drift[1, 1]))

    def _is_within(self, closure: Constraint, drift: Floats) -> bool:
        error = se2.between(self._graph.poses[-1], self._implied(closure))
        return bool(error @ np.linalg.solve(drift, error) < MAX_SURPRISE)

    def _corroborated(self, newest: _Likeness) -> list[Constraint]:
        index = newest.closure.second
        recent = [old for old in self._pending if index - old.closure.second < PENDING_FOR]
        self._pending = [old for old in recent if self._agree(old.closure, newest.closure)]
        self._pending.append(newest)
        poses = np.array([self._pose(one.closure.second) for one in self._pending])
        shared = [se2.apply(p, one.shared) for p, one in zip(poses, self._pending, strict=True)]
        if len(self._pending) < MIN_AGREEING or _extent(np.concatenate(shared)) < MIN_EXTENT:
            return []
        unsent = [one.closure for one in self._pending if one.closure.second > self._sent_up_to]
        self._sent_up_to = index
        return unsent


def _one_of_each_visit(keyframes: list[int], count: int) -> list[int]:
    chosen: list[int] = []
    for index in keyframes:
        if len(chosen) < count and all(abs(index - other) > SAME_VISIT for other in chosen):
            chosen.append(index)
    return chosen


def _extent(points: Floats) -> float:
    """The length [m] that points (N, 2) cover, without the outermost, which may be chance."""
    _, axes = np.linalg.eigh(np.cov(points.T))
    return float(np.ptp(np.percentile(points @ axes[:, -1], [5, 95])))
