"""dl_slam: `scan`, odometry and `directions` in; the pose, map→odom and keyframes out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from polaris_slam import msg
from slam_nodes.features.directions import Directions
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.nodes import qos, samples
from slam_nodes.nodes.base import StageNode, unique_number
from slam_nodes.nodes.conversions import keyframe_message, read_directions
from slam_nodes.nodes.graph_output import PINK, GraphOutput, direction_rose
from slam_nodes.nodes.pose_output import PoseOutput
from slam_nodes.nodes.sources import ScanSource
from slam_nodes.nodes.stamp_join import StampJoin
from slam_nodes.pipelines.dl_slam import NEEDS_ODOMETRY, DlSlam, DlSlamConfig
from slam_nodes.sensors.keyframes import Keyframe, KeyframeConfig
from slam_nodes.sensors.sweep import Sweep


class DlSlamNode(StageNode):
    configs = (*ScanSource.configs, *PoseOutput.configs, DlSlamConfig, KeyframeConfig)

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        self._slam = DlSlam(DlSlamConfig.pick(self.values), KeyframeConfig.pick(self.values))
        self._join: StampJoin[Sweep, Directions] = StampJoin()
        self._run = unique_number()
        self._stamps: list[float] = []
        self._scans = ScanSource(self, self._on_sweep)
        self.listen(msg.Directions, "directions", self._on_directions, qos.STREAM)
        self._keyframes = self.create_publisher(msg.Keyframe, "keyframes", qos.HISTORY)
        self._pose = PoseOutput(self, self._scans.input.frames)
        self._graph = GraphOutput(self, self._scans.input.frames.map)

    def warm_up(self) -> None:
        samples.keyframes()

    def problems(self) -> list[str]:
        problems = [*self._scans.problems(), *filter(None, [self._slam.warning])]
        if self._scans.input.odometry_problem:
            problems.append(f"{self._scans.input.odometry_problem}. {NEEDS_ODOMETRY}")
        if self._join.partners_absent:
            problems.append("No directions arrive, so odometry stands; start dlmark_detector.")
        return problems

    def figures(self) -> Mapping[str, Any]:
        return {"scans": self._scans.count, "landmarks": len(self._slam.landmarks)}

    def _on_sweep(self, sweep: Sweep) -> None:
        self._join.add(sweep.stamp, sweep)
        self._advance()

    def _on_directions(self, message: Any) -> None:
        directions = read_directions(message, 2)
        self._join.add_partner(directions.stamp, directions)
        self._advance()

    def _advance(self) -> None:
        for sweep, directions in self._join.ready():
            if (estimate := self._slam.process(sweep, directions)) is None:
                self.dropped["scans without odometry"] += 1
                continue
            self._pose.publish(estimate, sweep.odom_from_base)
            if estimate.keyframe:
                self._publish_keyframe(estimate.keyframe)

    def _publish_keyframe(self, keyframe: Keyframe) -> None:
        self._stamps.append(keyframe.sweep.stamp)
        self._keyframes.publish(
            keyframe_message(keyframe, self._scans.input.frames.base, self._run)
        )
        path = Trajectory.from_planar(self._stamps, np.array(self._slam.keyframe_poses))
        rose = direction_rose(keyframe.pose, self._slam.landmarks)
        self._graph.publish(path, {"directions": (rose, PINK)})


NODE = DlSlamNode
