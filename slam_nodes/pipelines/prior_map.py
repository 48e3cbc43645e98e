"""The pipeline prior_map, offline."""

from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, Growing
from slam_nodes.backend.cues.plan import PlanBackend, PlanGraphConfig
from slam_nodes.errors import InputError
from slam_nodes.frontend.scan_matcher import ScanMatcher
from slam_nodes.geometry import se2
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.localization.plan_localizer import NEEDS_PLAN, PlanConfig, PlanLocalizer
from slam_nodes.mapping.grid_mapper import GridConfig, GridMapper
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.occupancy import GridMap
from slam_nodes.maps.plan_grid import merged, plan_grid
from slam_nodes.maps.surfels import merge
from slam_nodes.matching.final_pass import place, settle
from slam_nodes.pipelines.offline import MapResult, ScanPipeline
from slam_nodes.pipelines.spool import FinalPassConfig, Spool
from slam_nodes.sensors.keyframes import Keyframe, KeyframeConfig
from slam_nodes.sensors.scan_input import ScanConfig
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.settings import Values


@dataclass(frozen=True, kw_only=True)
class PriorMapResult(MapResult):
    """`grid` is the sensor map, filled in from the corrected plan."""

    sensed: GridMap
    drawn: FloorPlan
    corrected: FloorPlan
    seen: Floats  # (N,) the share of each wall that the robot's views of it span


class PriorMap(ScanPipeline):
    configs = (
        *ScanPipeline.configs,
        KeyframeConfig,
        PlanConfig,
        PlanGraphConfig,
        FinalPassConfig,
        GridConfig,
    )

    def __init__(self, values: Values, plan: FloorPlan | None = None) -> None:
        super().__init__(values)
        if plan is None:
            raise InputError(NEEDS_PLAN)
        self._matcher = ScanMatcher(ScanConfig.pick(values), KeyframeConfig.pick(values))
        self.localizer = PlanLocalizer(PlanConfig.pick(values), plan, may_jump=False)
        self.backend = PlanBackend(PlanGraphConfig.pick(values), plan)
        self._mapper = GridMapper(GridConfig.pick(values))
        self._spool = Spool() if FinalPassConfig.pick(values).final_pass else None
        self._stamps: list[float] = []
        self._keyframe_surfels: list[Floats] = []
        self._keyframe_pose = np.zeros(3)
        self._owners: list[int] = []  # each scan follows the keyframe before it
        self._offsets = Growing(3)
        self._scores: list[float] = []

    def _track(self, sweep: Sweep) -> None:
        estimate = self._matcher.process(sweep)
        if estimate.keyframe:
            self._add_keyframe(estimate.keyframe)
        self._stamps.append(estimate.stamp)
        self._owners.append(len(self._keyframe_surfels) - 1)
        self._offsets.append(se2.between(self._keyframe_pose, estimate.pose))
        if self._spool:
            self._spool.append(self._matcher.surfels)

    def _add_keyframe(self, keyframe: Keyframe) -> None:
        self.localizer.process(self._matcher.surfels, keyframe.pose)
        if self.backend.process(keyframe, self.localizer.plan_pose(keyframe.index)):
            self.localizer.correct(self.backend.corrected, self.backend.map_from_tracking)
        self._mapper.add(keyframe)
        self._keyframe_surfels.append(self._matcher.surfels)
        self._keyframe_pose = keyframe.pose
        self._scores.append(self.localizer.score)

    def _result(self) -> PriorMapResult:
        backend = self.backend
        backend.refine()
        keyframe_poses = backend.keyframe_poses()
        if self._spool:
            keyframe_poses = settle(self._keyframe_surfels, keyframe_poses)
        poses = se2.compose(keyframe_poses[self._owners], self._offsets.rows)
        if self._spool and not self._spool.failed:
            poses = place(merge(self._keyframe_surfels, keyframe_poses), self._spool, poses)
        sensed = self._mapper.process(keyframe_poses)
        ends = [(one.first, one.second) for one in backend.graph.registrations]
        loops = np.reshape([pair for pair in ends if pair[1] > pair[0] + 1], (-1, 2)).astype(int)
        score = float(np.median(self._scores))
        return PriorMapResult(
            Trajectory.from_planar(self._stamps, poses),
            merged(plan_grid(backend.corrected, sensed.resolution), sensed),
            np.empty((0, 2)),  # the odometry's frame is not the plan's
            loops=backend.graph.poses[loops, :2],
            counts={**self._matcher.counts, **backend.counts, "plan_score": round(score, 3)},
            warnings=[
                *backend.drawn.warnings,
                *self._matcher.warnings,
                *self.localizer.doubts(score),
            ],
            sensed=sensed,
            drawn=backend.drawn,
            corrected=backend.corrected,
            seen=backend.graph.seen() if backend.graph.plan else np.zeros(len(backend.drawn.nodes)),
        )
