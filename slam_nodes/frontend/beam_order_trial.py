"""Weighs the two orders of a lidar's beams against each other while the robot is tracked."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.frontend.beam_order import BeamOrder
from slam_nodes.geometry import se2
from slam_nodes.maps.surfels import SurfelMap, merge
from slam_nodes.matching.refine import refine

# The tracked pose is good to a few centimetres and degrees, whichever order it was found with.
TRACKED_INFORMATION = np.diag(1 / np.square([0.05, 0.05, 0.05]))


class _Candidate:
    """A small map in which every sweep has the same order, in a frame that drifts by itself."""

    def __init__(self) -> None:
        keyframes = 12  # most of a turn on the spot, over which a wrong order contradicts itself
        self._surfels: deque[Floats] = deque(maxlen=keyframes)
        self._poses: deque[Floats] = deque(maxlen=keyframes)
        self._map: SurfelMap | None = None  # made when it is needed
        self._own_from_tracking = np.zeros(3)

    def fit(self, surfels: Floats, tracked: Floats) -> float:
        """The share of the surfels (N, 4) that lies on this map, from near the pose (3,)."""
        if not self._surfels:
            return 0.0
        if self._map is None:
            self._map = merge(self._surfels, np.array(self._poses))
        guess = se2.compose(self._own_from_tracking, tracked)
        match = refine(self._map, surfels, guess, guess, TRACKED_INFORMATION)
        self._own_from_tracking = se2.compose(match.pose, se2.inverse(tracked))
        return match.fit

    def add(self, surfels: Floats, tracked: Floats) -> None:
        self._surfels.append(surfels)
        self._poses.append(se2.compose(self._own_from_tracking, tracked))
        self._map = None


class BeamOrderTrial:
    """Gathers the evidence for a `BeamOrder`.

    Sweeps that are skewed alike fit each other, so a map favours the order that it was made with,
    right or wrong. Each order is therefore matched to a map of its own.
    """

    def __init__(self, order: BeamOrder) -> None:
        self._order = order
        self._candidates = (_Candidate(), _Candidate())

    def weigh(self, views: Sequence[Floats], tracked: Floats) -> None:
        """Take a turning sweep's surfels, as listed and reversed, and its tracked pose (3,)."""
        pairs = zip(self._candidates, views, strict=True)
        self._order.prefers_reversed(*(candidate.fit(view, tracked) for candidate, view in pairs))

    def add(self, views: Sequence[Floats], tracked: Floats) -> None:
        """Take a keyframe's surfels, as listed and reversed, and its tracked pose (3,)."""
        for candidate, view in zip(self._candidates, views, strict=True):
            candidate.add(view, tracked)
