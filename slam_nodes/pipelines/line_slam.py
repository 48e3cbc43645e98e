"""The pipeline line_slam, offline."""

from dataclasses import dataclass, field

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.diagnosis.findings import BAD, from_warnings
from slam_nodes.filter_slam.line_slam import LineSlam
from slam_nodes.frontend.estimate import Estimate
from slam_nodes.mapping.grid_mapper import GridConfig, GridMapper
from slam_nodes.maps.line_map import LineMap
from slam_nodes.pipelines.offline import LidarPipeline, MapResult, Progress
from slam_nodes.sensors.beams import BeamClock
from slam_nodes.sensors.readings import Cloud, Reading, Scan
from slam_nodes.sensors.synchronizer import Located
from slam_nodes.settings import Values


@dataclass(frozen=True)
class LineMapResult(MapResult):
    """A map with its lines, and the poses as they were known at their own time."""

    lines: LineMap = field(default_factory=lambda: LineMap.exact(np.empty((0, 2, 2))))
    estimates: list[Estimate] = field(default_factory=list)  # as the node would publish them


class LineSlamOffline(LidarPipeline[Scan | Cloud]):
    """Readings of a slow sensor in, sector by sector; a line map and a grid out."""

    configs = (*LidarPipeline.configs, *LineSlam.configs, GridConfig)

    def __init__(self, values: Values) -> None:
        super().__init__(values, Scan, Cloud)
        self._clock = BeamClock()
        self._slam = LineSlam(values)
        self._mapper = GridMapper(GridConfig.pick(values))
        self._estimates: list[Estimate] = []

    def process(self, reading: Reading) -> None:
        super().process(self._clock.process(reading))

    def _take(self, located: Located[Scan | Cloud]) -> None:
        self._keep(self._slam.process(located))

    def _keep(self, estimates: list[tuple[Estimate, Floats | None]]) -> None:
        for estimate, _ in estimates:
            self._estimates.append(estimate)
            if estimate.keyframe:
                self._mapper.add(estimate.keyframe)

    def _progress(self) -> Progress:
        return Progress(self._slam.trajectory())

    def _result(self) -> LineMapResult:
        self._keep(self._slam.flush())
        lines = self._slam.line_map()
        untimely = _repeated_stamps(self._slam.trajectory().stamps)
        return LineMapResult(
            self._slam.trajectory(),
            self._mapper.process(self._slam.keyframe_poses().planar()),
            self._odometry.rows,
            frames={"map": self._input.frames.map},
            counts={"lines": len(lines), **self._slam.counts},
            warnings=self._slam.warnings + self._slam.beam_order.order.warnings + untimely,
            drawn=self._mapper.drawn(),
            findings=from_warnings("filter_lost", self._slam.doubts)
            + from_warnings("filter_lost", untimely, BAD),
            lines=lines,
            estimates=self._estimates,
        )


def _repeated_stamps(stamps: Floats) -> list[str]:
    """A warning, if so many repeat that the path is of no use."""
    count = int(np.count_nonzero(np.diff(stamps) == 0))
    warning = (
        f"{count} scans have the stamp of the one before, and line_slam places scans by their "
        "time; give each scan a stamp of its own, or use slam2d."
    )
    return [warning] if count > 0.2 * len(stamps) else []
