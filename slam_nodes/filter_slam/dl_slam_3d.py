"""The stage of 3D DL-SLAM (Lee et al., sections 3 and 4.2)."""

import math

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.features.direction_frames import direction_frames, facing
from slam_nodes.features.directions import Directions
from slam_nodes.filter_slam.dl_slam_2d import TRAVEL_VARIANCE, DlSlamConfig
from slam_nodes.filter_slam.filter_track import FilterTrack
from slam_nodes.filters.direction_association import (
    Candidates,
    DistinctnessMonitor,
    nearest_direction,
)
from slam_nodes.filters.joint_association import associate
from slam_nodes.filters.sample_sets import unscented
from slam_nodes.filters.sampling_filter import SamplingFilter
from slam_nodes.frontend.cloud_motion import Step
from slam_nodes.frontend.estimate import Estimate
from slam_nodes.geometry import se3
from slam_nodes.geometry.plane_frames import DIRECTION, ROTATION
from slam_nodes.sensors.keyframes import KeyframeConfig


class SpatialDlSlam:
    """Dead reckoning in space, with the directions of walls and floors to hold the rotation."""

    def __init__(self, config: DlSlamConfig, keyframes: KeyframeConfig) -> None:
        self._gap = math.radians(config.min_direction_gap_deg)
        self._turn_variance = math.radians(config.turn_noise_per_scan_deg) ** 2
        self._filter = SamplingFilter(ROTATION, DIRECTION, unscented)
        self._candidates = Candidates()
        self.distinctness = DistinctnessMonitor(self._gap)
        self.track = FilterTrack(keyframes)
        self._position = np.zeros(3)
        self._position_variance = 0.0
        self._travel_since_keyframe = 0.0  # m
        self._shift_covariance = np.zeros((3, 3))  # of the steps since then, in the base's frame
        self._has_started = False  # the first step is the pose to start from, and no travel

    @property
    def landmarks(self) -> list[Floats]:
        """Unit normals (3,) in the map frame."""
        return list(self._filter.landmarks[:, :3, 2])

    @property
    def warnings(self) -> list[str]:
        """Why the result should not be trusted."""
        problem = self.distinctness.problem
        return [f"{problem}, so DL-SLAM's map is unreliable here; use slam3d."] if problem else []

    @property
    def counts(self) -> dict[str, float]:
        return {
            "landmarks": len(self._filter.landmarks),
            "share_of_path_with_confusing_directions": self.distinctness.confusing_share,
        }

    def process(self, step: Step, directions: Directions | None) -> Estimate:
        shift = step.motion[:3, 3]
        turn = step.motion[:3, :3]
        travel = float(np.linalg.norm(shift)) if self._has_started else 0.0
        self._has_started = True
        self._candidates.advance(travel)
        noise = self._noise(step, travel)
        before = self._filter.pose[:3, :3]
        self._filter.predict(se3.from_position_rotation(np.zeros(3), turn), noise[3:, 3:])
        if directions:
            # A ramp or a stair is close to the floor's direction, but too small to confuse it.
            major = directions.weights >= 0.5 * directions.weights.max(initial=0)
            self.distinctness.observe(list(directions.normals[major]), travel)
            out_of_square = math.radians(0.3)  # between the real walls of one direction
            frames, noises = direction_frames(directions, out_of_square)
            self._update(frames, noises)
            self._augment(frames, noises)
        rotation = self._filter.pose[:3, :3]
        # The rotation's error grew during the step, so half of the correction applies to it.
        self._position = self._position + (before @ shift + rotation @ turn.T @ shift) / 2
        pose = se3.from_position_rotation(self._position, rotation)
        self._travel_since_keyframe += travel
        self._shift_covariance = turn.T @ self._shift_covariance @ turn + noise[:3, :3]
        estimate = self.track.estimate(
            step.sweep, pose, self._grow_covariance(travel), self._step_covariance()
        )
        if estimate.keyframe:
            self._filter.mark()
            self._travel_since_keyframe = 0.0
            self._shift_covariance = np.zeros((3, 3))
        return estimate

    def _step_covariance(self) -> Floats:
        """(6, 6) of the motion since the latest keyframe. An error of rotation bends its travel."""
        covariance = np.zeros((6, 6))
        covariance[3:, 3:] = self._filter.step_covariance
        bending = self._travel_since_keyframe**2 * covariance.trace() / 3
        covariance[:3, :3] = self._shift_covariance + bending * np.eye(3)
        return covariance

    def _noise(self, step: Step, travel: float) -> Floats:
        """The covariance (6, 6) of the motion."""
        if step.covariance is not None:
            # Registration states its usual error, but now and then turns by 0.01 rad too much.
            return step.covariance + np.diag(np.repeat([0.0, 0.01], 3) ** 2)
        return np.diag(np.repeat([travel * TRAVEL_VARIANCE, self._turn_variance], 3))

    def _update(self, frames: Floats, noises: Floats) -> None:
        """Algorithm 2, on directions as frames (K, 4, 4) with covariances (K, 2, 2)."""
        expected = self._filter.landmarks[:, :3, 2] @ self._filter.pose[:3, :3]
        is_near = abs(expected @ frames[:, :3, 2].T) > math.cos(self._gap / 2)
        landmarks, seen = np.nonzero(is_near)
        paired = facing(frames[seen], noises[seen], expected[landmarks])
        self._filter.update(associate(self._filter, landmarks, *paired, exclusive=landmarks)[1])

    def _augment(self, frames: Floats, noises: Floats) -> None:
        """Add the new directions that have lasted. The first two fix the rotation, so they cannot
        wait to be confirmed."""
        for frame, noise in zip(frames, noises, strict=True):
            in_map = self._filter.pose[:3, :3] @ frame[:3, 2]
            known = self.landmarks
            is_new = nearest_direction(in_map, known)[1] > self._gap
            if is_new and (len(known) < 2 or self._candidates.confirms(in_map)):
                self._filter.augment(frame[None], noise[None])

    def _grow_covariance(self, travel: float) -> Floats:
        """The pose's covariance (6, 6). Nothing corrects the position, so its part only grows."""
        covariance = np.zeros((6, 6))
        covariance[3:, 3:] = self._filter.pose_covariance
        self._position_variance += travel * (TRAVEL_VARIANCE + travel * covariance.trace())
        covariance[:3, :3] = self._position_variance * np.eye(3)
        return covariance
