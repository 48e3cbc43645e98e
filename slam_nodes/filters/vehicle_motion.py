"""The vehicle's part of the line filter: pose, speed, turn rate, and the odometry's faults."""

import math
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.compiled import kernel
from slam_nodes.filters.compressed_gaussian import CompressedGaussian
from slam_nodes.sensors.odometry_track import OdometryTrack
from slam_nodes.sensors.readings import MAX_SWEEP_TIME
from slam_nodes.settings import Config, setting

# The vehicle's states: its pose; its speed [m/s] and turn rate [rad/s]; the odometry's relative
# errors in distance and in turn; the turn that it misses [rad/m]; how late its stamps are [s].
X, Y, YAW, SPEED, TURN_RATE, SCALE, TURN_SCALE, VEER, LATENCY = range(9)
# The ids of all those states in the filter.
STATES = np.arange(LATENCY + 1)
# The odometry's speeds at an instant are its slopes over this time [s] about that instant.
SLOPE_TIME = 0.1

_Pair = tuple[float, float]


@dataclass(frozen=True)
class VehicleConfig(Config):
    """How far the odometry is trusted, and how steadily the vehicle moves without it."""

    odometry_travel_noise: float = setting(
        0.02, "Random error of the odometry's distance, after one metre.", "m", (1e-4, 1)
    )
    odometry_turn_noise_deg: float = setting(
        0.8, "Random error of its heading, after one metre.", "°", (1e-3, 30)
    )
    speed_change: float = setting(
        0.5, "Without odometry: typical change of speed in a second.", "m/s", (1e-3, 20)
    )
    turn_rate_change: float = setting(
        0.4, "Without odometry: typical change of turn rate in a second.", "rad/s", (1e-3, 10)
    )  # fmt: skip


class Vehicle:
    """Predicts the vehicle's motion, by odometry or at constant velocity, and undoes it for beams.

    Its speeds are the means over the latest step, and so belong to the latest sector.
    """

    def __init__(self, config: VehicleConfig) -> None:
        self._wheel_noise = (
            np.array([config.odometry_travel_noise, math.radians(config.odometry_turn_noise_deg)])
            ** 2
        )
        self._change_noise = np.array([config.speed_change, config.turn_rate_change]) ** 2
        deviations = np.empty(len(STATES))
        deviations[[X, Y, YAW]] = 1e-3, 1e-3, 1e-4  # the first pose defines the map
        deviations[[SPEED, TURN_RATE]] = 1.0, 0.3
        deviations[[SCALE, TURN_SCALE, VEER, LATENCY]] = 0.03, 0.05, 0.01, 0.07
        self.state = CompressedGaussian(np.zeros(len(STATES)), np.diag(deviations**2))
        self.time = -math.inf
        self._track = OdometryTrack()
        self._reached: Floats | None = None  # (3, 3): the track just before, at and after `time`
        self._latency = 0.0  # s, with which `_reached` was looked up
        self._measured = np.zeros(2)  # the speeds by odometry alone
        self.step = 1.0  # s, the latest
        self.wander = np.zeros(2)  # densities of the white noise on the speeds during that step

    @property
    def slots(self) -> Ints:
        return self.state.slots(STATES)

    @property
    def mean(self) -> Floats:
        return self.state.mean[self.slots]

    @property
    def heading_deviation(self) -> float:
        slot = self.slots[YAW]
        return math.sqrt(abs(self.state.covariance[slot, slot]))

    def set_clock(self, time: float) -> None:
        self.time = time
        self.lose_odometry()

    def add_odometry(self, times: Floats, poses: Floats) -> None:
        self._track.add(times, poses)

    def lose_odometry(self) -> None:
        """The next step is made at constant velocity."""
        self._track.clear()
        self._reached = None
        self._measured = np.zeros(2)

    def advance(self, time: float) -> None:
        """Predict up to a time [s]. The filter never goes back."""
        duration = time - self.time
        mean = self.mean
        self.time = max(time, self.time)
        latency = min(max(float(mean[LATENCY]), -0.5), 0.5)  # s; more is a filter gone astray
        about_now = self.time + latency + np.array([-0.5, 0.0, 0.5]) * SLOPE_TIME
        reached = self._track.at(about_now) if self._track else None
        if duration > 0:
            if reached is None or self._reached is None:
                self._coast(mean, min(duration, MAX_SWEEP_TIME))
            else:
                chords = _chords(self._reached, reached, latency - self._latency)
                self._follow(mean, duration, chords)
        if duration > 0 or self._reached is None:
            self._reached = reached
            self._latency = latency

    def carry(self, times: Floats) -> Floats:
        """The base's poses (N, 3) at recent times (N,), in its frame now: the paper's Γ⁻¹."""
        track = np.zeros((len(times) + 1, 3))
        if self._measured.any():
            track = self._track.at(np.concatenate([times, [self.time]]) + self._latency)
        return _carry(times - self.time, self.mean[SPEED:SCALE] - self._measured, track)

    def _coast(self, mean: Floats, duration: float) -> None:
        """Move on at the old speeds, which may have changed meanwhile."""
        variances = self._change_noise * duration
        self._measured = np.zeros(2)
        self.wander = variances * duration / 12
        self._move(mean, duration, (0.0, 0.0), np.eye(2, len(STATES), SPEED), variances)

    def _follow(self, mean: Floats, duration: float, chords: Floats) -> None:
        """Move by the odometry's `chords` (3, 3). Small robots change speed at once, so the old
        speeds count for nothing."""
        forward, sideways, turn = chords[1].tolist()
        speed_gain, side_gain, turn_rate_gain = ((chords[2] - chords[0]) / SLOPE_TIME).tolist()
        self._measured = np.array([forward, turn]) / duration
        speeds = np.zeros((2, len(STATES)))
        speeds[:, SCALE:] = [[forward, 0, 0, speed_gain], [0, turn, forward, turn_rate_gain]]
        speeds /= duration
        mean[SPEED:SCALE] = self._measured + speeds[:, SCALE:LATENCY] @ mean[SCALE:LATENCY]
        creep = 1e-3  # m/s that count as driven even when the odometry shows none
        turn_as_travel = 3.0  # m of driving that spoil the heading as much as a turn by a radian
        jerk_time = 0.02  # s by which a change of speed may be mistimed
        travel = math.hypot(forward, sideways) + creep * duration
        errors = self._wheel_noise * [travel, travel + turn_as_travel * abs(turn)]
        errors += (jerk_time * speed_gain) ** 2, (jerk_time * turn_rate_gain) ** 2
        self.wander = errors / duration
        self._move(mean, duration, (sideways, side_gain), speeds, self.wander / duration)

    def _move(
        self, mean: Floats, duration: float, side: _Pair, speeds: Floats, variances: Floats
    ) -> None:
        self.step = duration
        jacobian, noise = _drive(mean, duration, side, speeds, variances)
        self.state.predict(self.slots, mean, jacobian, noise)


