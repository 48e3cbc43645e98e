"""A node around a 3D filter: where odometry is missing, registration stands in."""

from collections.abc import Mapping
from typing import Any, ClassVar

from slam_nodes.frontend.cloud_motion import CloudMotion
from slam_nodes.frontend.estimate import Estimate
from slam_nodes.nodes.filter_base import FilterNode
from slam_nodes.nodes.inputs.cloud_sources import CloudSource
from slam_nodes.nodes.outputs.pose_output import PoseOutput
from slam_nodes.sensors.cloud_input import CloudSweep
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.sensors.scan_input import ScanConfig
from slam_nodes.settings import Config


class CloudFilterNode(FilterNode):
    configs: ClassVar[tuple[type[Config], ...]] = (
        *CloudSource.configs,
        *PoseOutput.configs,
        KeyframeConfig,
    )
    source = CloudSource
    _slam: Any

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        self._motion = CloudMotion(ScanConfig.pick(self.values))

    def problems(self) -> list[str]:
        problems = super().problems() + self._slam.warnings + self._motion.problems
        if self._scans.input.odometry_problem and self.values["use_odometry"]:
            problems.append(f"{self._scans.input.odometry_problem}; using registration instead.")
        return problems

    def figures(self) -> Mapping[str, Any]:
        return {"scans": self._scans.count, **self._slam.counts}

    def _filter(self, sweep: CloudSweep, features: Any) -> Estimate:
        return self._slam.process(self._motion.process(sweep), features)
