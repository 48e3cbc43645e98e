"""The stage of plane-landmark SLAM (Ulas and Temeltas, section 3)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Bools, Floats, Ints
from slam_nodes.features.plane_table import PlaneTable, sighting_covariances
from slam_nodes.features.planes import LEVEL, PlaneConfig, Planes
from slam_nodes.filter_slam.filter_track import FilterTrack
from slam_nodes.filters import sample_sets
from slam_nodes.filters.joint_association import associate
from slam_nodes.filters.odometry_bias import BIAS_SPREADS, crab_warnings, unbiased
from slam_nodes.filters.sampling_filter import SamplingFilter, Sightings
from slam_nodes.frontend.cloud_motion import Step
from slam_nodes.frontend.estimate import Estimate
from slam_nodes.geometry import se3
from slam_nodes.geometry.plane_frames import PLANE, POSE
from slam_nodes.geometry.spatial_poses import extent
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.settings import Config, Values, setting


@dataclass(frozen=True)
class StatePolicy:
    """Which planes stay in the filter's state once it is full."""

    most: int  # planes that fill the state
    oldest_kept: int
    newest_kept: int


# The choices of the setting plane_state. The two limited ones are the paper's.
POLICIES = {
    "full": StatePolicy(most=400, oldest_kept=0, newest_kept=350),
    "forgetful": StatePolicy(most=15, oldest_kept=0, newest_kept=5),
    "anchored": StatePolicy(most=15, oldest_kept=5, newest_kept=5),
}
# The choices of the setting plane_filter.
FILTERS = ("s2kf", "ukf", "ckf")


@dataclass(frozen=True)
class PlaneSlamConfig(Config):
    """The filter, its state, and how far it trusts the odometry."""

    plane_filter: str = setting("s2kf", "The filter's sample set.", choices=FILTERS)
    plane_state: str = setting("full", "Which planes stay in the state.", choices=tuple(POLICIES))
    samples_per_dimension: int = setting(4, "Of the S2KF.", "", (2, 20))
    use_horizontal_planes: bool = setting(True, "Use the ground and ceilings, which hold height.")
    odometry_travel_noise: float = setting(
        0.1, "Standard deviation of the odometry's position after a metre.", "m", (0.001, 2)
    )
    odometry_turn_noise_deg: float = setting(
        0.8, "Standard deviation of its rotation after a metre or a radian.", "°", (0.001, 20)
    )

    def sample_set(self) -> Callable[[int], sample_sets.Samples]:
        """The function that gives the chosen filter's samples for a number of dimensions."""
        if self.plane_filter == "s2kf":
            return lambda size: sample_sets.smart(size, self.samples_per_dimension * size)
        return sample_sets.unscented if self.plane_filter == "ukf" else sample_sets.cubature


