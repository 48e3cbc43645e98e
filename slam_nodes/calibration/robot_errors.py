"""A robot's own errors, from two accounts of one drive: by its scans alone, and by its wheels."""

import math
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Bools, Floats
from slam_nodes.geometry import se2

MAX_DELAY = 2.2  # s either way within which the odometry is searched for the scans' motion
OVERLAP = 3  # stretches of the drive that cover each moment, and so count as one


@dataclass(frozen=True)
class Measured:
    value: float
    spread: float  # a standard deviation; inf if the drive says nothing about it

    def differs(self, nominal: float, tolerance: float) -> bool:
        """Whether it is off by more than the tolerance, and by far more than chance explains."""
        return abs(self.value - nominal) > max(tolerance, 5 * self.spread)


@dataclass(frozen=True)
class RobotErrors:
    delay: Measured  # s by which the scans' stamps are later than the odometry's
    turn_ratio: Measured  # of the odometry's turn to the scans'; negative if they oppose
    travel_ratio: Measured  # likewise, of the distance
    yaw: Measured  # rad to add to the lidar's yaw on the base
    top_turn_rate: float  # rad/s that the robot has reached
    scan_period: float  # s


@dataclass(frozen=True)
class Track:
    """Planar poses of the base over time."""

    stamps: Floats  # (N,) s, rising
    poses: Floats  # (N, 3), with unwrapped yaw

    def at(self, stamps: Floats) -> Floats:
        return np.stack([np.interp(stamps, self.stamps, axis) for axis in self.poses.T], axis=-1)


@dataclass(frozen=True)
class _Steps:
    """K short stretches of the drive. Shifts are the lidar's, as complex numbers in base axes."""

    turns: Floats  # (..., K) rad
    shifts: Floats  # (..., K) m, seen from the heading halfway, which a wrong turn leaves alone

    @staticmethod
    def between(starts: Floats, ends: Floats, lidar: complex) -> "_Steps":
        turns = ends[..., 2] - starts[..., 2]
        moved = (ends[..., 0] - starts[..., 0]) + 1j * (ends[..., 1] - starts[..., 1])
        of_base = moved * np.exp(-1j * (starts[..., 2] + turns / 2))
        return _Steps(turns, of_base + _swing(turns, lidar))


def _swing(turns: Floats, lidar: complex) -> Floats:
    """How far a turn alone moves a lidar that is mounted at x + iy."""
    return 2j * np.sin(turns / 2) * lidar


def measure_errors(
    scans: Track, is_sure: Bools, wheels: Track, lidar: complex
) -> RobotErrors | None:
    """None if the two have too little in common, as when matching alone cannot follow the robot.

    `is_sure` (N,) says which scans' poses were held on all axes. `lidar` is its place on the base.
    """
    period = float(np.median(np.diff(scans.stamps)))
    if period > 0.6 or is_sure.mean() < 0.3:  # s; scans that far apart are matched by chance
        return None
    first, last = _stretches(scans.stamps, is_sure)
    is_covered = (scans.stamps[first] > wheels.stamps[0] + MAX_DELAY) & (
        scans.stamps[last] < wheels.stamps[-1] - MAX_DELAY
    )
    first = first[is_covered]
    last = last[is_covered]
    seen = _Steps.between(scans.poses[first], scans.poses[last], lidar)
    is_moving = (abs(seen.shifts) > 0.03) | (abs(seen.turns) > 0.03)  # m, rad
    if is_moving.sum() < 10 * OVERLAP:
        return None

    def driven(delays: Floats | float) -> _Steps:
        starts = wheels.at(np.add.outer(-np.asarray(delays), scans.stamps[first]))
        ends = wheels.at(np.add.outer(-np.asarray(delays), scans.stamps[last]))
        return _Steps.between(starts, ends, lidar)

    delays = np.arange(-MAX_DELAY, MAX_DELAY, 0.01)
    delay = _delay(delays, seen, driven(delays))
    steps = driven(delay.value if math.isfinite(delay.spread) else 0.0)
    turn_ratio = _turn_ratio(seen, steps)
    # What the lidar's swing round the base adds is known best from the scans' own turn.
    of_base = steps.shifts - _swing(steps.turns, lidar)
    travel_ratio, yaw = _travel_and_yaw(seen.shifts, of_base, seen.turns, lidar)
    rates = abs(seen.turns) / (scans.stamps[last] - scans.stamps[first])
    return RobotErrors(delay, turn_ratio, travel_ratio, yaw, float(rates.max()), period)


