"""The front end: tracks the robot by matching every sweep to the last few keyframes."""

import math
from collections import Counter, deque

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.geometry import se2
from slam_nodes.maps.surfels import SurfelMap, merge, surfels_of
from slam_nodes.matching.refine import Match, refine
from slam_nodes.matching.search import search
from slam_nodes.pipelines.estimate import Estimate
from slam_nodes.sensors.keyframes import Keyframe, KeyframeConfig
from slam_nodes.sensors.scan_input import ScanConfig
from slam_nodes.sensors.sweep import Sweep, deskew

LOCAL_KEYFRAMES = 25
TRAVEL_NOISE = 0.05  # m/√m of odometry
TURN_NOISE = 0.08  # rad/√rad and rad/√m
JITTER = (0.005, 0.005, 0.01)  # m, m, rad a scan: odometry and scans are never quite in step
BLIND_NOISE = (0.03, 0.02, 0.1)  # m, m, rad a scan, of the guess that the motion goes on
SMOOTHING = np.array([0.4, 0.4, 1.0])  # speed changes slowly, the turn rate does not
DOUBT = np.diag(np.square([0.05, 0.05, 0.015]))  # m², m², rad² that a poor fit may hide
SECOND_GUESS_GAP = 0.1  # m, also at 2 m from the robot
POOR_FIT = 0.75  # of the recent fits
LOST_FIT = 0.6
SLIP = (0.3, 0.3)  # m, rad between the odometry and a match
NEAR_WINDOW, FAR_WINDOW = (0.5, 0.6), (1.2, 1.7)  # m, rad
BETTER_FIT = 0.03
CLEARLY_BETTER_FIT = 0.1


class ScanMatcher:
    """Poses are in a frame of its own, which starts as the odometry's and drifts slowly."""

    def __init__(self, config: ScanConfig, keyframes: KeyframeConfig) -> None:
        self._use_odometry = config.use_odometry
        self._keyframes = keyframes
        self._recent: deque[tuple[Floats, Floats]] = deque(maxlen=LOCAL_KEYFRAMES)
        self._local_map: SurfelMap | None = None
        self._previous: Sweep | None = None
        self._pose = np.zeros(3)
        self._motion = np.zeros(3)  # between two sweeps, lately
        self._covariance = np.zeros((3, 3))  # since the last keyframe, in the robot's frame
        self._usual_fit = 0.0
        self._poor_fits = 0  # since the last keyframe
        self._has_odometry = False
        self.counts: Counter[str] = Counter()
        self.surfels = np.empty((0, 4))  # of the latest sweep

    def process(self, sweep: Sweep) -> Estimate:
        motion, noise = self._predict(sweep)
        sweep = self._deskewed(sweep)
        self.surfels = surfels_of(sweep)
        if self._local_map is None:
            self._pose = np.zeros(3) if sweep.odom_from_base is None else sweep.odom_from_base
        else:
            trust = np.linalg.inv(self._covariance + np.diag(noise))
            match = self._match(self._local_map, motion, trust)
            self._motion += SMOOTHING * (se2.between(self._pose, match.pose) - self._motion)
            self._pose = match.pose
            self._covariance = np.linalg.inv(trust + match.information)
        self._previous = sweep
        return Estimate(sweep.stamp, self._pose, self._covariance, self._keyframe(sweep))

    @property
    def warnings(self) -> list[str]:
        texts = {
            "scans_without_odometry": "had no odometry, and were placed by scan matching alone.",
            "odometry_slips": "disagreed with the odometry, which slips, jumps or lags; "
            "the scans were trusted.",
            "scans_matched_poorly": "fitted the local map poorly; look for a kink in the map.",
        }
        return [f"{self.counts[k]} scans {text}" for k, text in texts.items() if self.counts[k]]

    def _predict(self, sweep: Sweep) -> tuple[Floats, Floats]:
        """The expected motion (3,) since the sweep before, and its variances (3,)."""
        before = self._previous.odom_from_base if self._previous else None
        self._has_odometry = False
        trusted = self._use_odometry and not sweep.odometry_jumped
        if not trusted or before is None or sweep.odom_from_base is None:
            self.counts["scans_without_odometry"] += self._previous is not None
            return self._motion.copy(), np.square(BLIND_NOISE)
        self._has_odometry = True
        motion = se2.between(before, sweep.odom_from_base)
        travel, turn = math.hypot(motion[0], motion[1]), abs(motion[2])
        shift = JITTER[0] ** 2 + TRAVEL_NOISE**2 * (travel + 0.2 * turn)
        return motion, np.array([shift, shift, JITTER[2] ** 2 + TURN_NOISE**2 * (travel + turn)])

    def _deskewed(self, sweep: Sweep) -> Sweep:
        """Where odometry has not done it, assume that the latest motion goes on."""
        if sweep.delays is None or not self._previous or not len(sweep.delays):
            return sweep
        span = np.array([sweep.delays.min(), sweep.delays.max()])
        period = max(sweep.stamp - self._previous.stamp, abs(span).max(), 1e-9)
        return deskew(sweep, span, np.outer(span / period, self._motion))

    def _match(self, local_map: SurfelMap, motion: Floats, trust: Floats) -> Match:
        expected = se2.compose(self._pose, motion)
        match = refine(local_map, self.surfels, expected, expected, trust)
        x, y, turn = (se2.between(self._pose, match.pose) - self._motion).tolist()
        if math.hypot(x, y, 2 * turn) > SECOND_GUESS_GAP:  # a jolt, or odometry gone wrong
            coasting = se2.compose(self._pose, self._motion)
            other = refine(local_map, self.surfels, coasting, coasting, trust)
            if other.fit > match.fit + BETTER_FIT:
                match = other
        for centre, window in ((expected, NEAR_WINDOW), (self._pose, FAR_WINDOW)):
            if match.fit >= POOR_FIT * self._usual_fit:
                break
            self.counts["wide_searches"] += 1
            bar = max(match.fit + CLEARLY_BETTER_FIT, LOST_FIT * self._usual_fit)
            found = search(local_map.surfels, self.surfels, centre, *window, bar)
            if found and not (found.ambiguous and window is FAR_WINDOW):
                other = refine(local_map, self.surfels, found.pose, found.pose, trust)
                if other.fit > bar:
                    match = other
        self._poor_fits += match.fit < POOR_FIT * self._usual_fit
        self._usual_fit += 0.05 * (match.fit - self._usual_fit) if self._usual_fit else match.fit
        self.counts["scans_matched_poorly"] += match.fit < LOST_FIT * self._usual_fit
        off = se2.between(expected, match.pose)
        if self._has_odometry and (math.hypot(off[0], off[1]) > SLIP[0] or abs(off[2]) > SLIP[1]):
            self.counts["odometry_slips"] += 1
        return match

    def _keyframe(self, sweep: Sweep) -> Keyframe | None:
        if not self._keyframes.is_due(self._recent[-1][1] if self._recent else None, self._pose):
            return None
        covariance = self._covariance + self._poor_fits * DOUBT
        keyframe = Keyframe(self.counts["keyframes"], sweep, self._pose, covariance)
        self.counts["keyframes"] += 1
        self._covariance, self._poor_fits = np.zeros((3, 3)), 0
        self._recent.append((self.surfels, self._pose))
        parts, poses = zip(*self._recent, strict=True)
        self._local_map = merge(parts, np.array(poses))
        return keyframe
