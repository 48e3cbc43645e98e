"""Looks for a view anywhere in a map, in a bounded time."""

from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, at_most
from slam_nodes.geometry import se2
from slam_nodes.maps.score_field import ScoreField
from slam_nodes.maps.surfels import SurfelMap
from slam_nodes.matching.refine import refine

GUESSES = 20_000
GLANCE = 32  # cells that every guess is scored on
SHORTLIST, FINALISTS = 400, 10
CLIMB = ((0.3, 0.06), (0.15, 0.03), (0.08, 0.015))  # m, rad
CLIMB_TRIES = 40
SAME_PLACE = (1.0, 0.3)  # m, rad
LOOSE = np.diag([4.0, 4.0, 25.0])


@dataclass(frozen=True)
class Place:
    pose: Floats  # (3,)
    score: float  # 0.1 to 1


def is_same_place(one: Floats, other: Floats) -> bool:
    return se2.is_near(one, other, SAME_PLACE)


class GlobalSearch:
    def __init__(self, walls: SurfelMap, field: ScoreField, random: np.random.Generator) -> None:
        self._walls, self._field, self._random = walls, field, random

    def search(self, view: Floats) -> list[Place]:
        """Distinct places for the surfels (N, 4), best first. Each call tries other guesses."""
        guesses = self._guesses(view)
        guesses = guesses[
            np.argsort(-self._field.score(guesses, at_most(view, GLANCE)))[:SHORTLIST]
        ]
        finalists: list[Floats] = []
        for guess in guesses[np.argsort(-self._field.score(guesses, view))]:
            if len(finalists) < FINALISTS and not any(is_same_place(guess, f) for f in finalists):
                finalists.append(guess)
        return sorted((self.climb(view, pose) for pose in finalists), key=lambda one: -one.score)

    def climb(self, view: Floats, pose: Floats) -> Place:
        """The best pose near this one."""
        for shift, turn in CLIMB:
            tries = pose + self._random.standard_normal((CLIMB_TRIES, 3)) * [shift, shift, turn]
            tries[0] = pose
            pose = tries[self._field.score(tries, view).argmax()]
        tries = np.array([pose, refine(self._walls, view, pose, pose, LOOSE).pose])
        scores = self._field.score(tries, view)
        return Place(tries[scores.argmax()], float(scores.max()))

    def _guesses(self, view: Floats) -> Floats:
        """Each lays one surfel of the view on one of the map: a line to search, not a volume."""
        ours, theirs = (
            rows[self._random.integers(len(rows), size=GUESSES)]
            for rows in (view, self._walls.surfels)
        )
        yaw = np.arctan2(theirs[:, 3], theirs[:, 2]) - np.arctan2(ours[:, 3], ours[:, 2])
        return np.column_stack([theirs[:, :2] - se2.rotate(yaw, ours[:, :2]), yaw])
