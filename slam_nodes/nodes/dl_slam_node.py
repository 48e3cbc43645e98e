"""dl_slam: `scan`, odometry and `directions` in; the pose, map→odom and keyframes out."""

from collections.abc import Mapping
from typing import Any

from polaris_slam import msg
from slam_nodes.arrays import Floats
from slam_nodes.features.directions import Directions
from slam_nodes.filter_slam.dl_slam_2d import NEEDS_ODOMETRY, DlSlam, DlSlamConfig
from slam_nodes.frontend.beam_order_finder import BeamOrderFinder
from slam_nodes.frontend.estimate import Estimate
from slam_nodes.nodes.filter_base import FilterNode, Lines
from slam_nodes.nodes.inputs.sources import ScanSource
from slam_nodes.nodes.messages.conversions import read_directions
from slam_nodes.nodes.outputs.graph_output import PINK, direction_rose
from slam_nodes.nodes.outputs.pose_output import PoseOutput
from slam_nodes.nodes.runtime import samples
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.sensors.sweep import Sweep


class DlSlamNode(FilterNode):
    configs = (*ScanSource.configs, *PoseOutput.configs, DlSlamConfig, KeyframeConfig)
    source, features = ScanSource, (msg.Directions, "directions", "dlmark_detector")

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        self._beams = BeamOrderFinder()
        self._slam = DlSlam(DlSlamConfig.pick(self.values), KeyframeConfig.pick(self.values))

    def warm_up(self) -> None:
        samples.match_once()

    def problems(self) -> list[str]:
        problems = super().problems() + self._slam.warnings
        if self._scans.input.odometry_problem:
            problems.append(f"{self._scans.input.odometry_problem}. {NEEDS_ODOMETRY}")
        return problems

    def figures(self) -> Mapping[str, Any]:
        return {"scans": self._scans.count, "landmarks": len(self._slam.landmarks)}

    def _read(self, message: Any) -> Directions:
        return read_directions(message, 2)

    def _filter(self, sweep: Sweep, features: Directions | None) -> Estimate | None:
        return self._slam.process(self._beams.process(sweep), features)

    def _lines(self, pose: Floats) -> Lines:
        return {"directions": (direction_rose(pose, self._slam.landmarks), PINK)}


NODE = DlSlamNode