@kernel
def _drive(
    mean: Floats, duration: float, side: _Pair, speeds: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """Move `mean` at its new speeds, which have the Jacobian `speeds` (2, 9) and fresh errors.

    `side` is the step to the left [m], and its derivative by the latency. Returns the whole
    step's Jacobian and noise.
    """
    sideways, side_gain = side
    forward = mean[SPEED] * duration
    turn = mean[TURN_RATE] * duration
    cos, sin = math.cos(mean[YAW] + turn / 2), math.sin(mean[YAW] + turn / 2)
    dx, dy = cos * forward - sin * sideways, sin * forward + cos * sideways
    x, y = mean[X] + dx / 2, mean[Y] + dy / 2  # a turn error swings the pose about this point
    mean[X] += dx
    mean[Y] += dy
    mean[YAW] += turn
    by_speed = (cos * duration, sin * duration, 0.0, 1.0, 0.0)
    by_turn_rate = (y * duration, -x * duration, duration, 0.0, 1.0)
    by_slip = (-sin, cos, 0.0, 0.0, 0.0)
    side_slip = 0.01  # m/√m
    slip = side_slip**2 * (abs(forward) + abs(sideways) + abs(turn))
    # Turn errors that cancel within the step still leave the vehicle off to one side.
    slip += (forward * duration) ** 2 * variances[1] / 12
    jacobian = np.zeros((len(mean), len(mean)))
    noise = np.zeros((len(mean), len(mean)))
    for i in range(len(mean)):
        jacobian[i, i] = 0.0 if SPEED <= i <= TURN_RATE else 1.0
    for i in range(SCALE):
        jacobian[i, LATENCY] = by_slip[i] * side_gain
        for j in range(len(mean)):
            jacobian[i, j] += by_speed[i] * speeds[0, j] + by_turn_rate[i] * speeds[1, j]
        for j in range(SCALE):
            noise[i, j] = variances[0] * by_speed[i] * by_speed[j] + slip * by_slip[i] * by_slip[j]
            noise[i, j] += variances[1] * by_turn_rate[i] * by_turn_rate[j]
    return jacobian, noise


@kernel
def _chords(starts: Floats, ends: Floats, latency_change: float) -> Floats:
    """Steps (3, 3) of forward, sideways and turn, from `starts` (3, 3) to `ends` (3, 3).

    The rows are the odometry's poses half a SLOPE_TIME before, at and after an instant.
    """
    steps = np.empty((3, 3))
    for k in range(3):
        for axis in range(3):
            # The filter has moved the pose already for what it learnt of the latency.
            moved = latency_change * (starts[2, axis] - starts[0, axis]) / SLOPE_TIME
            steps[k, axis] = ends[k, axis] - starts[k, axis] - moved
        dx, dy = steps[k, 0], steps[k, 1]
        turn = (steps[k, 2] + math.pi) % (2 * math.pi) - math.pi
        cos, sin = math.cos(ends[k, 2] - turn / 2), math.sin(ends[k, 2] - turn / 2)
        steps[k, 0] = cos * dx + sin * dy
        steps[k, 1] = cos * dy - sin * dx
        steps[k, 2] = turn
    return steps


@kernel
def _carry(lags: Floats, speeds: Floats, track: Floats) -> Floats:
    """The track, seen from its last pose, plus an arc for the speeds that it does not explain."""
    poses = np.empty((len(lags), 3))
    cos, sin = math.cos(track[-1, 2]), math.sin(track[-1, 2])
    for i, lag in enumerate(lags):
        dx, dy = track[i, 0] - track[-1, 0], track[i, 1] - track[-1, 1]
        turn = speeds[1] * lag
        poses[i, 0] = cos * dx + sin * dy + speeds[0] * lag * math.cos(turn / 2)
        poses[i, 1] = cos * dy - sin * dx + speeds[0] * lag * math.sin(turn / 2)
        poses[i, 2] = track[i, 2] - track[-1, 2] + turn
    return poses
