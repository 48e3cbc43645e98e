"""plane_extractor: `points` or `keyframes` in; `planes` and their polygons out."""

from collections.abc import Mapping
from typing import Any

from visualization_msgs.msg import MarkerArray

from polaris_slam import msg
from slam_nodes.errors import InputError
from slam_nodes.features.planes import Planes
from slam_nodes.nodes.inputs.cloud_sources import PlaneSource
from slam_nodes.nodes.messages.plane_messages import planes_message
from slam_nodes.nodes.outputs.plane_output import plane_markers
from slam_nodes.nodes.runtime import cloud_samples, qos
from slam_nodes.nodes.runtime.base import StageNode


class PlaneExtractorNode(StageNode):
    configs = PlaneSource.configs

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        if self.values["source"] == "planes":
            raise InputError(
                "plane_extractor would hear itself; set source to points or keyframes."
            )
        self._source = PlaneSource(self, self._publish)
        self._planes = self.create_publisher(msg.Planes, "planes", qos.HISTORY)
        self._markers = self.create_publisher(MarkerArray, "plane_markers", qos.LATCHED)

    def warm_up(self) -> None:
        cloud_samples.planes()

    def problems(self) -> list[str]:
        return self._source.problems()

    def figures(self) -> Mapping[str, Any]:
        return {"clouds": self._source.count}

    def _publish(self, planes: Planes, frame: str) -> None:
        self._planes.publish(planes_message(planes, frame))
        if self._markers.get_subscription_count():
            self._markers.publish(plane_markers(planes, frame))


NODE = PlaneExtractorNode
