"""scan_matcher: `scan` and odometry in; keyframes, the pose and map→odom out.

It publishes map→odom itself, from the graph's latest correction, so that neither a long solve nor
a lost link to the graph can hold the transform up.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from polaris_slam import msg
from slam_nodes.arrays import Floats, Growing
from slam_nodes.frontend.scan_matcher import ScanMatcher
from slam_nodes.geometry import rigid, se2
from slam_nodes.geometry.trajectory import flatten
from slam_nodes.graph.pose_graph import PLANAR
from slam_nodes.io.recordings.messages import read_rigid
from slam_nodes.nodes.inputs.sources import ScanSource
from slam_nodes.nodes.messages.conversions import (
    keyframe_message,
    read_keyframe_poses,
    stamped_pose_message,
)
from slam_nodes.nodes.outputs.pose_output import PoseOutput
from slam_nodes.nodes.runtime import qos, samples
from slam_nodes.nodes.runtime.base import StageNode, unique_number
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.sensors.scan_input import ScanConfig
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.settings import Config

TRACKING_FRAME = "tracking"


class ScanMatcherNode(StageNode):
    configs: ClassVar[tuple[type[Config], ...]] = (
        *ScanSource.configs,
        *PoseOutput.configs,
        KeyframeConfig,
    )
    space = PLANAR
    source: Any = ScanSource
    stage: Any = ScanMatcher

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        self._matcher = self.stage(ScanConfig.pick(self.values), KeyframeConfig.pick(self.values))
        self._run = unique_number()
        self._tracked_keyframes = Growing(*self.space.shape)
        self._map_from_tracking: Floats | None = None
        self._scans = self.source(self, self._on_sweep)
        self.listen(msg.KeyframePoses, "keyframe_poses", self._on_poses, qos.LATCHED)
        self._keyframes = self.create_publisher(msg.Keyframe, "keyframes", qos.HISTORY)
        self._tracked = self.create_publisher(PoseWithCovarianceStamped, "tracked_pose", qos.STREAM)
        self._pose = PoseOutput(self, self._scans.input.frames)

    def warm_up(self) -> None:
        samples.match_once()

    def problems(self) -> list[str]:
        problems = self._scans.problems()
        if self._scans.input.odometry_problem and self.values["use_odometry"]:
            problems.append(f"{self._scans.input.odometry_problem}; using scan matching alone.")
        return problems

    def figures(self) -> Mapping[str, Any]:
        return {"scans": self._scans.count, **self._matcher.counts}

    def _on_sweep(self, sweep: Sweep) -> None:
        estimate = self._matcher.process(sweep)
        if keyframe := estimate.keyframe:
            self._tracked_keyframes.append(keyframe.pose)
            self._keyframes.publish(
                keyframe_message(keyframe, self._scans.input.frames.base, self._run)
            )
        if self._tracked.get_subscription_count():
            pose = estimate.pose, estimate.covariance
            self._tracked.publish(stamped_pose_message(estimate.stamp, TRACKING_FRAME, *pose))
        if (correction := self._map_from_tracking) is not None:
            estimate = replace(estimate, pose=self.space.compose(correction, estimate.pose))
        self._pose.publish(estimate, sweep.odom_from_base)

    def _on_poses(self, message: Any) -> None:
        if message.graph:
            if message.run == self._run:
                pose = message.map_from_tracking
                planar = rigid.to_planar(read_rigid(pose.position, pose.orientation))
                self._map_from_tracking = np.array(planar)
            return
        poses = read_keyframe_poses(message).poses
        if 0 < len(poses) <= len(self._tracked_keyframes):
            tracked = self._tracked_keyframes.rows[len(poses) - 1]
            self._map_from_tracking = se2.compose(flatten(poses[-1:])[0], se2.inverse(tracked))


NODE = ScanMatcherNode
