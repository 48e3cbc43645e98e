"""pose_graph in 3D: `keyframes`, `planes`, `directions` and `constraints` in; poses out.

The graph is touched only on the node's background thread.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from polaris_slam import msg
from slam_nodes.backend.spatial_backend import SpatialBackend
from slam_nodes.errors import InputError
from slam_nodes.features.directions import Directions
from slam_nodes.features.planes import Planes
from slam_nodes.geometry import spatial_poses
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.nodes.inputs.stamp_join import StampJoin
from slam_nodes.nodes.messages.conversions import read_constraint, read_directions, read_keyframe
from slam_nodes.nodes.messages.plane_messages import (
    BLUE,
    normal_rose,
    offer_plane_saving,
    polygon_edges,
    read_planes,
)
from slam_nodes.nodes.outputs.graph_output import GREEN, PINK, GraphOutput
from slam_nodes.nodes.pose_graph_node import IDLE_PERIOD
from slam_nodes.nodes.runtime import cloud_samples, qos
from slam_nodes.nodes.runtime.base import StageNode
from slam_nodes.nodes.runtime.diagnostics import Watch
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.sensors.robot_frames import FrameConfig


class SpatialGraphNode(StageNode):
    configs = (FrameConfig, *SpatialBackend.configs)

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        self._backend = SpatialBackend(self.values)
        self._planes: StampJoin[Any, Planes] = StampJoin()
        self._directions: StampJoin[Any, Directions] = StampJoin()
        self._stamps: list[float] = []
        self._counts: dict[str, int] = {}
        self._run = self._size_at_tick = 0
        self._output = GraphOutput(self, FrameConfig.pick(self.values).map_frame)
        self._watch = Watch(self.listen(msg.Keyframe, "keyframes", self._on_keyframe, qos.HISTORY))
        self.listen(msg.Planes, "planes", self._on_planes, qos.HISTORY)
        self.listen(msg.Directions, "directions", self._on_directions, qos.HISTORY)
        self.listen(msg.Constraint, "constraints", self._on_constraint, qos.STREAM)
        offer_plane_saving(self, self._backend.planes.table)
        self.every(IDLE_PERIOD, self._on_timer)

    def warm_up(self) -> None:
        backend = SpatialBackend({})
        for index in range(3):
            backend.process(cloud_samples.keyframe(index), None, cloud_samples.planes())
        backend.graph.poses[-1, :3, 3] += 0.1
        backend.graph.spreads(0)
        backend.optimize()

    def problems(self) -> list[str]:
        if not self._watch.heard_any:
            return self._watch.problems("scan_matcher's diagnostics say why")
        cues = (
            ("planes", self._planes, "plane_extractor"),
            ("directions", self._directions, "dlmark_detector"),
        )
        return [
            f"No {cue} arrive, so the map can bend; start {node}."
            for cue, join, node in cues
            if join.partners_absent and self.values[f"use_{cue}"]
        ]

    def figures(self) -> Mapping[str, Any]:
        return self._counts

    def _on_keyframe(self, message: Any) -> None:
        keyframe = read_keyframe(message, 3)
        self._watch.heard()
        self._planes.add(keyframe.sweep.stamp, (message.run, keyframe))
        self._advance()

    def _on_planes(self, message: Any) -> None:
        planes = read_planes(message)
        self._planes.add_partner(planes.stamp, planes)
        self._advance()

    def _on_directions(self, message: Any) -> None:
        directions = read_directions(message, 3)
        self._directions.add_partner(directions.stamp, directions)
        self._advance()

    def _on_constraint(self, message: Any) -> None:
        self.in_background(self._backend.constrain, read_constraint(message, 3))

    def _on_timer(self) -> None:
        self._advance()
        self.in_background(self._solve_at_rest)

    def _advance(self) -> None:
        for (run, keyframe), planes in self._planes.ready():
            self._directions.add(keyframe.sweep.stamp, (run, keyframe, planes))
        for joined, directions in self._directions.ready():
            self.in_background(self._process, *joined, directions)

    def _process(
        self, run: int, keyframe: Keyframe, planes: Planes | None, directions: Directions | None
    ) -> None:
        is_restart = bool(self._stamps) and run != self._run
        if is_restart or keyframe.index > len(self._stamps):
            raise InputError("The graph has lost the front end's thread; call the service reset.")
        if keyframe.index == len(self._stamps):  # an earlier one was sent again
            self._backend.process(keyframe, directions, planes)
            self._stamps.append(keyframe.sweep.stamp)
            self._run = run
            self._publish()

    def _solve_at_rest(self) -> None:
        if self._size_at_tick == len(self._stamps) and not self._backend.is_solved:
            self._backend.optimize()
            self._publish()
        self._size_at_tick = len(self._stamps)

    def _publish(self) -> None:
        backend = self._backend
        poses, self._counts = backend.graph.poses, backend.counts
        lines = {
            "directions": (normal_rose(poses[-1], backend.directions.landmarks), PINK),
            "loop_closures": (poses[backend.graph.loops, :3, 3], GREEN),
            "planes": (polygon_edges(backend.planes.table.outlines()), BLUE),
        }
        path = Trajectory(np.array(self._stamps), spatial_poses.rows(poses))
        self._output.publish(path, lines, run=self._run)


NODE = SpatialGraphNode
