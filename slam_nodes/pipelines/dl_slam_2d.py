"""The pipeline dl_slam_2d, offline."""

from collections import Counter

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.diagnosis.findings import from_warnings
from slam_nodes.errors import InputError
from slam_nodes.filter_slam.dl_slam_2d import NEEDS_ODOMETRY, DlSlam, DlSlamConfig
from slam_nodes.frontend.beam_order_finder import BeamOrderFinder
from slam_nodes.frontend.dlmark_detector import DetectorConfig, DlmarkDetector
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.mapping.grid_mapper import GridConfig, GridMapper
from slam_nodes.pipelines.offline import MapResult, Progress, ScanPipeline
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.settings import Values


class DlSlam2d(ScanPipeline):
    """Scans and odometry in; directions correct the heading, and the keyframes make a grid."""

    configs = (*ScanPipeline.configs, DetectorConfig, DlSlamConfig, KeyframeConfig, GridConfig)
    is_dead_reckoned = True

    def __init__(self, values: Values) -> None:
        super().__init__(values)
        self._beams = BeamOrderFinder()
        self._detector = DlmarkDetector(DetectorConfig.pick(values))
        self._slam = DlSlam(DlSlamConfig.pick(values), KeyframeConfig.pick(values))
        self._mapper = GridMapper(GridConfig.pick(values))
        self._stamps: list[float] = []
        self._poses: list[Floats] = []
        self._scans_with_directions = 0

    def _track(self, sweep: Sweep) -> None:
        sweep = self._beams.process(sweep)
        directions = self._detector.process(sweep)
        if estimate := self._slam.process(sweep, directions):
            self._stamps.append(estimate.stamp)
            self._poses.append(estimate.pose)
            self._scans_with_directions += len(directions.weights) > 0
            if estimate.keyframe:
                self._mapper.add(estimate.keyframe)

    def _progress(self) -> Progress:
        return Progress(Trajectory.from_planar(self._stamps, np.array(self._poses)))

    def _result(self) -> MapResult:
        if not self._poses and self._input.freezes.is_frozen:
            raise InputError(f"The odometry stands still (odometry_frozen). {NEEDS_ODOMETRY}")
        if not self._poses:
            raise InputError(f"{self._input.odometry_problem}. {NEEDS_ODOMETRY}")
        return MapResult(
            Trajectory.from_planar(self._stamps, np.array(self._poses)),
            self._mapper.process(np.array(self._slam.keyframe_poses)),
            self._odometry.rows,
            directions=self._slam.landmarks,
            counts={
                "keyframes": len(self._slam.keyframe_poses),
                "landmarks": len(self._slam.landmarks),
                "scans_with_directions": self._scans_with_directions,
                "share_of_path_with_confusing_directions": self._slam.distinctness.confusing_share,
            },
            dropped=Counter({"scans without odometry": self._scan_count - len(self._poses)}),
            warnings=self._slam.warnings + self._beams.order.warnings,
            drawn=self._mapper.drawn(),
            findings=from_warnings("no_directions", self._slam.warnings),
        )
