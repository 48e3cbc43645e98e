"""Looks for a view anywhere in a map, in a bounded time."""

from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, at_most
from slam_nodes.geometry import se2
from slam_nodes.maps.score_field import ScoreField
from slam_nodes.maps.surfels import SurfelMap
from slam_nodes.matching.refine import refine


@dataclass(frozen=True)
class Place:
    """A pose in the map at which a view fits, and how well."""

    pose: Floats  # (3,)
    score: float  # 0.1 to 1


SAME_PLACE = (1.0, 0.3)  # m and rad within which two poses are one place


def is_same_place(one: Floats, other: Floats) -> bool:
    return se2.is_near(one, other, SAME_PLACE)


class GlobalSearch:
    """Finds a view with no prior pose: many random guesses, of which the best are refined."""

    def __init__(self, walls: SurfelMap, field: ScoreField, random: np.random.Generator) -> None:
        self._walls = walls
        self._field = field
        self._random = random

    def search(self, view: Floats) -> list[Place]:
        """Distinct places for the surfels (N, 4), best first. Each call tries other guesses."""
        guesses = self._guesses(view)
        glance = 32  # surfels of the view that every guess is scored on
        shortlist = 400  # guesses that are then scored on the whole view
        rough_scores = self._field.score(guesses, at_most(view, glance))
        guesses = guesses[np.argsort(-rough_scores)[:shortlist]]
        finalists: list[Floats] = []
        max_finalists = 10  # distinct guesses that are refined
        for guess in guesses[np.argsort(-self._field.score(guesses, view))]:
            if len(finalists) == max_finalists:
                break
            if not any(is_same_place(guess, other) for other in finalists):
                finalists.append(guess)
        return sorted((self.climb(view, pose) for pose in finalists), key=lambda one: -one.score)

    def climb(self, view: Floats, pose: Floats) -> Place:
        """The best place for the surfels (N, 4) near a pose (3,), by random tries and then ICP."""
        spreads = ((0.3, 0.06), (0.15, 0.03), (0.08, 0.015))  # m and rad of each round's tries
        tries_a_round = 40
        for shift, turn in spreads:
            tries = pose + self._random.standard_normal((tries_a_round, 3)) * [shift, shift, turn]
            tries[0] = pose
            pose = tries[self._field.score(tries, view).argmax()]
        weak_prior = np.diag([4.0, 4.0, 25.0])  # information for 0.5 m and 0.2 rad
        tries = np.array([pose, refine(self._walls, view, pose, pose, weak_prior).pose])
        scores = self._field.score(tries, view)
        return Place(tries[scores.argmax()], float(scores.max()))

    def _guesses(self, view: Floats) -> Floats:
        """Random poses (K, 3), each of which lays a surfel of the view on one of the map.

        That leaves only the walls' length to search, not all of x, y and yaw.
        """
        count = 20_000  # guesses in one search; this sets how long it takes
        ours, theirs = (
            rows[self._random.integers(len(rows), size=count)]
            for rows in (view, self._walls.surfels)
        )
        yaw = np.arctan2(theirs[:, 3], theirs[:, 2]) - np.arctan2(ours[:, 3], ours[:, 2])
        return np.column_stack([theirs[:, :2] - se2.rotate(yaw, ours[:, :2]), yaw])
