"""The one judge of loop closures, whichever sensor has proposed them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.graph.pose_graph import Constraint, PoseGraph


@dataclass(frozen=True)
class Standard:
    """The proof that a closure needs. It depends on how easily its sensor is fooled."""

    sensor: str  # the name under which accepted closures are counted
    max_surprise: float  # χ² of the correction that it asks for, given the graph's drift
    agreement: tuple[float, float]  # m, rad within which two closures ask for the same
    patience: int  # nodes for which a deferred closure waits for witnesses
    witnesses: int = 1  # closures that must agree, itself included
    min_extent: float = 0.0  # m that their landmarks must span


@dataclass(frozen=True)
class Proposal:
    """A finder's claim that a node is at a place that was seen before."""

    closure: Constraint  # from an earlier node to the one at hand
    drift: Floats  # the covariance of their relative pose without it, in the second one's frame
    standard: Standard
    rivals: Sequence[Floats] = ()  # other poses in the map that fitted nearly as well
    landmarks: Floats | None = None  # (N, 2 or 3) m in the second node: the things it rests on


class Ruling(Enum):
    ACCEPTED = auto()
    DEFERRED = auto()  # until enough others ask for the same
    REFUSED = auto()


class LoopFinder(Protocol):
    """Looks for earlier visits with one kind of sensor data."""

    waits_for: str  # the cue that has to observe a node first; empty if the sweep is enough

    @property
    def counts(self) -> Counter[str]: ...

    def search(self, node: int, judge: "LoopJudge") -> None:
        """Put what it finds for a new node to the judge."""


class LoopJudge:
    """Accepts, defers or refuses a proposal, and takes a closure back that is contradicted."""

    def __init__(self, graph: PoseGraph) -> None:
        self._graph = graph
        self._deferred: list[Proposal] = []
        self.accepted: Counter[str] = Counter()  # by sensor

    def weigh(self, proposal: Proposal) -> Ruling:
        """What it accepts goes into the graph, together with the witnesses."""
        if proposal.rivals or not self.is_plausible(proposal):
            return Ruling.REFUSED
        if proposal.standard.witnesses == 1:
            self._accept([proposal])
            return Ruling.ACCEPTED
        node = proposal.closure.second
        self._deferred = [
            old for old in self._deferred if node - old.closure.second < old.standard.patience
        ]
        self._deferred.append(proposal)
        agrees = [
            self.agree(proposal.closure, old.closure, proposal.standard) for old in self._deferred
        ]
        witnesses = [old for old, agreed in zip(self._deferred, agrees, strict=True) if agreed]
        if not self._suffice(witnesses, proposal.standard):
            return Ruling.DEFERRED
        self._deferred = [
            old for old, agreed in zip(self._deferred, agrees, strict=True) if not agreed
        ]
        self._accept(witnesses)
        return Ruling.ACCEPTED

    def is_plausible(self, proposal: Proposal) -> bool:
        """Whether the robot can have drifted that far."""
        space = self._graph.space
        closure = proposal.closure
        placed = self._implied(closure, closure.second)
        error = space.as_error(space.between(self._graph.poses[closure.second], placed))
        surprise = error @ space.invert_matrix(proposal.drift) @ error
        return bool(surprise < proposal.standard.max_surprise)

    def agree(self, one: Constraint, other: Constraint, standard: Standard) -> bool:
        """Whether two closures ask for the same correction."""
        poses = self._implied(one, one.second), self._implied(other, one.second)
        return self._graph.space.is_near(*poses, *standard.agreement)

    def review(self) -> None:
        """After a solve, undo the constraints that the rest contradict, and restore the others."""
        contradicted = 30.0  # χ²; a true constraint stays far below
        self._graph.undo(self._graph.squared_errors() > contradicted)

    def _implied(self, closure: Constraint, node: int) -> Floats:
        """Where the closure puts a node that was tracked from its second end."""
        space = self._graph.space
        poses = self._graph.poses
        second = space.compose(poses[closure.first], closure.first_from_second)
        return space.compose(second, space.between(poses[closure.second], poses[node]))

    def _suffice(self, witnesses: list[Proposal], standard: Standard) -> bool:
        if len(witnesses) < standard.witnesses:
            return False
        if not standard.min_extent:
            return True
        landmarks = [
            self._graph.space.apply(self._graph.poses[one.closure.second], one.landmarks)
            for one in witnesses
            if one.landmarks is not None
        ]
        return _extent(np.concatenate(landmarks)) >= standard.min_extent

    def _accept(self, proposals: list[Proposal]) -> None:
        for proposal in proposals:
            self._graph.constrain(proposal.closure)
            self.accepted[proposal.standard.sensor] += 1


def _extent(points: Floats) -> float:
    """The length [m] that points (N, 2 or 3) cover, without the outermost, which may be chance."""
    _, axes = np.linalg.eigh(np.cov(points.T))
    return float(np.ptp(np.percentile(points @ axes[:, -1], [5, 95])))
