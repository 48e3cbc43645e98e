"""dlmark_detector in 3D: `points`, `keyframes` or `planes` in, `directions` out."""

from collections.abc import Mapping
from typing import Any

from polaris_slam import msg
from slam_nodes.features.planes import Planes
from slam_nodes.frontend.plane_extractor import PlaneDirectionConfig, plane_directions
from slam_nodes.nodes.inputs.cloud_sources import PlaneSource
from slam_nodes.nodes.messages.conversions import directions_message
from slam_nodes.nodes.runtime import cloud_samples, qos
from slam_nodes.nodes.runtime.base import StageNode


class SpatialDetectorNode(StageNode):
    configs = (*PlaneSource.configs, PlaneDirectionConfig)

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        self._config = PlaneDirectionConfig.pick(self.values)
        self._source = PlaneSource(self, self._detect)
        self._directions = self.create_publisher(msg.Directions, "directions", qos.HISTORY)

    def warm_up(self) -> None:
        plane_directions(cloud_samples.planes(), self._config)

    def problems(self) -> list[str]:
        return self._source.problems()

    def _detect(self, planes: Planes, frame: str) -> None:
        self._directions.publish(directions_message(plane_directions(planes, self._config), frame))


NODE = SpatialDetectorNode
