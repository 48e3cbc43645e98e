"""plane_slam: `points`, odometry and `planes` in; the pose, map→odom, keyframes and planes out."""

from collections.abc import Mapping
from typing import Any

from polaris_slam import msg
from slam_nodes.arrays import Floats
from slam_nodes.features.planes import PlaneConfig
from slam_nodes.filter_slam.plane_slam import PlaneSlam, PlaneSlamConfig
from slam_nodes.frontend.cloud_motion import CloudMotion
from slam_nodes.nodes.filtering import FeatureTopic, Filtering
from slam_nodes.nodes.inputs.cloud_sources import CloudSource
from slam_nodes.nodes.messages.plane_messages import read_planes
from slam_nodes.nodes.outputs.graph_output import BLUE, Lines
from slam_nodes.nodes.outputs.plane_output import offer_plane_saving, polygon_edges
from slam_nodes.nodes.outputs.pose_output import PoseOutput
from slam_nodes.nodes.runtime import cloud_samples
from slam_nodes.nodes.runtime.base import StageNode
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.sensors.scan_input import ScanConfig


class PlaneSlamNode(StageNode):
    configs = (
        *CloudSource.configs,
        *PoseOutput.configs,
        KeyframeConfig,
        PlaneConfig,
        PlaneSlamConfig,
    )

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        self._slam = PlaneSlam(self.values)  # which also computes the filter's samples
        planes = FeatureTopic("planes", msg.Planes, read_planes, "plane_extractor")
        motion = CloudMotion(ScanConfig.pick(self.values))
        self._filtering = Filtering(self, planes, motion, self._slam, self._lines)
        offer_plane_saving(self, lambda: self._slam.table)

    def warm_up(self) -> None:
        cloud_samples.associate_once()

    def problems(self) -> list[str]:
        return self._filtering.problems()

    def figures(self) -> Mapping[str, Any]:
        return self._filtering.figures(self._slam.counts)

    def _lines(self, pose: Floats) -> Lines:
        return {"planes": (polygon_edges(self._slam.table.outlines()), BLUE)}


NODE = PlaneSlamNode
