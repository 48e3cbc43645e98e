"""The pipeline slam2d, offline."""

from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, Growing
from slam_nodes.geometry import se2
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.maps.surfels import merge
from slam_nodes.matching.final_pass import place
from slam_nodes.pipelines.backend import Backend, GraphConfig
from slam_nodes.pipelines.dlmark_detector import DetectorConfig, DlmarkDetector
from slam_nodes.pipelines.grid_mapper import GridConfig, GridMapper
from slam_nodes.pipelines.offline import MapResult, ScanPipeline
from slam_nodes.pipelines.scan_matcher import ScanMatcher
from slam_nodes.sensors.keyframes import Keyframe, KeyframeConfig
from slam_nodes.sensors.scan_input import ScanConfig
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.settings import Config, Values, setting


@dataclass(frozen=True)
class FinalPassConfig(Config):
    final_pass: bool = setting(True, "Offline, end by matching all scans to the finished map.")


class Slam2d(ScanPipeline):
    configs = (
        *ScanPipeline.configs,
        KeyframeConfig,
        DetectorConfig,
        GraphConfig,
        FinalPassConfig,
        GridConfig,
    )

    def __init__(self, values: Values) -> None:
        super().__init__(values)
        self._matcher = ScanMatcher(ScanConfig.pick(values), KeyframeConfig.pick(values))
        self._detector = DlmarkDetector(DetectorConfig.pick(values))
        self._backend = Backend(GraphConfig.pick(values))
        self._mapper = GridMapper(GridConfig.pick(values))
        self._final_pass = FinalPassConfig.pick(values).final_pass
        self._stamps: list[float] = []
        self._tracked = Growing(3)  # each scan's pose by the front end
        self._keyframe_scans: list[int] = []
        self._surfels: list[Floats] = []

    def _track(self, sweep: Sweep) -> None:
        estimate = self._matcher.process(sweep)
        if estimate.keyframe:
            self._keyframe_scans.append(len(self._stamps))
            self._add_keyframe(estimate.keyframe)
        self._stamps.append(estimate.stamp)
        self._tracked.append(estimate.pose)
        if self._final_pass:
            self._surfels.append(self._matcher.surfels.astype(np.float32))

    def _add_keyframe(self, keyframe: Keyframe) -> None:
        self._backend.process(keyframe, self._detector.process(keyframe.sweep))
        self._mapper.add(keyframe)

    def _scan_poses(self) -> Floats:
        """Each scan follows the keyframe before it."""
        anchors = np.array(self._keyframe_scans)
        owners = np.searchsorted(anchors, np.arange(len(self._stamps)), side="right") - 1
        offsets = se2.between(self._tracked.rows[anchors[owners]], self._tracked.rows)
        return se2.compose(self._backend.graph.poses[owners], offsets)

    def _result(self) -> MapResult:
        backend = self._backend
        backend.optimize()
        if self._final_pass:
            backend.settle()
        poses, keyframe_poses = self._scan_poses(), backend.graph.poses
        if self._final_pass:
            poses = place(merge(backend.surfels, keyframe_poses), self._surfels, poses)
        return MapResult(
            Trajectory.from_planar(self._stamps, poses),
            self._mapper.process(keyframe_poses),
            self._odometry.rows,
            directions=backend.directions.landmarks,
            loops=keyframe_poses[backend.graph.loops, :2],
            counts={**self._matcher.counts, **backend.counts},
            warnings=self._matcher.warnings,
        )
