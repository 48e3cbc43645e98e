"""The front end: tracks the robot by matching every sweep to the last few keyframes."""

import math
from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, invert3
from slam_nodes.frontend.beam_order import BeamOrder
from slam_nodes.frontend.estimate import Estimate
from slam_nodes.geometry import se2
from slam_nodes.maps.surfels import SurfelMap, merge, surfels_of
from slam_nodes.matching.refine import Match, refine
from slam_nodes.matching.search import search
from slam_nodes.sensors.keyframes import Keyframe, KeyframeConfig
from slam_nodes.sensors.scan_input import ScanConfig
from slam_nodes.sensors.sweep import Sweep, deskew

LOCAL_KEYFRAMES = 25
MIN_SURFELS = 20

TRAVEL_NOISE = 0.05  # m/√m of odometry
TURN_NOISE = 0.08  # rad/√rad and rad/√m
JITTER = (0.005, 0.01)  # m, rad a scan: odometry and scans are never quite in step
BLIND_NOISE = (0.03, 0.02, 0.1)  # m, m, rad a scan, of the guess that the motion goes on
SMOOTHING = np.array([0.4, 0.4, 1.0])  # speed changes slowly, the turn rate does not
SLIP = (0.3, 0.3)  # m, rad between the odometry and a match
SKEW = np.diag([0.0, 0.0, 0.0025**2])  # rad²: deskewing is only as good as the odometry

JOLT = 0.1  # m, also at 2 m from the robot
POOR_FIT, LOST_FIT = 0.75, 0.6  # of the usual fit
NEAR_WINDOW, FAR_WINDOW = (0.5, 0.6), (1.2, 1.7)  # m, rad
BETTER_FIT, CLEARLY_BETTER_FIT = 0.03, 0.1
NOVELTY = 0.3  # fit lost per metre of true travel, since new walls are not on the map yet
DOUBT = np.diag(np.square([0.05, 0.05, 0.015]))  # m², m², rad² that a poor fit may hide


@dataclass(frozen=True)
class _Prediction:
    pose: Floats  # (3,)
    trust: Floats  # (3, 3) its information
    from_odometry: bool


def tracking_warnings(counts: Counter[str]) -> list[str]:
    texts = {
        "scans_without_odometry": "had no odometry, and were placed by scan matching alone.",
        "odometry_slips": "disagreed with the odometry, which slips, jumps or lags; "
        "the scans were trusted.",
        "scans_matched_poorly": "fitted the local map poorly; look for a kink in the map.",
    }
    return [f"{counts[k]} scans {text}" for k, text in texts.items() if counts[k]]


