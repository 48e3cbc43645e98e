"""The motion between two clouds, for the filters: by odometry, or without it by registration."""

from dataclasses import dataclass, replace

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.geometry import se3
from slam_nodes.geometry.spatial_poses import extent
from slam_nodes.pipelines.cloud_matcher import BLIND_NOISE, CloudMatcher, drift
from slam_nodes.sensors.cloud_input import CloudSweep
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.sensors.scan_input import ScanConfig


@dataclass(frozen=True)
class Step:
    sweep: CloudSweep  # deskewed
    motion: Floats  # (4, 4) since the sweep before; the first is the pose to start from
    covariance: Floats | None  # (6, 6); None for odometry, whose noise is a setting


class CloudMotion:
    def __init__(self, config: ScanConfig) -> None:
        self._config = config
        self._previous: CloudSweep | None = None
        self._matcher: CloudMatcher | None = None
        self._tracked = np.eye(4)
        self.registered = 0

    @property
    def warnings(self) -> list[str]:
        note = f"{self.registered} clouds had no odometry, so registration supplied their motion."
        return [note] if self.registered else []

    def process(self, sweep: CloudSweep) -> Step:
        previous, self._previous = self._previous, sweep
        now = sweep.odom_from_base
        if previous is None:
            return Step(sweep, np.eye(4) if now is None else now, np.zeros((6, 6)))
        before = previous.odom_from_base
        if now is None or before is None or not self._config.use_odometry:
            return self._register(previous, sweep)
        self._matcher = None
        if not sweep.odometry_jumped:
            return Step(sweep, se3.between(before, now), None)
        try:
            return self._register(previous, sweep)
        except InputError:  # one step is no reason to demand the library
            return Step(sweep, np.eye(4), np.diag(BLIND_NOISE**2))

    def deskewed(self, sweep: CloudSweep) -> CloudSweep:
        """For a stage that needs no motion: it registers only where that is the way to deskew."""
        if sweep.delays is None:
            self._previous = self._matcher = None
            return sweep
        return self.process(sweep).sweep

    def _register(self, previous: CloudSweep, sweep: CloudSweep) -> Step:
        if self._matcher is None:
            self._matcher = CloudMatcher(
                replace(self._config, use_odometry=False), KeyframeConfig()
            )
            self._tracked = self._matcher.process(previous).pose
        estimate = self._matcher.process(sweep)
        motion, self._tracked = se3.between(self._tracked, estimate.pose), estimate.pose
        self.registered += 1
        covariance = estimate.covariance + drift(sum(extent(motion)))
        return Step(self._matcher.sweep or sweep, motion, covariance)
