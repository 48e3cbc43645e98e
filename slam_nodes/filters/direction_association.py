"""Which landmark a direction belongs to, and when a new direction has earned a place."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from slam_nodes.geometry import se2

SAME_DIRECTION = math.radians(5.0)
PROBATION_TRAVEL = 2.0  # m
PROBATION_SIGHTINGS = 5
JUDGING_TRAVEL = 10.0  # m that make a building's directions a problem, rather than one spot's
MAX_CONFUSING_SHARE = 0.04  # of the path
MAX_BLANK_SHARE = 0.7

Direction = Any  # in the plane an angle [rad], in space a unit vector (3,)


def direction_gap(first: Direction, second: Direction) -> float:
    """The angle [rad] between two directions, which have no sign."""
    if isinstance(first, float | int):
        return abs(se2.wrap_direction(first - second))
    return math.acos(min(abs(first @ second), 1.0))


def nearest_direction(angle: Direction, landmarks: list[Direction]) -> tuple[int, float]:
    """The nearest landmark's index and its distance [rad]; (-1, inf) if there are none."""
    gaps = [direction_gap(angle, landmark) for landmark in landmarks]
    return (gaps.index(min(gaps)), min(gaps)) if gaps else (-1, float("inf"))


@dataclass
class _Candidate:
    angle: Direction
    first_seen: float
    last_seen: float
    sightings: int = 1


class Candidates:
    """Directions on probation.

    A wall keeps its direction while the robot moves on. A curve's tangent, an open door or a
    chance alignment of furniture does not.
    """

    def __init__(self) -> None:
        self._waiting: list[_Candidate] = []
        self._travel = 0.0  # m

    def advance(self, travel: float) -> None:
        """Call it for every view. A long stride counts less, or each candidate would expire."""
        self._travel += min(travel, PROBATION_TRAVEL / 4)

    def confirms(self, angle: Direction) -> bool:
        """Note a sighting, in the map frame."""
        odometer = self._travel
        self._waiting = [c for c in self._waiting if odometer - c.last_seen <= PROBATION_TRAVEL / 2]
        index, gap = nearest_direction(angle, [c.angle for c in self._waiting])
        if gap > SAME_DIRECTION:
            self._waiting.append(_Candidate(angle, odometer, odometer))
            return False
        candidate = self._waiting[index]
        candidate.last_seen = odometer
        candidate.sightings += 1
        if (
            odometer - candidate.first_seen < PROBATION_TRAVEL
            or candidate.sightings < PROBATION_SIGHTINGS
        ):
            return False
        del self._waiting[index]
        return True


class DistinctnessMonitor:
    """Notices a building whose directions cannot be told apart.

    It compares directions within single scans, so a filter that has lost its heading cannot
    mislead it.
    """

    def __init__(self, min_gap: float) -> None:
        self._min_gap = min_gap  # rad
        self._travel = self._confusing = self._blank = 0.0  # m

    def observe(self, angles: list[Direction], travel: float) -> None:
        gaps = (direction_gap(a, b) for a, b in combinations(angles, 2))
        self._travel += travel
        self._confusing += travel * any(SAME_DIRECTION < gap < self._min_gap for gap in gaps)
        self._blank += travel * (not angles)

    @property
    def confusing_share(self) -> float:
        """Of the path, along which two directions closer than the least gap were in view."""
        return self._confusing / self._travel if self._travel else 0.0

    @property
    def problem(self) -> str:
        """What is wrong, or nothing."""
        is_often = self._confusing > max(JUDGING_TRAVEL, MAX_CONFUSING_SHARE * self._travel)
        is_mostly = self._confusing > max(JUDGING_TRAVEL / 3, self._travel / 2)  # on a short drive
        if is_often or is_mostly:
            cause = f"walls less than {math.degrees(self._min_gap):.0f}° apart were in view"
            share = self.confusing_share
        elif self._blank > max(JUDGING_TRAVEL, MAX_BLANK_SHARE * self._travel):
            cause, share = "no straight wall was in view", self._blank / self._travel
        else:
            return ""
        verdict = "This building has no distinguishable directions"
        return f"{verdict}: {cause} along {share:.0%} of the path"