class ScanMatcher:
    """Poses are in a frame of its own, which starts as the odometry's and drifts slowly."""

    def __init__(
        self, config: ScanConfig, keyframes: KeyframeConfig, beam_order: BeamOrder | None = None
    ) -> None:
        self._use_odometry = config.use_odometry
        self._keyframes = keyframes
        self._beam_order = beam_order or BeamOrder()
        self._recent: deque[tuple[Floats, Floats]] = deque(maxlen=LOCAL_KEYFRAMES)
        self._local_map: SurfelMap | None = None
        self._previous: Sweep | None = None
        self._pose = np.zeros(3)
        self._motion = np.zeros(3)  # between two sweeps, lately
        self._covariance = np.zeros((3, 3))  # since the last keyframe, in the robot's frame
        self._usual_fit = 0.0
        self._poor_fits = 0  # since the last keyframe
        self.counts: Counter[str] = Counter()
        self.surfels = np.empty((0, 4))  # of the latest sweep

    def process(self, sweep: Sweep) -> Estimate:
        sweep = self._deskewed(sweep)
        self.surfels = surfels_of(sweep)
        if self._local_map is not None:
            prediction = self._predict(sweep)
            match = refine(
                self._local_map, self.surfels, prediction.pose, prediction.pose, prediction.trust
            )
            sweep, match = self._try_reversed(self._local_map, sweep, prediction, match)
            match = self._try_coasting(self._local_map, prediction, match)
            match = self._try_searching(self._local_map, prediction, match)
            self._update(prediction, match)
        elif sweep.odom_from_base is not None:
            self._pose = sweep.odom_from_base
        self._previous = sweep
        return Estimate(sweep.stamp, self._pose, self._covariance + SKEW, self._keyframe(sweep))

    @property
    def warnings(self) -> list[str]:
        return tracking_warnings(self.counts) + self._beam_order.warnings

    def _deskewed(self, sweep: Sweep) -> Sweep:
        if sweep.if_reversed and self._beam_order.is_reversed:
            return sweep.if_reversed()
        if sweep.delays is None or not self._previous or not len(sweep.delays):
            return sweep
        # Odometry has not done it, so assume that the latest motion goes on.
        span = np.array([sweep.delays.min(), sweep.delays.max()])
        period = max(sweep.stamp - self._previous.stamp, abs(span).max(), 1e-9)
        return deskew(sweep, span, np.outer(span / period, self._motion))

    def _predict(self, sweep: Sweep) -> _Prediction:
        before = self._previous.odom_from_base if self._previous else None
        trusted = self._use_odometry and not sweep.odometry_jumped
        if trusted and before is not None and sweep.odom_from_base is not None:
            motion = se2.between(before, sweep.odom_from_base)
            travel, turn = math.hypot(motion[0], motion[1]), abs(motion[2])
            shift = JITTER[0] ** 2 + TRAVEL_NOISE**2 * (travel + 0.2 * turn)
            noise = (shift, shift, JITTER[1] ** 2 + TURN_NOISE**2 * (travel + turn))
        else:
            self.counts["scans_without_odometry"] += 1
            motion, noise, trusted = self._motion, tuple(np.square(BLIND_NOISE)), False
        covariance = self._covariance.copy()
        covariance.flat[::4] += noise
        return _Prediction(se2.compose(self._pose, motion), invert3(covariance), trusted)

    def _try_reversed(
        self, local_map: SurfelMap, sweep: Sweep, prediction: _Prediction, match: Match
    ) -> tuple[Sweep, Match]:
        if sweep.if_reversed and not self._beam_order.is_known:
            other_sweep = sweep.if_reversed()
            surfels = surfels_of(other_sweep)
            other = refine(local_map, surfels, prediction.pose, prediction.pose, prediction.trust)
            if self._beam_order.prefers_reversed(match.fit, other.fit):
                self.surfels = surfels
                return other_sweep, other
        return sweep, match

    def _try_coasting(self, local_map: SurfelMap, prediction: _Prediction, match: Match) -> Match:
        """After a jolt, which may be odometry gone wrong, try the motion as it was."""
        x, y, turn = (se2.between(self._pose, match.pose) - self._motion).tolist()
        if math.hypot(x, y, 2 * turn) <= JOLT:
            return match
        coasting = se2.compose(self._pose, self._motion)
        other = refine(local_map, self.surfels, coasting, coasting, prediction.trust)
        return self._better(match, other, BETTER_FIT)

    def _try_searching(self, local_map: SurfelMap, prediction: _Prediction, match: Match) -> Match:
        for centre, window in ((prediction.pose, NEAR_WINDOW), (self._pose, FAR_WINDOW)):
            if match.fit >= POOR_FIT * self._usual_fit:
                break
            self.counts["wide_searches"] += 1
            bar = max(match.fit + CLEARLY_BETTER_FIT, LOST_FIT * self._usual_fit)
            found = search(local_map.surfels, self.surfels, centre, *window, bar)
            if found and not (found.ambiguous and window is FAR_WINDOW):
                other = refine(local_map, self.surfels, found.pose, found.pose, prediction.trust)
                match = self._better(match, other, bar - match.fit)
        return match

    def _better(self, match: Match, other: Match, margin: float) -> Match:
        """Staying behind always overlaps the map more, so that alone must not win."""
        steps = (se2.between(self._pose, one.pose) for one in (match, other))
        ours, theirs = (math.hypot(x, y, turn / 2) for x, y, turn in steps)
        handicap = NOVELTY * min(max(ours - theirs, 0.0), 1.0)
        return other if other.fit > match.fit + margin + handicap else match

    def _update(self, prediction: _Prediction, match: Match) -> None:
        self._motion = self._motion + SMOOTHING * (
            se2.between(self._pose, match.pose) - self._motion
        )
        self._pose, self._covariance = match.pose, invert3(prediction.trust + match.information)
        self._poor_fits += match.fit < POOR_FIT * self._usual_fit
        self.counts["scans_matched_poorly"] += match.fit < LOST_FIT * self._usual_fit
        self._usual_fit += 0.05 * (match.fit - self._usual_fit) if self._usual_fit else match.fit
        x, y, turn = (match.pose - prediction.pose).tolist()
        if prediction.from_odometry and (
            math.hypot(x, y) > SLIP[0] or abs(se2.wrap(turn)) > SLIP[1]
        ):
            self.counts["odometry_slips"] += 1

    def _keyframe(self, sweep: Sweep) -> Keyframe | None:
        last = self._recent[-1] if self._recent else None
        # A lidar that is spinning up sees next to nothing, and its first view would stay alone.
        fills_a_blank = last is not None and 3 * len(last[0]) + MIN_SURFELS < len(self.surfels)
        if not fills_a_blank and not self._keyframes.is_due(last[1] if last else None, self._pose):
            return None
        covariance = self._covariance + SKEW + self._poor_fits * DOUBT
        keyframe = Keyframe(self.counts["keyframes"], sweep, self._pose, covariance)
        self.counts["keyframes"] += 1
        self._covariance, self._poor_fits = np.zeros((3, 3)), 0
        self._recent.append((self.surfels, self._pose))
        parts, poses = zip(*self._recent, strict=True)
        self._local_map = merge(parts, np.array(poses))
        return keyframe
