"""The 3D front end: tracks the robot by registering every cloud to the last few keyframes."""

import cmath
import math
from collections import Counter, deque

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

LOCAL_VIEWS, VIEW_POINTS = 5, 3500
VIEW_SPACING = (10.0, 0.6)  # voxels, rad between the clouds that make the local map
REACH, WIDE_REACH = 4.0, 12.0  # voxels
TRAVEL_NOISE, TURN_NOISE = 0.1, 0.05  # m/√m and rad/√m of odometry; wheels see no bumps
JITTER = np.repeat([0.01, 0.01], 3)  # m, rad a cloud
BLIND_NOISE = np.repeat([0.3, 0.1], 3)  # likewise, of the guess that the motion goes on
POOR_FIT, LOST_FIT = 0.65, 0.5  # of the recent fits
BETTER_FIT = 0.05
OTHER_TURNS = (0.3, -0.3, 0.6, -0.6)  # rad
SLIP = (0.5, 0.3)  # m, rad between the odometry and a match
CRAB_PRIOR, MAX_CRAB = 1.0, 0.8  # m of travel, rad
DRIFT = np.repeat([0.01, 0.002], 3)  # m/√m and rad/√m, of the local map


def drift(path: float) -> Floats:
    """The covariance (6, 6) that the local map gains over a path of metres plus radians."""
    return np.diag(DRIFT**2) * max(path, 0.01)


