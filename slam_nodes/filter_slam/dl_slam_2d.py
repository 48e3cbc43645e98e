"""The stage of 2D DL-SLAM (Lee et al., sections 3 and 4.1)."""

import math
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.features.directions import Directions
from slam_nodes.filters.direction_association import (
    Candidates,
    DistinctnessMonitor,
    nearest_direction,
)
from slam_nodes.filters.direction_filter import DirectionFilter
from slam_nodes.frontend.estimate import Estimate
from slam_nodes.geometry import se2
from slam_nodes.sensors.keyframes import Keyframe, KeyframeConfig
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.settings import Config, setting

# Follows the sentence that says why there is no odometry.
NEEDS_ODOMETRY = "dl_slam cannot run without it; provide odometry, or use the pipeline slam2d."
# The variance [m²] that a metre of odometry adds to the position. It changes no pose.
TRAVEL_VARIANCE = 0.05**2


@dataclass(frozen=True)
class DlSlamConfig(Config):
    """The settings of DL-SLAM's filter, in 2D and in 3D."""

    turn_noise_per_scan_deg: float = setting(
        5.0, "Standard deviation of the odometry's turn between two scans.", "°", (0.001, 45)
    )
    min_direction_gap_deg: float = setting(
        35.0, "Least angle between two of the building's directions (the paper's α).", "°", (2, 90)
    )


@dataclass(frozen=True)
class _Sighting:
    """A direction as the robot sees it."""

    angle: float  # rad in the base's frame
    variance: float  # rad²

    @staticmethod
    def of_walls(angle: float, variance: float, length: float) -> "_Sighting":
        """Real walls are less straight than lidars are precise, so add 1.5° for a metre of wall."""
        return _Sighting(angle, variance + math.radians(1.5) ** 2 / length)


class DlSlam:
    """Dead reckoning in the plane, with the walls' directions as a compass."""

    def __init__(self, config: DlSlamConfig, keyframes: KeyframeConfig) -> None:
        self._gap = math.radians(config.min_direction_gap_deg)
        self._turn_variance = math.radians(config.turn_noise_per_scan_deg) ** 2
        self._keyframes = keyframes
        self._filter = DirectionFilter(0.0)
        self._candidates = Candidates()
        self.distinctness = DistinctnessMonitor(self._gap)
        self.keyframe_poses: list[Floats] = []
        self._odometry: Floats | None = None
        self._pose = np.zeros(3)
        self._position_variance = 0.0
        self._travel_since_keyframe = 0.0  # m

    @property
    def landmarks(self) -> list[float]:
        """Angles [rad] of the wall normals in the map frame."""
        return self._filter.directions

    def process(self, sweep: Sweep, directions: Directions | None) -> Estimate | None:
        """None for a sweep without odometry."""
        if sweep.odom_from_base is None:
            return None
        seen = directions.planar() if directions else []
        motion = self._predict(sweep.odom_from_base, sweep.odometry_jumped)
        travel = math.hypot(motion[0], motion[1])
        self._candidates.advance(travel)
        self.distinctness.observe([angle for angle, _, _ in seen], travel)

        predicted_heading = self._filter.heading
        self._correct([_Sighting.of_walls(*direction) for direction in seen])
        self._dead_reckon(motion, se2.wrap(self._filter.heading - predicted_heading))
        return self._estimate(sweep, travel)

    def _dead_reckon(self, motion: Floats, correction: float) -> None:
        """The heading's error grew during the step, so half of its correction applies to it."""
        self._pose[2] += correction / 2
        self._pose = se2.compose(self._pose, motion)
        self._pose[2] = self._filter.heading

    def _predict(self, odometry: Floats, has_jumped: bool) -> Floats:
        """Turn by the odometry, and return its motion since the sweep before."""
        if self._odometry is None:
            self._pose = odometry.copy()
            self._odometry = odometry
            self._filter = DirectionFilter(float(odometry[2]))
            return np.zeros(3)
        motion = np.zeros(3) if has_jumped else se2.between(self._odometry, odometry)
        self._odometry = odometry
        self._filter.predict(float(motion[2]), self._turn_variance)
        return motion

    def _correct(self, seen: list[_Sighting]) -> None:
        """The paper's algorithm 2. A landmark takes its nearest direction only."""
        pairings = []
        for one in seen:
            landmark, gap = nearest_direction(self._filter.heading + one.angle, self.landmarks)
            pairings.append((landmark, gap, one))
        updated = set()
        for landmark, gap, one in sorted(pairings, key=lambda pairing: pairing[:2]):
            if gap < self._gap / 2 and landmark not in updated:
                self._filter.update(landmark, one.angle, one.variance)
                updated.add(landmark)
        for one in seen:
            in_map = self._filter.heading + one.angle
            is_new = nearest_direction(in_map, self.landmarks)[1] > self._gap
            # The very first direction anchors the heading, so it cannot wait to be confirmed.
            if is_new and (not self.landmarks or self._candidates.confirms(in_map)):
                self._filter.augment(one.angle, one.variance)

    def _estimate(self, sweep: Sweep, travel: float) -> Estimate:
        heading_variance = min(float(self._filter.covariance[0, 0]), math.pi**2)
        self._position_variance += travel * (TRAVEL_VARIANCE + travel * heading_variance)
        covariance = np.diag([self._position_variance, self._position_variance, heading_variance])
        self._travel_since_keyframe += travel
        pose = self._pose.copy()
        return Estimate(sweep.stamp, pose, covariance, self._keyframe(sweep, pose))

    def _keyframe(self, sweep: Sweep, pose: Floats) -> Keyframe | None:
        last = self.keyframe_poses[-1] if self.keyframe_poses else pose
        if self.keyframe_poses and not self._keyframes.is_due(last, pose):
            return None
        turn_variance = min(self._filter.mark(), math.pi**2)
        travel = self._travel_since_keyframe
        turn = abs(se2.wrap(pose[2] - last[2]))  # wheels also slip when they turn on the spot
        shift_variance = (travel + turn) * TRAVEL_VARIANCE + travel**2 * turn_variance
        covariance = np.diag([shift_variance, shift_variance, turn_variance])
        self._travel_since_keyframe = 0.0
        self.keyframe_poses.append(pose)
        return Keyframe(len(self.keyframe_poses) - 1, sweep, pose, covariance)

    @property
    def warnings(self) -> list[str]:
        """Why the result should not be trusted."""
        problem = self.distinctness.problem
        remedy = "so DL-SLAM's map is unreliable here; use the pipeline slam2d"
        return [f"{problem}, {remedy}."] if problem else []