class PlaneSlam:
    """Estimates the pose in space together with the planes that the robot sees.

    The filter holds the planes that can still be matched; the table holds all, with their outlines.
    """

    def __init__(self, values: Values) -> None:
        config = PlaneSlamConfig.pick(values)
        self._config = config
        self._policy = POLICIES[config.plane_state]
        self.filter = SamplingFilter(POSE, PLANE, config.sample_set(), BIAS_SPREADS)
        self.table = PlaneTable(PlaneConfig.pick(values))
        self.track = FilterTrack(KeyframeConfig.pick(values))
        self._in_state = np.empty(0, int)  # the filter's landmarks, as indices into the table
        self._entered_at: list[float] = []  # m of travel, for each plane of the table
        self._odometer = 0.0  # m
        self._matched = 0
        self._slips = 0
        self._known_wall = 0.0  # m² matched in the latest cloud
        self._is_in_doubt = False  # whether the latest cloud lost the known walls

    @property
    def counts(self) -> dict[str, int]:
        state = len(self._in_state)
        return {
            "planes": len(self.table),
            "planes_in_state": state,
            "sightings": self._matched,
            "odometry_slips": self._slips,
        }

    @property
    def warnings(self) -> list[str]:
        return crab_warnings(float(self.filter.biases[0]))

    def process(self, step: Step, planes: Planes | None) -> Estimate:
        self._odometer += extent(step.motion)[0]
        self._predict(step)
        if planes:
            planes = self._usable(planes)
            noises = sighting_covariances(planes)
            matched = self._update(planes, noises)
            self._limit_state()
            if not self._is_in_doubt:
                self._augment(planes, noises, matched)
        estimate = self.track.estimate(
            step.sweep, self.filter.pose, self.filter.pose_covariance, self.filter.step_covariance
        )
        if estimate.keyframe:
            self.filter.mark()
        return estimate

    def _predict(self, step: Step) -> None:
        if step.covariance is not None:
            self.filter.predict(step.motion, step.covariance)
            return
        config = self._config
        rates = config.odometry_travel_noise, math.radians(config.odometry_turn_noise_deg)
        jitter = np.repeat([0.005, 0.002], 3)  # m, rad: odometry and clouds are not quite in step
        noise = np.diag(jitter**2 + np.repeat(rates, 3) ** 2 * sum(extent(step.motion)))
        motion, by_bias = unbiased(step.motion, self.filter.biases)
        self.filter.predict(motion, noise, by_bias)

    def _is_upright(self, planes: Planes) -> Bools:
        return abs(planes.frames[:, :3, 2] @ self.filter.pose[2, :3]) < LEVEL

    def _usable(self, planes: Planes) -> Planes:
        """The 25 largest planes of the wanted kinds, which bounds the cost of a cloud."""
        wanted = np.flatnonzero(self._is_upright(planes) | self._config.use_horizontal_planes)
        return planes.select(wanted[:25])

    def _update(self, planes: Planes, noises: Floats) -> Ints:
        """Associate, correct and merge. Returns the planes that found a landmark."""
        landmarks, seen, sightings = self._associate(planes, noises)
        walls = planes.areas * self._is_upright(planes)
        # If a large area of wall matched a cloud ago and little does now, the odometry has slipped
        # or this cloud is distorted. Then doubt the pose by a bad slip, and associate again.
        expected = min(walls.sum(), self._known_wall)  # m²
        self._is_in_doubt = expected > 20.0 and walls[seen].sum() < 0.2 * expected
        if self._is_in_doubt:
            self._slips += 1
            slip = [0.7, 0.7, 0.1, 0.04, 0.04, 0.15]  # m, rad
            self.filter.predict(np.eye(4), np.diag(np.square(slip)))
            landmarks, seen, sightings = self._associate(planes, noises)
        self.filter.update(sightings)
        self.table.frames[self._in_state] = self.filter.landmarks
        self.table.merge(self.filter.pose, planes, self._in_state[landmarks], seen)
        self._matched += len(seen)
        self._known_wall = float(walls[seen].sum())
        return seen

    def _associate(self, planes: Planes, noises: Floats) -> tuple[Ints, Ints, Sightings]:
        """Landmarks and seen planes that pass the tests, widened by the filter's uncertainty."""
        pose = self.filter.pose
        covariances = self.filter.landmark_covariances[:, PLANE, PLANE]
        sigmas = 3.0
        turns = sigmas * np.sqrt(covariances[:, 1, 1] + covariances[:, 2, 2])
        # The offset test applies at each seen plane's centre, where a landmark's tilt adds to it.
        places = se3.apply(
            se3.between(self.filter.landmarks, pose)[:, None], planes.frames[:, :3, 3]
        )
        levers = np.stack([np.ones(places.shape[:2]), places[..., 1], -places[..., 0]], axis=2)
        shifts = sigmas * np.sqrt(((levers @ covariances) * levers).sum(axis=2))
        # A small plane of uncertain tilt would reach for anything far along it, so limit that part.
        max_swing = 1.0  # m
        shifts = np.minimum(shifts, sigmas * np.sqrt(covariances[:, :1, 0]) + max_swing)
        landmarks, seen = self.table.candidates(
            pose, planes, self._in_state, turns[:, None], shifts
        )
        used, sightings = associate(self.filter, landmarks, planes.frames[seen], noises[seen], seen)
        return landmarks[used], seen[used], sightings

    def _limit_state(self) -> None:
        """Drop the planes that were not seen again within 10 m, and apply the state's policy."""
        sightings = np.array(self.table.sightings)[self._in_state]
        ages = self._odometer - np.array(self._entered_at)[self._in_state]
        kept = np.flatnonzero((sightings > 1) | (ages < 10.0))
        policy = self._policy
        if len(kept) >= policy.most:
            kept = np.concatenate([kept[: policy.oldest_kept], kept[-policy.newest_kept :]])
            self._known_wall = 0.0  # or the walls that left would look like a slip
        if len(kept) < len(self._in_state):
            self.filter.keep(kept)
            self._in_state = self._in_state[kept]

    def _augment(self, planes: Planes, noises: Floats, matched: Ints) -> None:
        """Add the unmatched planes. One that lies on a landmark but did not fit would double it,
        so it is left out."""
        pose = self.filter.pose
        exact = np.zeros(1)
        doubtful = self.table.candidates(pose, planes, self._in_state, exact, exact)[1]
        room = self._policy.most - len(self._in_state)
        new = np.setdiff1d(np.arange(len(planes)), np.concatenate([matched, doubtful]))[:room]
        if len(new):
            self.filter.augment(planes.frames[new], noises[new])
            entered = [self.table.add(pose, planes, which) for which in new]
            self._in_state = np.append(self._in_state, entered)
            self._entered_at += [self._odometer] * len(new)
