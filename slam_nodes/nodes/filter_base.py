"""A node around a filter, which takes each sweep together with the features found in it."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from polaris_slam import msg
from slam_nodes.arrays import Floats
from slam_nodes.frontend.estimate import Estimate
from slam_nodes.geometry.rigid import Rigid
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.nodes.inputs.stamp_join import StampJoin
from slam_nodes.nodes.messages.conversions import keyframe_message, rigid_of
from slam_nodes.nodes.outputs.graph_output import Colour, GraphOutput
from slam_nodes.nodes.outputs.pose_output import PoseOutput
from slam_nodes.nodes.runtime import qos
from slam_nodes.nodes.runtime.base import StageNode, unique_number
from slam_nodes.sensors.keyframes import Keyframe

Lines = dict[str, tuple[Floats, Colour]]


class FilterNode(StageNode):
    source: ClassVar[Any]  # ScanSource or CloudSource
    features: ClassVar[tuple[Any, str, str]]  # their message type, topic and node

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        self._join: StampJoin[Any, Any] = StampJoin()
        self._stamps: list[float] = []
        self._poses: list[Rigid] = []
        self._run = unique_number()
        self._scans = self.source(self, self._on_sweep)
        self.listen(*self.features[:2], self._on_features, qos.STREAM)
        self._keyframes = self.create_publisher(msg.Keyframe, "keyframes", qos.HISTORY)
        self._pose = PoseOutput(self, self._scans.input.frames)
        self._graph = GraphOutput(self, self._scans.input.frames.map)

    def problems(self) -> list[str]:
        _, topic, node = self.features
        absent = [f"No {topic} arrive, so odometry stands; start {node}."]
        return self._scans.problems() + absent * self._join.partners_absent

    def _read(self, message: Any) -> Any:
        """The features, with a `stamp`."""
        raise NotImplementedError

    def _filter(self, sweep: Any, features: Any) -> Estimate | None:
        """The features are None if they were lost."""
        raise NotImplementedError

    def _lines(self, pose: Floats) -> Lines:
        """What to draw of the landmarks."""
        raise NotImplementedError

    def _on_sweep(self, sweep: Any) -> None:
        self._join.add(sweep.stamp, sweep)
        self._advance()

    def _on_features(self, message: Any) -> None:
        features = self._read(message)
        self._join.add_partner(features.stamp, features)
        self._advance()

    def _advance(self) -> None:
        for sweep, features in self._join.ready():
            if (estimate := self._filter(sweep, features)) is None:
                self.dropped["scans without odometry"] += 1
                continue
            self._pose.publish(estimate, sweep.odom_from_base)
            if estimate.keyframe:
                self._publish_keyframe(estimate.keyframe)

    def _publish_keyframe(self, keyframe: Keyframe) -> None:
        pose, base = keyframe.pose, self._scans.input.frames.base
        self._stamps.append(keyframe.sweep.stamp)
        self._poses.append(rigid_of(pose))
        self._keyframes.publish(keyframe_message(keyframe, base, self._run))
        path = Trajectory(np.array(self._stamps), np.array(self._poses))
        self._graph.publish(path, self._lines(pose))
