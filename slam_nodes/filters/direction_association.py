"""Which landmark a direction belongs to, and when a new direction has earned a place."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from slam_nodes.geometry import se2

# Two sightings within this angle [rad] are of one direction.
SAME_DIRECTION = math.radians(5.0)
# A new direction must keep its angle over this travel [m] to become a landmark.
PROBATION_TRAVEL = 2.0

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
    """A direction that has been seen, but is no landmark yet."""

    angle: Direction
    first_seen: float  # m of travel
    last_seen: float  # m of travel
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
        """Count the travel [m] since the view before. With views far apart every candidate would
        expire between two of them, so a long stride counts as a short one."""
        self._travel += min(travel, PROBATION_TRAVEL / 4)

    def confirms(self, angle: Direction) -> bool:
        """Note a sighting, in the map frame. True if its direction has now lasted long enough."""
        odometer = self._travel
        self._waiting = [c for c in self._waiting if odometer - c.last_seen <= PROBATION_TRAVEL / 2]
        index, gap = nearest_direction(angle, [c.angle for c in self._waiting])
        if gap > SAME_DIRECTION:
            self._waiting.append(_Candidate(angle, odometer, odometer))
            return False
        candidate = self._waiting[index]
        candidate.last_seen = odometer
        candidate.sightings += 1
        if odometer - candidate.first_seen < PROBATION_TRAVEL or candidate.sightings < 5:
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
        self._travel = 0.0  # m
        self._confusing = 0.0  # m of it with two directions in view that are closer than the gap
        self._blank = 0.0  # m of it with no direction in view

    def observe(self, angles: list[Direction], travel: float) -> None:
        gaps = (direction_gap(a, b) for a, b in combinations(angles, 2))
        self._travel += travel
        self._confusing += travel * any(SAME_DIRECTION < gap < self._min_gap for gap in gaps)
        self._blank += travel * (not angles)

    @property
    def confusing_share(self) -> float:
        """The share of the path with two directions in view that are closer than the least gap."""
        return self._confusing / self._travel if self._travel else 0.0

    @property
    def problem(self) -> str:
        """What is wrong, or nothing."""
        telling = 10.0  # m that show a problem of the building, rather than of one spot
        is_often = self._confusing > max(telling, 0.04 * self._travel)
        is_mostly = self._confusing > max(telling / 3, self._travel / 2)  # on a short drive
        if is_often or is_mostly:
            cause = f"walls less than {math.degrees(self._min_gap):.0f}° apart were in view"
            share = self.confusing_share
        elif self._blank > max(telling, 0.7 * self._travel):
            cause = "no straight wall was in view"
            share = self._blank / self._travel
        else:
            return ""
        verdict = "This building has no distinguishable directions"
        return f"{verdict}: {cause} along {share:.0%} of the path"
