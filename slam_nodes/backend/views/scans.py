"""The nodes' scans as surfels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.backend.keyframe_graph import KeyframeGraph
from slam_nodes.geometry import se2
from slam_nodes.graph.spaces import PLANAR
from slam_nodes.localization.place_finder import PlaceFinder, count_alike
from slam_nodes.maps.surfels import merge
from slam_nodes.maps.sweep_surfels import surfels_of
from slam_nodes.matching.final_pass import settle
from slam_nodes.matching.refine import Match
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.sensors.sweep import Sweep

# The latest nodes, which the front end's local map still holds, are no earlier pass.
RECENT = 25
# m², m², rad² that the local map drifts from one keyframe to the next.
DRIFT = np.diag(np.square([0.01, 0.01, 0.001]))


class ScanViews:
    """The `Views` of a planar graph."""

    found_spread = np.diag(np.square([0.05, 0.05, 0.01]))

    def __init__(self) -> None:
        self.graph = KeyframeGraph(PLANAR)
        self.surfels: list[Floats] = []  # (M, 4) of each node, in its frame

    def add(self, sweep: Sweep) -> Sweep:
        self.surfels.append(surfels_of(sweep))
        return replace(sweep, if_reversed=None)

    def drift(self, motion: Floats) -> Floats:
        return DRIFT

    def count_alike(self, pose: Floats) -> int:
        return count_alike(self.graph.poses[:-RECENT], pose)

    def nearest(self, pose: Floats) -> int:
        return int(self._finder().nearest(pose, 1)[0])

    def lift(self, planar: Floats) -> list[Floats]:
        return [planar]

    def track(self, sweep: Sweep, guess: Floats, information: Floats) -> Match:
        return self._finder().track(surfels_of(sweep), guess, information)

    def find(self, keyframes: Sequence[Keyframe], guesses: Sequence[Floats]) -> Match | None:
        recent = keyframes[-12:]  # about 5 m of travel: one scan alone fits too many places
        poses = se2.between(recent[-1].pose, np.array([keyframe.pose for keyframe in recent]))
        view = merge([surfels_of(keyframe.sweep) for keyframe in recent], poses).surfels
        finder = self._finder()
        for guess in guesses:
            if match := finder.find_near(view, guess):
                return match
        return finder.find_anywhere(view)

    def settle(self) -> None:
        self.graph.poses[:] = settle(self.surfels, self.graph.poses)

    def _finder(self) -> PlaceFinder:
        return PlaceFinder(self.graph.poses, self.surfels)
