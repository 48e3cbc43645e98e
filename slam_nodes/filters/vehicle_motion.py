"""The vehicle's part of the line filter: pose, speed, turn rate, and the odometry's faults."""

import math
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.filters.compressed_gaussian import CompressedGaussian
from slam_nodes.geometry import se2
from slam_nodes.sensors.odometry_track import OdometryTrack
from slam_nodes.sensors.readings import MAX_SWEEP_TIME
from slam_nodes.settings import Config, setting

# After the pose and the speeds: the odometry's relative errors in distance and in turn, the turn
# that it misses [rad/m], and the time by which its stamps are late [s].
X, Y, YAW, SPEED, TURN_RATE, SCALE, TURN_SCALE, VEER, LATENCY = range(9)
STATES = np.arange(9)
FIRST_DEVIATIONS = np.array([1e-3, 1e-3, 1e-4, 1.0, 0.3, 0.02, 0.03, 0.01, 0.05])
MAX_LATENCY = 0.3  # s
SLOPE_SAMPLES = np.array([-0.05, 0.0, 0.05])  # s about an instant, for the odometry's speeds there
SIDE_SLIP = 0.01  # m/√m
CREEP = 1e-3  # m/s and rad/s of motion that count as made even when the odometry shows none
JERK_TIME = 0.02  # s for which a change of speed may be mistimed


@dataclass(frozen=True)
class VehicleConfig(Config):
    wheel_travel_noise: float = setting(
        0.02, "Random error of the odometry's distance, after one metre.", "m", (1e-4, 1)
    )
    wheel_turn_noise_deg: float = setting(
        0.8, "Random error of its heading, after one metre or one radian.", "°", (1e-3, 30)
    )
    speed_change: float = setting(
        0.5, "Without odometry: typical change of speed in a second.", "m/s", (1e-3, 20)
    )
    turn_rate_change: float = setting(
        0.4, "Likewise, of the turn rate.", "rad/s", (1e-3, 10)
    )  # fmt: skip


