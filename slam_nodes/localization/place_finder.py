"""Finds a view in the map that a graph's keyframes make: near a guess, or anywhere.

A graph's map is exact, so the search is exhaustive and can vouch that one place alone fits.
`GlobalSearch` samples instead, which a rough plan needs.
"""

import math
from dataclasses import replace

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.compiled import kernel
from slam_nodes.maps.surfels import SurfelMap, merge
from slam_nodes.matching.global_search import is_same_place
from slam_nodes.matching.refine import Match, refine
from slam_nodes.matching.search import Found, search

NEIGHBOURS = 30  # keyframes that make the map around a place
GUESS_WINDOW = (2.0, 0.8)  # m, rad
AGREES_WITH_GUESS = 0.6  # m
PLACE_SIZE = 4.0  # m
MIN_SCORE = 0.55
MIN_FIT = 0.5
RIVAL_SHARE = 0.9
SAME_VIEW = (0.6, 0.6)  # m, rad
SLACK = np.diag(1 / np.square([0.2, 0.2, 0.05]))


@kernel
def count_alike(poses: Floats, pose: Floats) -> int:
    """How many of the poses (N, 3) see about what this one sees."""
    count = 0
    for i in range(len(poses)):
        if (poses[i, 0] - pose[0]) ** 2 + (poses[i, 1] - pose[1]) ** 2 < SAME_VIEW[0] ** 2:
            count += math.cos(poses[i, 2] - pose[2]) > math.cos(SAME_VIEW[1])
    return count


class PlaceFinder:
    """Poses (N, 3) and surfels are the keyframes'; a view is surfels in the robot's frame."""

    def __init__(self, poses: Floats, surfels: list[Floats]) -> None:
        self._poses, self._surfels = poses, surfels

    def nearest(self, pose: Floats, count: int) -> Ints:
        """Keyframes, nearest first."""
        distances = np.hypot(self._poses[:, 0] - pose[0], self._poses[:, 1] - pose[1])
        chosen = np.argpartition(distances, min(count, len(distances)) - 1)[:count]
        return chosen[np.argsort(distances[chosen])]

    def track(self, view: Floats, guess: Floats, information: Floats) -> Match:
        """For a guess that is good to a few decimetres."""
        return refine(self._map_around(guess), view, guess, guess, information)

    def find_near(self, view: Floats, guess: Floats) -> Floats | None:
        found = search(self._map_around(guess).surfels, view, guess, *GUESS_WINDOW, MIN_SCORE)
        if found and math.dist(found.pose[:2], guess[:2]) < AGREES_WITH_GUESS:
            found = replace(found, ambiguous=False)  # the guess breaks the tie
        return self._confirmed(view, found)

    def find_anywhere(self, view: Floats) -> Floats | None:
        """None also where two places look alike."""
        answers: list[Found] = []
        bar = MIN_SCORE
        for cell in np.unique(np.floor(self._poses[:, :2] / PLACE_SIZE), axis=0):
            centre = np.array([*((cell + 0.5) * PLACE_SIZE), 0.0])
            target = self._map_around(centre, 3 * NEIGHBOURS).surfels
            if found := search(target, view, centre, PLACE_SIZE / 2 + 0.5, math.pi, bar):
                answers.append(found)
                bar = max(bar, RIVAL_SHARE * found.score)
        if not answers:
            return None
        best = max(answers, key=lambda answer: answer.score)
        if any(one.score >= bar and not is_same_place(best.pose, one.pose) for one in answers):
            return None
        return self._confirmed(view, best)

    def _confirmed(self, view: Floats, found: Found | None) -> Floats | None:
        if found is None or found.ambiguous:
            return None
        match = self.track(view, found.pose, SLACK)
        return match.pose if match.fit >= MIN_FIT else None

    def _map_around(self, pose: Floats, count: int = NEIGHBOURS) -> SurfelMap:
        chosen = self.nearest(pose, count)
        return merge([self._surfels[index] for index in chosen], self._poses[chosen])
