"""dl_slam in 3D: `points`, odometry and `directions` in; the pose, map→odom and keyframes out."""

from collections.abc import Mapping
from typing import Any

from polaris_slam import msg
from slam_nodes.arrays import Floats
from slam_nodes.features.directions import Directions
from slam_nodes.filter_slam.dl_slam_2d import DlSlamConfig
from slam_nodes.filter_slam.dl_slam_3d import SpatialDlSlam
from slam_nodes.frontend.cloud_motion import CloudMotion, RefinementConfig
from slam_nodes.nodes.cloud_filter_base import CloudFilterNode
from slam_nodes.nodes.filter_base import Lines
from slam_nodes.nodes.messages.conversions import read_directions
from slam_nodes.nodes.messages.plane_messages import normal_rose
from slam_nodes.nodes.outputs.graph_output import PINK
from slam_nodes.nodes.runtime import cloud_samples
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.sensors.scan_input import ScanConfig


class SpatialDlSlamNode(CloudFilterNode):
    configs = (*CloudFilterNode.configs, DlSlamConfig, RefinementConfig)
    features = (msg.Directions, "directions", "dlmark_detector")

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        refine = RefinementConfig.pick(self.values).refine_odometry
        self._motion = CloudMotion(ScanConfig.pick(self.values), refine)
        self._slam = SpatialDlSlam(DlSlamConfig.pick(self.values), KeyframeConfig.pick(self.values))

    def warm_up(self) -> None:
        cloud_samples.keyframe()

    def _read(self, message: Any) -> Directions:
        return read_directions(message, 3)

    def _lines(self, pose: Floats) -> Lines:
        return {"directions": (normal_rose(pose, self._slam.landmarks), PINK)}


NODE = SpatialDlSlamNode
