"""The stage behind `localize`: the particle filter, sharpened by matching each scan to the map."""

from collections import Counter

import numpy as np

from slam_nodes.arrays import Floats, invert3
from slam_nodes.frontend.estimate import Estimate
from slam_nodes.frontend.scan_matcher import ScanMatcher
from slam_nodes.geometry import se2
from slam_nodes.localization.plan_localizer import PlanConfig, PlanLocalizer, require_on_plan
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.matching.global_search import is_same_place
from slam_nodes.matching.refine import Match, refine
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.sensors.scan_input import ScanConfig
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.settings import Values

EXACT_FIT = 0.4  # share of a scan on the map's walls, from which the map counts as exact there
BETTER_FIT = 0.05
RESTLESS_PERIOD = 0.5  # s between updates of a standing robot that does not fit the map
TRUST = np.diag(1 / np.square([0.05, 0.05, 0.02]))  # in the pose carried on from the last scan
MAP_ERROR = np.diag(np.square([0.02, 0.02, 0.005]))  # m², m², rad²


class MapTracker:
    def __init__(self, values: Values, plan: FloorPlan) -> None:
        self._matcher = ScanMatcher(ScanConfig.pick(values), KeyframeConfig.pick(values))
        self.localizer = PlanLocalizer(PlanConfig.pick(values), plan, may_jump=True)
        self.map_from_tracking = np.zeros(3)
        self._covariance = np.eye(3)  # the filter's, in the robot's frame
        self.tracked = np.zeros(3)  # the latest scan's pose by the scan matcher
        self._updated_at = -np.inf
        self._fit = 0.0
        self._told: tuple[FloorPlan, Floats | None, Floats | None] | None = None
        self._counts: Counter[str] = Counter()

    @property
    def counts(self) -> dict[str, int]:
        return {**self._matcher.counts, **self.localizer.counts, **self._counts}

    @property
    def warnings(self) -> list[str]:
        return self._matcher.warnings

    def place(self, plan: FloorPlan, pose: Floats | None, covariance: Floats | None) -> None:
        """Start anew at the next scan: in this plan, from this pose or from none."""
        if pose is not None:
            require_on_plan(pose, plan)
        self._told = plan, pose, covariance

    def process(self, sweep: Sweep) -> Estimate:
        tracked = self._matcher.process(sweep)
        self.tracked = tracked.pose
        pose = se2.compose(self.map_from_tracking, tracked.pose)
        match = self._match(pose)
        if tracked.keyframe or self._told or self._is_restless(sweep.stamp):
            self._updated_at = sweep.stamp
            pose = self._filtered()
            match = self._better(match, pose)
        pose, covariance = self._sharpened(pose, match)
        self.map_from_tracking = se2.compose(pose, se2.inverse(tracked.pose))
        return Estimate(sweep.stamp, pose, covariance)

    def _is_restless(self, stamp: float) -> bool:
        is_in_doubt = self._fit < EXACT_FIT or not self.localizer.is_sure
        return is_in_doubt and abs(stamp - self._updated_at) > RESTLESS_PERIOD

    def _better(self, match: Match, filtered: Floats) -> Match:
        """The match carried on from the last scan stands, unless the filter knows better."""
        other = self._match(filtered)
        is_better = other.fit > match.fit + BETTER_FIT or not is_same_place(filtered, match.pose)
        return other if is_better else match

    def _sharpened(self, pose: Floats, match: Match) -> tuple[Floats, Floats]:
        """The pose and its covariance: by the match, where the map is exact."""
        self._fit, is_sure = match.fit, self.localizer.is_sure
        self._counts["scans_refined"] += match.fit >= EXACT_FIT
        self._counts["scans_not_located"] += not is_sure
        if match.fit < EXACT_FIT:
            return pose, self._covariance
        fused = invert3(invert3(self._covariance + MAP_ERROR) + match.information) + MAP_ERROR
        return match.pose, fused if is_sure else self._covariance

    def _filtered(self) -> Floats:
        self.localizer.process(self._matcher.surfels, self.tracked)
        if self._told:
            self.localizer.restart(*self._told)
            self._told = None
        pose, covariance = self.localizer.estimate()
        axes = se2.axes(pose[2])
        self._covariance = axes.T @ covariance @ axes
        return pose

    def _match(self, pose: Floats) -> Match:
        return refine(self.localizer.walls, self._matcher.surfels, pose, pose, TRUST)
