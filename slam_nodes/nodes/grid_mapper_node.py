"""grid_mapper: `keyframes` and `keyframe_poses` in, a latched `map` out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from polaris_slam import msg
from slam_nodes.io.messages import seconds
from slam_nodes.nodes import qos, samples
from slam_nodes.nodes.base import StageNode, Watch
from slam_nodes.nodes.conversions import read_keyframe, read_keyframe_poses
from slam_nodes.nodes.map_output import MapOutput
from slam_nodes.pipelines.grid_mapper import GridConfig, GridMapper
from slam_nodes.settings import Config, setting


@dataclass(frozen=True)
class MapOutputConfig(Config):
    map_update_interval: float = setting(1.0, "Least time between two maps.", "s", (0.05, 3600))
    map_topic: str = setting("map", "Where grid_mapper publishes.")


class GridMapperNode(StageNode):
    configs = (GridConfig, MapOutputConfig)

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        self._mapper = GridMapper(GridConfig.pick(self.values))
        self._poses: Any = None
        self._is_stale = self._is_drawing = False
        self.listen(msg.Keyframe, "keyframes", self._on_keyframe, qos.HISTORY)
        poses = self.listen(msg.KeyframePoses, "keyframe_poses", self._on_poses, qos.LATCHED)
        self._watch = Watch(poses)
        self._map = MapOutput(self, MapOutputConfig.pick(self.values).map_topic)
        self.every(MapOutputConfig.pick(self.values).map_update_interval, self._refresh)

    def warm_up(self) -> None:
        mapper = GridMapper(GridConfig())
        mapper.add(samples.keyframes()[0])
        mapper.process(np.zeros((1, 3)))

    def problems(self) -> list[str]:
        remedy = "the diagnostics of the pipeline's other nodes say why"
        return [] if self._watch.heard_any else self._watch.problems(remedy)

    def _on_keyframe(self, message: Any) -> None:
        self.in_background(self._mapper.add, read_keyframe(message))
        self._is_stale = True

    def _on_poses(self, message: Any) -> None:
        self._watch.heard()
        self._poses, self._is_stale = message, True

    def _refresh(self) -> None:
        if self._is_stale and self._poses and not self._is_drawing:
            self._is_stale, self._is_drawing = False, True
            self.in_background(self._draw, self._poses)

    def _draw(self, poses: Any) -> None:
        try:
            grid = self._mapper.process(read_keyframe_poses(poses).planar())
            header = poses.header
            self._map.publish(grid, seconds(header.stamp), header.frame_id)
        finally:
            self._is_drawing = False


NODE = GridMapperNode
