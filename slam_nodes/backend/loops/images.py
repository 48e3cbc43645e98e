"""Finds the places whose walls look like those in a node's image.

A door or a poster may hang in many places, so a likeness must pass three tests. The robot must be
able to be there. The likeness must rest on things that were seen in no other place. And it must go
on, node after node, over more wall than one door or poster covers.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from slam_nodes.arrays import Floats
from slam_nodes.backend.keyframe_graph import NEIGHBOURS, KeyframeGraph
from slam_nodes.backend.loops.judge import LoopJudge, Proposal, Ruling, Standard
from slam_nodes.geometry import se2
from slam_nodes.graph.pose_graph import Constraint
from slam_nodes.matching.feature_store import FeatureStore
from slam_nodes.matching.point_ransac import MIN_INLIERS
from slam_nodes.matching.refine import START_SPREAD
from slam_nodes.matching.wall_motion import wall_motion

# Nodes at most this far apart in their order belong to one visit of a place.
SAME_VISIT = 5
STANDARD = Standard(
    "images", max_surprise=16.0, agreement=(0.4, 0.1), patience=15, witnesses=3, min_extent=3.0
)


class ImageLoopFinder:
    """Compares a node's wall features with those of the two likeliest earlier visits."""

    def __init__(self, graph: KeyframeGraph, store: FeatureStore, waits_for: str) -> None:
        """`store` has the features by node, and is filled by the cue `waits_for`."""
        self.waits_for = waits_for
        self._graph = graph
        self._store = store
        self._accepted: Constraint | None = None  # the latest
        self._claims: list[Constraint] = []  # recent likenesses that had no rival of their own
        self.counts = Counter(camera_loop_closures=0)

    def search(self, node: int, judge: LoopJudge) -> None:
        if not (similar := self._similar(node)):
            return
        # The errors along a path are not independent, so their sum understates the drift.
        bounds = 4 * self._graph.drifts(node, np.array(similar)) + START_SPREAD / 4
        drifts = dict(zip(similar, bounds, strict=True))
        near = [other for other in similar if self._may_see(other, node, drifts[other])]
        for best in _one_of_each_visit(near, 2):
            # From the very same spot nothing moves in the image, and that is taken for dirt on
            # the lens. The visit's next best view then has to serve.
            views = [other for other in near if abs(other - best) <= SAME_VISIT][:2]
            likenesses = (self._likeness(view, node, drifts[view]) for view in views)
            if (proposal := next(filter(None, likenesses), None)) is None:
                continue
            place = proposal.closure.first
            if judge.is_plausible(proposal):
                others = _one_of_each_visit([place, *similar], 4)[1:]
                proposal = self._eased(self._against_rivals(proposal, others, judge), judge)
                proposal = self._against_claims(proposal, judge)
            ruling = judge.weigh(proposal)
            if ruling is Ruling.ACCEPTED:
                self._accepted = proposal.closure
                self.counts["camera_loop_closures"] = judge.accepted[STANDARD.sensor]
            if ruling is not Ruling.REFUSED:
                return
            self.counts["look_alikes_refused"] += 1

    def _similar(self, node: int) -> list[int]:
        """Earlier nodes that share features with it and are no neighbours, the likeliest first."""
        if node not in self._store.keyframes:
            return []
        old_count = max(node - NEIGHBOURS, self._graph.drive_start(node))
        if not old_count:
            return []
        votes = self._store.similar(self._store.keyframes[node])
        return [other for other, count in votes if other < old_count and count >= MIN_INLIERS]

    def _may_see(self, other: int, node: int, drift: Floats) -> bool:
        same_view = 1.5  # m between two nodes whose images overlap enough
        distance = math.dist(self._graph.poses[other, :2], self._graph.poses[node, :2])
        return distance < same_view + math.sqrt(STANDARD.max_surprise * (drift[0, 0] + drift[1, 1]))

    def _likeness(self, place: int, node: int, drift: Floats) -> Proposal | None:
        motion = wall_motion(self._store.keyframes[place], self._store.keyframes[node])
        if motion is None:
            return None
        closure = Constraint(place, node, *motion.measurement)
        return Proposal(closure, drift, STANDARD, landmarks=motion.shared)

    def _against_rivals(self, proposal: Proposal, others: list[int], judge: LoopJudge) -> Proposal:
        """Keep the features that hang in no other place. With too few left, those are rivals."""
        same_thing = 0.5  # m between two features
        min_own_features = 20
        own = proposal.landmarks
        assert own is not None
        look_alikes = []
        for place in others:
            other = self._likeness(place, proposal.closure.second, proposal.drift)
            if other and not judge.agree(proposal.closure, other.closure, STANDARD):
                own = own[cdist(own, other.landmarks).min(axis=1) > same_thing]
                pose = se2.compose(self._graph.poses[place], other.closure.first_from_second)
                look_alikes.append(pose)
        if len(own) >= min_own_features:
            return replace(proposal, landmarks=own)
        # A likeness of so few features fits no better than staying where the graph has the node.
        return replace(proposal, rivals=look_alikes or [self._graph.poses[proposal.closure.second]])

    def _against_claims(self, proposal: Proposal, judge: LoopJudge) -> Proposal:
        """Recent likenesses that ask for another correction are rivals, too.

        Along a wall that repeats itself, each image may fit only one place, but not the same one.
        """
        if proposal.rivals or proposal.standard.witnesses == 1:
            return proposal
        closure = proposal.closure
        recent = [old for old in self._claims if closure.second - old.second < STANDARD.patience]
        self._claims = [*recent, closure]
        poses = self._graph.poses
        rivals = [
            se2.compose(poses[old.first], old.first_from_second)
            for old in recent
            if not judge.agree(closure, old, STANDARD)
        ]
        return replace(proposal, rivals=rivals)

    def _eased(self, proposal: Proposal, judge: LoopJudge) -> Proposal:
        """A likeness that goes on from an accepted one has had its witnesses."""
        closure = proposal.closure
        if (
            self._accepted
            and closure.second - self._accepted.second < STANDARD.patience
            and judge.agree(closure, self._accepted, STANDARD)
        ):
            return replace(proposal, standard=replace(STANDARD, witnesses=1))
        return proposal


def _one_of_each_visit(nodes: list[int], count: int) -> list[int]:
    """The first `count` that are of different visits."""
    chosen: list[int] = []
    for node in nodes:
        if len(chosen) < count and all(abs(node - other) > SAME_VISIT for other in chosen):
            chosen.append(node)
    return chosen
