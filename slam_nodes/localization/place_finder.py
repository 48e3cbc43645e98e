"""Finds a view in the map that a graph's scans make: near a guess, or anywhere.

A graph's map is exact, so the search is exhaustive and can vouch that one place alone fits.
`GlobalSearch` samples instead, which a rough plan needs.
"""

import math

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.compiled import kernel
from slam_nodes.maps.surfels import SurfelMap, merge
from slam_nodes.matching.global_search import is_same_place
from slam_nodes.matching.refine import Match, refine
from slam_nodes.matching.search import Found, search

# A search's score, and a refinement's fit, from which a view may be of that place.
MIN_SCORE = 0.55
MIN_FIT = 0.5
# Of the best place's score or fit, from which another place is a rival.
RIVAL_SHARE = 0.9
# m², m², rad²: how far from its start a refinement may move a pose.
START_SPREAD = np.diag(np.square([0.2, 0.2, 0.05]))


@kernel
def count_alike(poses: Floats, pose: Floats) -> int:
    """How many of the poses (N, 3) lie within 0.6 m and 0.6 rad of it, and so see the same."""
    count = 0
    for i in range(len(poses)):
        if (poses[i, 0] - pose[0]) ** 2 + (poses[i, 1] - pose[1]) ** 2 < 0.6**2:
            count += math.cos(poses[i, 2] - pose[2]) > math.cos(0.6)
    return count


class PlaceFinder:
    """Poses (N, 3) and surfels are the graph's nodes'; a view is surfels in the robot's frame."""

    def __init__(self, poses: Floats, surfels: list[Floats]) -> None:
        self._poses = poses
        self._surfels = surfels

    def nearest(self, pose: Floats, count: int) -> Ints:
        """Nodes, nearest first."""
        distances = np.hypot(self._poses[:, 0] - pose[0], self._poses[:, 1] - pose[1])
        chosen = np.argpartition(distances, min(count, len(distances)) - 1)[:count]
        return chosen[np.argsort(distances[chosen])]

    def track(self, view: Floats, guess: Floats, information: Floats) -> Match:
        """For a guess that is good to a few decimetres."""
        return refine(self._map_around(guess), view, guess, guess, information)

    def find_near(self, view: Floats, guess: Floats) -> Match | None:
        """Within 2 m and 0.8 rad. Where several places fit, the guess breaks the tie."""
        found = search(self._map_around(guess).surfels, view, guess, 2.0, 0.8, MIN_SCORE)
        if found is None or (best := self._confirmed(view, found.pose)) is None:
            return None
        if not found.ambiguous:
            return best
        at_guess = self._confirmed(view, guess)
        if at_guess and at_guess.fit >= RIVAL_SHARE * best.fit:  # as along a smooth corridor
            return at_guess
        return best if math.dist(found.pose[:2], guess[:2]) < 0.6 else None

    def find_anywhere(self, view: Floats) -> Match | None:
        """None also where two places look alike."""
        side = 4.0  # m, of the squares that are searched one by one
        answers: list[Found] = []
        bar = MIN_SCORE
        for square in np.unique(np.floor(self._poses[:, :2] / side), axis=0):
            centre = np.array([*((square + 0.5) * side), 0.0])
            target = self._map_around(centre, 90).surfels
            if found := search(target, view, centre, side / 2 + 0.5, math.pi, bar):
                answers.append(found)
                bar = max(bar, RIVAL_SHARE * found.score)
        if not answers:
            return None
        best = max(answers, key=lambda answer: answer.score)
        if any(one.score >= bar and not is_same_place(best.pose, one.pose) for one in answers):
            return None
        return None if best.ambiguous else self._confirmed(view, best.pose)

    def _confirmed(self, view: Floats, pose: Floats) -> Match | None:
        match = self.track(view, pose, np.linalg.inv(START_SPREAD))
        return match if match.fit >= MIN_FIT else None

    def _map_around(self, pose: Floats, node_count: int = 30) -> SurfelMap:
        chosen = self.nearest(pose, node_count)
        return merge([self._surfels[index] for index in chosen], self._poses[chosen])
