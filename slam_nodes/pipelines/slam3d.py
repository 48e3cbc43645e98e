"""The pipeline slam3d, offline."""

import numpy as np

from slam_nodes.backend.settings import CueConfig
from slam_nodes.backend.spatial_backend import PlaneGraphConfig, SpatialBackend
from slam_nodes.frontend.cloud_matcher import CloudMatcher
from slam_nodes.frontend.estimate import Estimate
from slam_nodes.frontend.plane_extractor import PlaneDirectionConfig, plane_directions
from slam_nodes.geometry import se3
from slam_nodes.matching import registration
from slam_nodes.pipelines.cloud_pipeline import CloudPipeline, CloudResult, wall_angles
from slam_nodes.sensors.cloud_input import CloudSweep
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.settings import Values


class Slam3d(CloudPipeline):
    configs = (*CloudPipeline.configs, PlaneDirectionConfig, CueConfig, PlaneGraphConfig)

    def __init__(self, values: Values) -> None:
        super().__init__(values)
        registration.library()  # refuse before any reading
        self._matcher = CloudMatcher(self._scan_config, KeyframeConfig.pick(values))
        self._directions = PlaneDirectionConfig.pick(values)
        self._backend = SpatialBackend(values)

    def _track(self, sweep: CloudSweep) -> Estimate:
        estimate = self._matcher.process(sweep)
        if keyframe := estimate.keyframe:
            planes = self._extractor.process(keyframe.sweep)
            self._backend.process(keyframe, plane_directions(planes, self._directions), planes)
        return estimate

    def _result(self) -> CloudResult:
        backend, tracked = self._backend, self._tracked.rows
        backend.optimize()
        # Each cloud follows the keyframe before it.
        owners = np.searchsorted(self._keyframe_scans, np.arange(len(tracked)), side="right") - 1
        corrections = backend.graph.poses @ se3.inverse(tracked[self._keyframe_scans])
        return self._mapped(
            corrections[owners] @ tracked,
            {**self._matcher.counts, **backend.counts},
            self._matcher.warnings,
            directions=wall_angles(backend.directions.landmarks),
            loops=backend.graph.poses[backend.graph.loops, :2, 3],
            planes=backend.planes.table.mapped(),
        )