class Vehicle:
    """Its speeds are the means over the latest step, and so belong to the latest sector."""

    def __init__(self, config: VehicleConfig) -> None:
        self._config = config
        self.state = CompressedGaussian(np.zeros(len(STATES)), np.diag(FIRST_DEVIATIONS**2))
        self.time = -math.inf
        self._track = OdometryTrack()
        self._reached: Floats | None = None  # (3, 3): the track at SLOPE_SAMPLES about `time`
        self._latency = 0.0  # with which that was looked up
        self._measured = np.zeros(2)  # the speeds by odometry alone
        self._step, self._wander = 1.0, np.zeros(2)  # s; densities of white noise on the speeds

    @property
    def slots(self) -> Ints:
        return self.state.slots(STATES)

    @property
    def mean(self) -> Floats:
        return self.state.mean[self.slots]

    def set_clock(self, time: float) -> None:
        self.time = time
        self.lose_odometry()

    def add_odometry(self, times: Floats, poses: Floats) -> None:
        self._track.add(times, poses)

    def lose_odometry(self) -> None:
        """The next step is made at constant velocity."""
        self._track.clear()
        self._reached, self._measured = None, np.zeros(2)

    def advance(self, time: float) -> None:
        """Predict up to a time [s]. The filter never goes back."""
        duration, mean = time - self.time, self.mean
        self.time = max(time, self.time)
        latency = min(max(float(mean[LATENCY]), -MAX_LATENCY), MAX_LATENCY)
        reached = self._track.at(self.time + latency + SLOPE_SAMPLES) if self._track else None
        if duration > 0:
            if reached is None or self._reached is None:
                self._coast(mean, min(duration, MAX_SWEEP_TIME))
            else:
                # The filter has moved the pose already for what it learnt of the latency.
                slope = (self._reached[2] - self._reached[0]) / np.ptp(SLOPE_SAMPLES)
                start = self._reached + (latency - self._latency) * slope
                self._follow(mean, duration, _chords(start, reached))
        if duration > 0 or self._reached is None:
            self._reached, self._latency = reached, latency

    def carry(self, times: Floats) -> Floats:
        """The base's poses (N, 3) at recent times (N,), in its frame now: the paper's Γ⁻¹."""
        lags, (speed, turn_rate) = times - self.time, self.mean[3:5] - self._measured
        half_turns = turn_rate * lags / 2
        chords = speed * lags
        poses = np.column_stack(
            [chords * np.cos(half_turns), chords * np.sin(half_turns), 2 * half_turns]
        )
        if self._reached is None or not self._measured.any():
            return poses
        track = self._track.at(np.append(times, self.time) + self._latency)
        return poses + se2.between(track[-1], track[:-1])

    def unsteadiness(self, by_speeds: Floats, by_wander: Floats, duration: float) -> Floats:
        """A line's covariance (2, 2) from the speeds' wandering about their means."""
        step = max(self._step, duration)
        in_the_means = by_speeds * self._wander @ by_speeds.T / step
        return self._wander[0] * by_wander[0] + self._wander[1] * by_wander[1] - in_the_means

    def _coast(self, mean: Floats, duration: float) -> None:
        config, noise = self._config, np.zeros((len(STATES),) * 2)
        noise[SPEED, SPEED] = config.speed_change**2 * duration
        noise[TURN_RATE, TURN_RATE] = config.turn_rate_change**2 * duration
        self._measured, self._wander = np.zeros(2), noise.diagonal()[3:5] * duration / 12
        self._move(mean, duration, 0.0, np.eye(len(STATES)), noise)

    def _follow(self, mean: Floats, duration: float, chords: Floats) -> None:
        """The odometry measures the two speeds. Beside it, the old ones count for nothing."""
        forward, sideways, turn = chords[1].tolist()
        by_latency = (chords[2] - chords[0]) / np.ptp(SLOPE_SAMPLES)
        self._measured = np.array([forward, turn]) / duration
        jacobian = np.eye(len(STATES))
        jacobian[SPEED, SPEED:] = 0, 0, forward, 0, 0, by_latency[0]
        jacobian[TURN_RATE, SPEED:] = 0, 0, 0, turn, forward, by_latency[2]
        jacobian[3:5] /= duration
        mean[3:5] = self._measured + jacobian[3:5, SCALE:LATENCY] @ mean[SCALE:LATENCY]
        travel = math.hypot(forward, sideways) + CREEP * duration
        variances = np.zeros(len(STATES))
        variances[SPEED] = self._config.wheel_travel_noise**2 * travel
        variances[TURN_RATE] = math.radians(self._config.wheel_turn_noise_deg) ** 2 * (
            travel + abs(turn)
        )
        variances[3:5] = (variances[3:5] + (JERK_TIME * by_latency[::2]) ** 2) / duration**2
        self._wander = variances[3:5] * duration
        self._move(mean, duration, sideways, jacobian, np.diag(variances))

    def _move(
        self, mean: Floats, duration: float, sideways: float, before: Floats, noise: Floats
    ) -> None:
        """Drive at the new speeds in `mean`, which have the Jacobian `before` and this noise."""
        self._step = duration
        forward, turn = (mean[3:5] * duration).tolist()
        cos, sin = math.cos(mean[YAW] + turn / 2), math.sin(mean[YAW] + turn / 2)
        dx, dy = cos * forward - sin * sideways, sin * forward + cos * sideways
        mean[:3] += dx, dy, turn
        jacobian = np.eye(len(STATES))
        x, y = mean[X] - dx / 2, mean[Y] - dy / 2  # a turn error swings the pose about this point
        jacobian[:3, SPEED:SCALE] = duration * np.array([[cos, y], [sin, -x], [0, 1]])
        # Turn errors that cancel within the step still leave the vehicle off to one side.
        slip = (SIDE_SLIP**2 + abs(forward) * duration**2 * noise[TURN_RATE, TURN_RATE] / 12) * (
            abs(forward) + abs(sideways) + abs(turn)
        )
        noise = jacobian @ noise @ jacobian.T
        noise[:2, :2] += slip * np.outer([-sin, cos], [-sin, cos])
        first = int(self.slots[0])
        self.state.predict(slice(first, first + len(STATES)), mean, jacobian @ before, noise)


def _chords(starts: Floats, ends: Floats) -> Floats:
    """Steps (N, 3) between poses (N, 3): forward and sideways at the mean heading, and turn."""
    steps = ends - starts
    # The track's yaw is unwrapped, but a pose that joins it at the front can shift it all.
    steps[:, 2] = se2.wrap(steps[:, 2])
    steps[:, :2] = se2.rotate(-starts[:, 2] - steps[:, 2] / 2, steps[:, :2])
    return steps