class CloudMatcher:
    """Poses are in a frame of its own, which starts as the odometry's and drifts slowly."""

    def __init__(self, config: ScanConfig, keyframes: KeyframeConfig) -> None:
        self._use_odometry = config.use_odometry
        self._keyframes = keyframes
        self._views: deque[tuple[Floats, Floats]] = deque(maxlen=LOCAL_VIEWS)  # points, pose
        self._local_map: Surface | None = None  # in the newest view's frame
        self._voxel = 0.0
        self._previous: CloudSweep | None = None
        self._pose = np.eye(4)
        self._keyframe_pose: Floats | None = None
        self._velocity = np.zeros(6)  # a twist a second
        self._middle: tuple[float, Floats] | None = None  # time and pose, halfway through a sweep
        self._covariance = np.zeros((6, 6))  # since the last keyframe, in the robot's frame
        self._usual_fit = 0.0
        self._crab = complex(CRAB_PRIOR)  # its phase is the crab angle; its size, the evidence [m]
        self.counts: Counter[str] = Counter()
        self.sweep: CloudSweep | None = None  # the latest, deskewed

    @property
    def warnings(self) -> list[str]:
        return tracking_warnings(self.counts) + self.mount_warnings

    @property
    def mount_warnings(self) -> list[str]:
        return crab_warnings(cmath.phase(self._crab))

    def process(self, sweep: CloudSweep) -> Estimate:
        motion, noise, by_odometry = self._predict(sweep)
        before, self._pose, self._previous = self._pose, self._pose @ motion, sweep
        self._covariance = self._covariance + np.diag(noise)
        points = self._deskewed(sweep).points
        is_usable = len(points) >= MIN_POINTS
        self.counts["scans_matched_poorly"] += not is_usable
        if is_usable:
            self._follow_scale(points)
        if is_usable and self._local_map:
            self._fuse(self._match(self._local_map, Source(points, self._voxel), before))
            if by_odometry:
                self._judge_odometry(motion, se3.between(before, self._pose))
        self._follow_velocity(sweep)
        self.sweep = self._deskewed(sweep)
        if is_usable:
            self._extend_local_map(self.sweep)
        return Estimate(sweep.stamp, self._pose, self._covariance, self._keyframe(self.sweep))

    def _predict(self, sweep: CloudSweep) -> tuple[Floats, Floats, bool]:
        """The motion since the sweep before, its variances (6,), and whether odometry gave it."""
        now = sweep.odom_from_base
        if self._previous is None:
            return np.eye(4) if now is None else now, JITTER**2, False
        before = self._previous.odom_from_base
        if not self._use_odometry or sweep.odometry_jumped or before is None or now is None:
            self.counts["scans_without_odometry"] += 1
            elapsed = max(sweep.stamp - self._previous.stamp, 0.0)
            return se3.exp(self._velocity * min(elapsed, 5.0)), BLIND_NOISE**2, False
        motion = crabbed(se3.between(before, now), cmath.phase(self._crab))
        noise = np.repeat([TRAVEL_NOISE, TURN_NOISE], 3) ** 2 * sum(extent(motion))
        return motion, JITTER**2 + noise, True

    def _deskewed(self, sweep: CloudSweep) -> CloudSweep:
        """Where odometry has not done it, assume that the latest motion goes on."""
        if sweep.delays is None or not len(sweep.delays):
            return sweep
        span = np.array([sweep.delays.min(), sweep.delays.max()])
        return deskew_cloud(sweep, span, np.outer(span, self._velocity))

    def _follow_scale(self, points: Floats) -> None:
        self._voxel += (0.1 if self._voxel else 1) * (registration.voxel_for(points) - self._voxel)

    def _follow_velocity(self, raw: CloudSweep) -> None:
        """Measure it between the sweeps' middles: a wrong deskewing leaves those in place."""
        delay = 0.0 if raw.delays is None or not len(raw.delays) else float(raw.delays.mean())
        time, middle = raw.stamp + delay, self._pose @ se3.exp(delay * self._velocity)
        if self._middle and time - self._middle[0] > 1e-3:
            self._velocity = se3.log(se3.between(self._middle[1], middle)) / (
                time - self._middle[0]
            )
        self._middle = time, middle
        self._pose = orthonormal(middle @ se3.exp(-delay * self._velocity))

    def _match(self, local_map: Surface, source: Source, before: Floats) -> Registration:
        """From the predicted pose; `before` is the pose at the sweep before."""
        anchor = self._views[-1][1]
        start = se3.between(anchor, self._pose)
        match = register(local_map, source, start, REACH * self._voxel)
        standing = se3.between(anchor, before)
        turned = [start @ se3.from_se2(np.array([0, 0, turn])) for turn in OTHER_TURNS]
        for other_start in (start, standing, *turned):  # a jolt, or odometry gone wrong
            if match.fit >= POOR_FIT * (self._usual_fit or 0.8):
                break
            self.counts["wide_searches"] += 1
            other = register(local_map, source, other_start, WIDE_REACH * self._voxel)
            if other.fit > match.fit + BETTER_FIT:
                match = other
        self.counts["scans_matched_poorly"] += match.fit < LOST_FIT * self._usual_fit
        self._usual_fit += 0.2 * (match.fit - self._usual_fit) if self._usual_fit else match.fit
        return Registration(anchor @ match.pose, match.information, match.fit)

    def _fuse(self, match: Registration) -> None:
        """The prediction stands along the axes that the cloud does not hold."""
        trust = np.linalg.inv(self._covariance)
        gap = steps_of(se3.between(match.pose, self._pose), POSE)
        trust /= max(1.0, float(gap @ trust @ gap) / 6)  # a slip discredits it
        self._covariance = np.linalg.inv(trust + match.information)
        self._pose = match.pose @ displacement(self._covariance @ trust @ gap, POSE)

    def _judge_odometry(self, predicted: Floats, matched: Floats) -> None:
        travel, turn = extent(se3.between(predicted, matched))
        self.counts["odometry_slips"] += travel > SLIP[0] or turn > SLIP[1]
        ours, theirs = complex(*matched[:2, 3]), complex(*predicted[:2, 3])
        aside = cmath.phase(ours * theirs.conjugate())
        if abs(aside) < MAX_CRAB:
            self._crab += cmath.rect(min(abs(ours), abs(theirs)), cmath.phase(self._crab) + aside)

    def _extend_local_map(self, sweep: CloudSweep) -> None:
        if self._views:
            travel, turn = extent(se3.between(self._views[-1][1], self._pose))
            if math.hypot(travel / self._voxel / VIEW_SPACING[0], turn / VIEW_SPACING[1]) < 1:
                return
        view = at_most(voxels.thin(sweep.points, self._voxel), VIEW_POINTS)
        self._views.append((view, self._pose))
        parts = [se3.apply(se3.between(self._pose, pose), points) for points, pose in self._views]
        self._local_map = Surface(voxels.thin(np.concatenate(parts), self._voxel))

    def _keyframe(self, sweep: CloudSweep) -> Keyframe | None:
        if not self._keyframes.is_due(self._keyframe_pose, self._pose):
            return None
        keyframe = Keyframe(self.counts["keyframes"], sweep.compact(), self._pose, self._covariance)
        self.counts["keyframes"] += 1
        self._keyframe_pose, self._covariance = self._pose, np.zeros((6, 6))
        return keyframe
