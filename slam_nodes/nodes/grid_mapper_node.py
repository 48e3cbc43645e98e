"""grid_mapper: `keyframes` and `keyframe_poses` in, a latched `map` out."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from polaris_slam import msg, srv
from slam_nodes.io.recordings.messages import seconds
from slam_nodes.mapping.grid_mapper import GridConfig, GridMapper
from slam_nodes.nodes.messages.conversions import read_keyframe, read_keyframe_poses
from slam_nodes.nodes.outputs.map_output import MapOutput
from slam_nodes.nodes.runtime import qos, samples
from slam_nodes.nodes.runtime.base import StageNode
from slam_nodes.nodes.runtime.diagnostics import Watch
from slam_nodes.settings import Config, setting

ASK_AGAIN = 5.0  # s without a reply


@dataclass(frozen=True)
class MapOutputConfig(Config):
    map_update_interval: float = setting(1.0, "Least time between two maps.", "s", (0.05, 3600))
    map_topic: str = setting("map", "Where grid_mapper publishes.")


class GridMapperNode(StageNode):
    configs: ClassVar[tuple[type[Config], ...]] = (GridConfig, MapOutputConfig)
    dimension = 2

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        self._mapper = self._new_mapper()
        self._poses: Any = None
        self._is_stale = self._is_drawing = self._has_begun_anew = False
        self._source = 0  # the front end's run, or the graph, whose keyframes are drawn
        self._count = 0  # of those received
        self._asked_at = -ASK_AGAIN
        self._stream = self.listen(msg.Keyframe, "keyframes", self._on_keyframe, qos.HISTORY)
        self._store = self.create_client(srv.GetKeyframes, "get_keyframes")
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
        problems = [] if self._watch.heard_any else self._watch.problems(remedy)
        if self._has_begun_anew and self._stream:  # a graph that keeps keyframes copes by itself
            problems.append("The front end was restarted, and cannot catch up; call reset.")
        return problems

    def _new_mapper(self) -> Any:
        return GridMapper(GridConfig.pick(self.values))

    def _on_keyframe(self, message: Any) -> None:
        self._has_begun_anew |= self._count > 0 and message.run != self._source
        self._draw_from(message.run)
        self._add(message)

    def _add(self, message: Any) -> None:
        self.in_background(self._mapper.add, read_keyframe(message, self.dimension))
        self._count, self._is_stale = self._count + 1, True

    def _draw_from(self, source: int) -> None:
        if source != self._source:
            self._mapper = self._new_mapper()
            self._source, self._count = source, 0

    def _lacks_keyframes(self) -> bool:
        return bool(self._poses and self._poses.graph and self._count < len(self._poses.stamps))

    def _fetch(self) -> None:
        """Asking the graph, rather than listening, also catches up after a restart or a load."""
        if (
            self._lacks_keyframes()
            and time.monotonic() - self._asked_at > ASK_AGAIN
            and self._store.service_is_ready()
        ):
            self._asked_at = time.monotonic()
            reply = self._store.call_async(srv.GetKeyframes.Request(first=self._count))
            reply.add_done_callback(lambda done: self.guarded(self._on_reply, done.result()))

    def _on_reply(self, reply: Any) -> None:
        self._asked_at = -ASK_AGAIN
        for keyframe in reply.keyframes:
            if (reply.graph, keyframe.index) == (self._source, self._count):
                self._add(keyframe)
        if reply.graph == self._source and reply.keyframes:
            self._fetch()

    def _on_poses(self, message: Any) -> None:
        self._watch.heard()
        self._poses, self._is_stale = message, True
        if message.graph:
            if self._stream:
                self.destroy_subscription(self._stream)
                self._stream = None
            self._draw_from(message.graph)
            self._fetch()

    def _refresh(self) -> None:
        self._fetch()
        if self._is_stale and self._poses and self._count and not self._is_drawing:
            self._is_stale, self._is_drawing = False, True
            self.in_background(self._draw, self._mapper, self._poses)

    def _draw(self, mapper: Any, poses: Any) -> None:
        try:
            grid = mapper.process(read_keyframe_poses(poses).planar())
            header = poses.header
            self._map.publish(grid, seconds(header.stamp), header.frame_id)
        finally:
            self._is_drawing = False


NODE = GridMapperNode
