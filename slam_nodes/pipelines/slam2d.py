"""The pipeline slam2d, offline."""

from collections import Counter

import numpy as np

from slam_nodes.arrays import Floats, Growing
from slam_nodes.backend.backend import Backend
from slam_nodes.backend.saved_graph import SavedGraph
from slam_nodes.backend.settings import GraphConfig
from slam_nodes.errors import InputError
from slam_nodes.frontend.dlmark_detector import DetectorConfig, DlmarkDetector
from slam_nodes.frontend.scan_matcher import ScanMatcher
from slam_nodes.geometry import se2
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.mapping.grid_mapper import GridConfig, GridMapper
from slam_nodes.maps.surfels import merge
from slam_nodes.matching.final_pass import place
from slam_nodes.pipelines.offline import MapResult, ScanPipeline
from slam_nodes.pipelines.spool import FinalPassConfig, Spool
from slam_nodes.sensors.keyframes import Keyframe, KeyframeConfig
from slam_nodes.sensors.scan_input import ScanConfig
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.settings import Values


class Slam2d(ScanPipeline):
    configs = (
        *ScanPipeline.configs,
        KeyframeConfig,
        DetectorConfig,
        GraphConfig,
        FinalPassConfig,
        GridConfig,
    )

    def __init__(self, values: Values, saved: SavedGraph | None = None) -> None:
        super().__init__(values)
        self._matcher = ScanMatcher(ScanConfig.pick(values), KeyframeConfig.pick(values))
        self._detector = DlmarkDetector(DetectorConfig.pick(values))
        self._backend = Backend(GraphConfig.pick(values), saved)
        self._mapper = GridMapper(GridConfig.pick(values))
        self._spool = Spool() if FinalPassConfig.pick(values).final_pass else None
        self._stamps = Growing()
        self._tracked = Growing(3)  # each scan's pose by the front end
        self._keyframe_scans = Growing(dtype=int)

    def _track(self, sweep: Sweep) -> None:
        estimate = self._matcher.process(sweep)
        if estimate.keyframe:
            self._keyframe_scans.append(len(self._stamps))
            self._add_keyframe(estimate.keyframe)
        self._stamps.append(estimate.stamp)
        self._tracked.append(estimate.pose)
        if self._spool:
            self._spool.append(self._matcher.surfels)

    def _add_keyframe(self, keyframe: Keyframe) -> None:
        self._backend.process(keyframe, self._detector.process(keyframe.sweep))

    def _scan_poses(self) -> Floats:
        """Each scan follows the keyframe before it."""
        anchors = self._keyframe_scans.rows
        corrections = se2.compose(
            self._backend.keyframe_poses(), se2.inverse(self._tracked.rows[anchors])
        )
        repeats = np.diff(anchors, append=len(self._stamps))
        return se2.compose(corrections.repeat(repeats, axis=0), self._tracked.rows)

    def _result(self) -> MapResult:
        backend, warnings = self._backend, self._matcher.warnings
        backend.optimize()
        if self._spool and not self._spool.failed:
            backend.settle()
            finished = merge(backend.surfels, backend.graph.poses)
            poses = place(finished, self._spool, self._scan_poses())
        else:
            poses = self._scan_poses()
            if self._spool:
                warnings.append("The final pass was left out; free some space in TMPDIR.")
        if not (placed := np.isfinite(poses[:, 0])).any():
            raise InputError(
                "The robot never found itself in the saved graph; check that it is of this "
                "building, or give the setting map_start_pose=X,Y,YAW."
            )
        for index, sweep in enumerate(backend.sweeps):
            self._mapper.add_sweep(index, sweep)
        return MapResult(
            Trajectory.from_planar(self._stamps.rows[placed], poses[placed]),
            self._mapper.process(backend.graph.poses),
            self._odometry.rows,
            directions=backend.directions.landmarks,
            loops=backend.graph.poses[backend.loops, :2],
            counts={**self._matcher.counts, **backend.counts},
            dropped=Counter({"scans taken while the robot was lost": int((~placed).sum())}),
            warnings=warnings,
            graph=backend.saved(),
        )
