"""plane_slam: `points`, odometry and `planes` in; the pose, map→odom, keyframes and planes out."""

from collections.abc import Mapping
from typing import Any

from polaris_slam import msg
from slam_nodes.arrays import Floats
from slam_nodes.features.planes import PlaneConfig, Planes
from slam_nodes.filter_slam.plane_slam import PlaneSlam, PlaneSlamConfig
from slam_nodes.nodes.cloud_filter_base import CloudFilterNode
from slam_nodes.nodes.filter_base import Lines
from slam_nodes.nodes.messages.plane_messages import (
    BLUE,
    offer_plane_saving,
    polygon_edges,
    read_planes,
)
from slam_nodes.nodes.runtime import cloud_samples


class PlaneSlamNode(CloudFilterNode):
    configs = (*CloudFilterNode.configs, PlaneConfig, PlaneSlamConfig)
    features = (msg.Planes, "planes", "plane_extractor")

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        self._slam = PlaneSlam(self.values)  # which also computes the filter's samples
        offer_plane_saving(self, self._slam.table)

    def warm_up(self) -> None:
        cloud_samples.associate_once()

    def _read(self, message: Any) -> Planes:
        return read_planes(message)

    def _lines(self, pose: Floats) -> Lines:
        return {"planes": (polygon_edges(self._slam.table.outlines()), BLUE)}


NODE = PlaneSlamNode
