"""What a floor plan adds to an offline 2D pipeline."""

from dataclasses import replace

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.backend.backend import Backend
from slam_nodes.backend.cues.plan import PlanCue
from slam_nodes.diagnosis.drives import start_findings
from slam_nodes.localization.plan_localizer import PlanConfig, PlanLocalizer, PlanPose
from slam_nodes.maps.plan_grid import merged, plan_grid
from slam_nodes.pipelines.offline import MapResult, PlanResult
from slam_nodes.sensors.keyframes import Keyframe


class WithPlan:
    """The localiser tells the graph where keyframes lie, and is told the graph's corrections."""

    def __init__(self, config: PlanConfig, backend: Backend, had_plan: bool) -> None:
        """`had_plan` says that the back end goes on from a graph that was saved with a plan."""
        self._backend = backend
        self.localizer = PlanLocalizer(config, self.cue.drawn, may_jump=False)
        self._has_other_plan = had_plan and not self.cue.is_restored
        self._scores: list[float] = []
        self.follow_graph()

    @property
    def cue(self) -> PlanCue:
        return self._backend.cue(PlanCue)

    @property
    def score(self) -> float:
        """How well the scans usually fit the plan, from 0.1 to 1."""
        return float(np.median(self._scores))

    def locate(self, keyframe: Keyframe, surfels: Floats) -> PlanPose:
        self.localizer.process(surfels, keyframe.pose)
        self._scores.append(self.localizer.score)
        return self.localizer.plan_pose(keyframe.index)

    def follow_graph(self) -> None:
        if self.cue.corrected is not self.localizer.corrected:
            self.localizer.correct(self.cue.corrected, self._backend.map_from_tracking)
        self.localizer.follow_graph(self._backend.map_from_tracking)

    def completed(self, result: MapResult) -> MapResult:
        """With the grid filled in from the corrected plan."""
        cue = self.cue
        score = self.score
        warnings = [*cue.drawn.warnings, *result.warnings, *self.localizer.doubts(score)]
        if self._has_other_plan:
            warnings.append(
                "The saved graph has another plan or scale, so its corrections were left out; "
                "to keep them, give no plan."
            )
        seen = cue.laid.seen() if cue.laid else np.zeros(len(cue.drawn.nodes))
        overruled = start_findings(self.localizer.given_conflict)
        return replace(
            result,
            findings=[*result.findings, *overruled],
            grid=merged(plan_grid(cue.corrected, result.grid.resolution), result.grid),
            odometry=np.empty((0, 2)),  # its frame is not the plan's
            counts={**result.counts, "plan_score": round(score, 3)},
            warnings=[*warnings, *map(str, overruled)],
            plan=PlanResult(result.grid, cue.drawn, cue.corrected, seen),
        )
