"""The 3D front end: tracks the robot by registering every cloud to the last few keyframes."""

import cmath
import math
from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, at_most
from slam_nodes.filters.odometry_bias import crab_warnings, crabbed
from slam_nodes.frontend.estimate import Estimate
from slam_nodes.frontend.scan_matcher import tracking_warnings
from slam_nodes.geometry import se3, voxels
from slam_nodes.geometry.plane_frames import POSE, displacement, orthonormal, steps_of
from slam_nodes.geometry.spatial_poses import extent
from slam_nodes.matching import registration
from slam_nodes.matching.registration import MIN_POINTS, Registration, Source, Surface, register
from slam_nodes.sensors.cloud_input import CloudSweep, deskew_cloud
from slam_nodes.sensors.keyframes import Keyframe, KeyframeConfig
from slam_nodes.sensors.scan_input import ScanConfig

# Standard deviations [m, rad] a cloud of the guess, without odometry, that the motion goes on.
BLIND_NOISE = np.repeat([0.3, 0.1], 3)


def drift(path: float) -> Floats:
    """The covariance (6, 6) that the local map gains over a path of metres plus radians."""
    rates = np.repeat([0.01, 0.002], 3)  # m/√m and rad/√m
    return np.diag(rates**2) * max(path, 0.01)


@dataclass(frozen=True)
class _Prediction:
    """The motion expected since the cloud before."""

    motion: Floats  # (4, 4)
    variances: Floats  # (6,) m², rad²
    from_odometry: bool


@dataclass(frozen=True)
class _View:
    """A cloud as the local map holds it."""

    points: Floats  # (N, 3) m in the base's frame
    tracking_from_base: Floats  # (4, 4)


@dataclass(frozen=True)
class _Middle:
    """The robot halfway through a sweep."""

    time: float  # s
    tracking_from_base: Floats  # (4, 4)