def _stretches(stamps: Floats, is_sure: Bools) -> tuple[Floats, Floats]:
    """First and last scan of stretches of about half a second, with every scan in them sure."""
    starts = np.arange(stamps[0], stamps[-1] - 0.5, 0.5 / OVERLAP)
    first = np.unique(np.searchsorted(stamps, starts))
    last = np.minimum(np.searchsorted(stamps, stamps[first] + 0.45), len(stamps) - 1)
    doubts = np.cumsum(~is_sure)
    is_whole = (last > first) & is_sure[first] & (doubts[last] == doubts[first])
    return first[is_whole], last[is_whole]


def _misfit(seen: Floats, driven: Floats, noise: float) -> Floats:
    """For each row of `driven` (D, K), a robust cost of explaining `seen` (K,) by any multiple."""
    weights = np.ones_like(driven)
    for _ in range(3):
        ratios = (weights * driven * seen).sum(axis=1) / ((weights * driven**2).sum(axis=1) + 1e-9)
        squares = ((seen - ratios[:, None] * driven) / noise) ** 2
        weights = 1 / (1 + squares)
    return np.log1p(squares).sum(axis=1)


def _delay(delays: Floats, seen: _Steps, driven: _Steps) -> Measured:
    """Turn and speed change at the same moments in both, whatever the mount and the scales."""
    costs = _misfit(seen.turns, driven.turns, 0.01)
    costs += _misfit(abs(seen.shifts), abs(driven.shifts), 0.02)
    best = int(np.argmin(costs))
    # All delays that fit nearly as well, so a drive that is steady or repeats itself says little.
    plausible = delays[costs < costs[best] + 6.0 * OVERLAP]
    is_explained = costs[best] < 1.5 * len(seen.turns)
    if not is_explained or abs(plausible).max() > MAX_DELAY - 0.05:
        return Measured(0.0, math.inf)
    weights = np.exp((costs[best] - costs) / OVERLAP)
    value = float(weights @ delays / weights.sum())
    return Measured(value, max(float(abs(plausible - value).max()) / 3, 0.003))


def _turn_ratio(seen: _Steps, driven: _Steps) -> Measured:
    """Wheels of unequal size also turn the odometry on a straight way, which is allowed for."""
    is_turning = abs(seen.turns) > 0.05  # rad
    if is_turning.sum() < 5 * OVERLAP or abs(seen.turns[is_turning]).sum() < 0.8 * OVERLAP:
        return Measured(1.0, math.inf)
    causes = np.column_stack([seen.turns, driven.shifts.real])
    fitted = np.array([np.median(driven.turns[is_turning] / seen.turns[is_turning]), 0.0])
    for _ in range(5):
        errors = driven.turns - causes @ fitted
        noise = 1.5 * np.median(abs(errors[is_turning])) + 1e-3
        weighted = causes / (1 + (errors / noise / 2) ** 2)[:, None]
        covariance = np.linalg.inv(weighted.T @ causes + 1e-6 * np.eye(2))
        fitted = covariance @ weighted.T @ driven.turns
    return Measured(float(fitted[0]), 1.5 * float(noise * np.sqrt(OVERLAP * covariance[0, 0])))


def _travel_and_yaw(
    seen: Floats, of_base: Floats, turns: Floats, lidar: complex
) -> tuple[Measured, Measured]:
    """The lidar, turned by the yaw, moved by the wheels' shift over the ratio, plus its swing."""
    # In a tight curve, a few centimetres of error in the lidar's place would pass for a yaw.
    is_driving = abs(of_base) > np.maximum(0.04, 2.0 * abs(turns))
    if is_driving.sum() < 8 * OVERLAP:
        return Measured(1.0, math.inf), Measured(0.0, math.inf)
    seen = seen[is_driving]
    of_base = of_base[is_driving]
    swing = _swing(turns[is_driving], lidar)
    ratio = float(np.median(abs(of_base) / (abs(seen) + 1e-9)))
    angles = np.angle((of_base / ratio + swing) * seen.conj())
    rough = float(np.angle(np.exp(1j * angles).sum()))
    turn = _median(se2.wrap(angles - rough))
    yaw = Measured(se2.wrap(rough + turn.value), turn.spread)
    return _median(abs(of_base) / (abs(seen * np.exp(1j * yaw.value) - swing) + 1e-9)), yaw


def _median(values: Floats) -> Measured:
    """Of ratios or of angles [rad]. Values that scatter widely have no one cause."""
    low, middle, high = np.percentile(values, [20, 50, 80])
    if high - low > 0.4 * max(abs(middle), 1.0):
        return Measured(float(middle), math.inf)
    return Measured(
        float(middle), 1.5 * max(high - middle, middle - low) / math.sqrt(len(values) / OVERLAP)
    )