class CloudMatcher:
    """Tracks a robot with a 3D lidar, and chooses its keyframes.

    Poses are in the tracking frame, which starts as the odometry's and drifts slowly.
    A match's fit is the share of the cloud that lies on the local map.
    """

    def __init__(self, config: ScanConfig, keyframes: KeyframeConfig) -> None:
        self._use_odometry = config.use_odometry
        self._keyframes = keyframes
        self._views: deque[_View] = deque(maxlen=5)  # the clouds that make the local map
        self._local_map: Surface | None = None  # in the newest view's frame
        self._voxel = 0.0  # m; it follows the size of the scene, and scales all distances here
        self._previous: CloudSweep | None = None
        self._pose = np.eye(4)
        self._keyframe_pose: Floats | None = None
        self._velocity = np.zeros(6)  # a twist a second
        self._middle: _Middle | None = None  # of the sweep before
        self._covariance = np.zeros((6, 6))  # since the last keyframe, in the robot's frame
        self._usual_fit = 0.0  # a running mean
        # The phase is the crab angle, from the odometry's travel to the true one, and the size is
        # the travel [m] that shows it. One metre at no angle keeps the first steps from swaying it.
        self._crab = complex(1.0)
        self.counts: Counter[str] = Counter()
        self.sweep: CloudSweep | None = None  # the latest, deskewed

    @property
    def warnings(self) -> list[str]:
        return tracking_warnings(self.counts) + self.mount_warnings

    @property
    def mount_warnings(self) -> list[str]:
        return crab_warnings(cmath.phase(self._crab))

    def process(self, sweep: CloudSweep) -> Estimate:
        prediction = self._predict(sweep)
        before = self._pose
        self._pose = before @ prediction.motion
        self._covariance = self._covariance + np.diag(prediction.variances)
        self._previous = sweep
        points = self._deskewed(sweep).points
        is_usable = len(points) >= MIN_POINTS
        self.counts["scans_matched_poorly"] += not is_usable
        if is_usable:
            self._follow_scale(points)
        if is_usable and self._local_map:
            self._fuse(self._match(self._local_map, Source(points, self._voxel), before))
            if prediction.from_odometry:
                self._judge_odometry(prediction.motion, se3.between(before, self._pose))
        self._follow_velocity(sweep)
        self.sweep = self._deskewed(sweep)
        if is_usable:
            self._extend_local_map(self.sweep)
        return Estimate(sweep.stamp, self._pose, self._covariance, self._keyframe(self.sweep))

    def _predict(self, sweep: CloudSweep) -> _Prediction:
        now = sweep.odom_from_base
        jitter = np.full(6, 0.01)  # m, rad: odometry and clouds are never quite in step
        if self._previous is None:
            return _Prediction(np.eye(4) if now is None else now, jitter**2, from_odometry=False)
        before = self._previous.odom_from_base
        if not self._use_odometry or sweep.odometry_jumped or before is None or now is None:
            self.counts["scans_without_odometry"] += 1
            elapsed = max(sweep.stamp - self._previous.stamp, 0.0)
            motion = se3.exp(self._velocity * min(elapsed, 5.0))
            return _Prediction(motion, BLIND_NOISE**2, from_odometry=False)
        motion = crabbed(se3.between(before, now), cmath.phase(self._crab))
        rates = np.repeat([0.1, 0.05], 3)  # m/√m and rad/√m; high, since wheels sense no bumps
        return _Prediction(motion, jitter**2 + rates**2 * sum(extent(motion)), from_odometry=True)

    def _deskewed(self, sweep: CloudSweep) -> CloudSweep:
        """Where odometry has not done it, assume that the latest motion goes on."""
        if sweep.delays is None or not len(sweep.delays):
            return sweep
        span = np.array([sweep.delays.min(), sweep.delays.max()])
        return deskew_cloud(sweep, span, np.outer(span, self._velocity))

    def _follow_scale(self, points: Floats) -> None:
        self._voxel += (0.1 if self._voxel else 1) * (registration.voxel_for(points) - self._voxel)

    def _follow_velocity(self, raw: CloudSweep) -> None:
        """Deskewing by a wrong velocity shifts the pose at the stamp, which would spoil the next
        velocity. So measure it between the sweeps' middles, which stay in place."""
        delay = 0.0 if raw.delays is None or not len(raw.delays) else float(raw.delays.mean())
        middle = _Middle(raw.stamp + delay, self._pose @ se3.exp(delay * self._velocity))
        if self._middle and (elapsed := middle.time - self._middle.time) > 1e-3:
            motion = se3.between(self._middle.tracking_from_base, middle.tracking_from_base)
            self._velocity = se3.log(motion) / elapsed
        self._middle = middle
        self._pose = orthonormal(middle.tracking_from_base @ se3.exp(-delay * self._velocity))

    def _match(self, local_map: Surface, source: Source, before: Floats) -> Registration:
        """Register from the predicted pose; `before` (4, 4) is the pose at the sweep before.

        After a jolt or a fault of the odometry that fits poorly. Then pair points from farther
        apart, and start also from standing still and from turns to each side.
        """
        tracking_from_view = self._views[-1].tracking_from_base
        start = se3.between(tracking_from_view, self._pose)
        match = register(local_map, source, start, 4.0 * self._voxel)
        standing = se3.between(tracking_from_view, before)
        turned = [start @ se3.from_se2(np.array([0, 0, turn])) for turn in (0.3, -0.3, 0.6, -0.6)]
        good_fit = 0.65 * (self._usual_fit or 0.8)
        for other_start in (start, standing, *turned):
            if match.fit >= good_fit:
                break
            self.counts["wide_searches"] += 1
            other = register(local_map, source, other_start, 12.0 * self._voxel)
            if other.fit > match.fit + 0.05:
                match = other
        self.counts["scans_matched_poorly"] += match.fit < 0.5 * self._usual_fit
        self._usual_fit += 0.2 * (match.fit - self._usual_fit) if self._usual_fit else match.fit
        return Registration(tracking_from_view @ match.pose, match.information, match.fit)

    def _fuse(self, match: Registration) -> None:
        """A corridor's cloud leaves some axes open, so weigh the match against the prediction."""
        trust = np.linalg.inv(self._covariance)
        gap = steps_of(se3.between(match.pose, self._pose), POSE)
        trust /= max(1.0, float(gap @ trust @ gap) / 6)  # less, if the prediction was far off
        self._covariance = np.linalg.inv(trust + match.information)
        self._pose = match.pose @ displacement(self._covariance @ trust @ gap, POSE)

    def _judge_odometry(self, predicted: Floats, matched: Floats) -> None:
        """Count slips and learn the crab angle, from one motion (4, 4) measured both ways."""
        travel, turn = extent(se3.between(predicted, matched))
        self.counts["odometry_slips"] += travel > 0.5 or turn > 0.3  # m, rad
        by_match = complex(*matched[:2, 3])
        by_odometry = complex(*predicted[:2, 3])
        aside = cmath.phase(by_match * by_odometry.conjugate())
        if abs(aside) < 0.8:  # rad; more is a slip, and says nothing of the mount
            evidence = min(abs(by_match), abs(by_odometry))
            self._crab += cmath.rect(evidence, cmath.phase(self._crab) + aside)

    def _extend_local_map(self, sweep: CloudSweep) -> None:
        """Add the cloud, if it is about 10 voxels or 0.6 rad from the latest view."""
        if self._views:
            travel, turn = extent(se3.between(self._views[-1].tracking_from_base, self._pose))
            if math.hypot(travel / self._voxel / 10.0, turn / 0.6) < 1:
                return
        points = at_most(voxels.thin(sweep.points, self._voxel), 3500)  # bounds a match's cost
        self._views.append(_View(points, self._pose))
        parts = [
            se3.apply(se3.between(self._pose, view.tracking_from_base), view.points)
            for view in self._views
        ]
        self._local_map = Surface(voxels.thin(np.concatenate(parts), self._voxel))

    def _keyframe(self, sweep: CloudSweep) -> Keyframe | None:
        if not self._keyframes.is_due(self._keyframe_pose, self._pose):
            return None
        keyframe = Keyframe(self.counts["keyframes"], sweep.compact(), self._pose, self._covariance)
        self.counts["keyframes"] += 1
        self._keyframe_pose = self._pose
        self._covariance = np.zeros((6, 6))
        return keyframe
