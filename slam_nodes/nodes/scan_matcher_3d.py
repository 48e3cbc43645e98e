"""scan_matcher in 3D: the same node, on `points`."""

from typing import Any

from slam_nodes.errors import InputError
from slam_nodes.frontend.cloud_matcher import CloudMatcher
from slam_nodes.geometry import se3, spatial_poses
from slam_nodes.graph.pose_graph import SPATIAL
from slam_nodes.matching import registration
from slam_nodes.nodes.inputs.cloud_sources import CloudSource
from slam_nodes.nodes.messages.conversions import read_keyframe_poses
from slam_nodes.nodes.outputs.pose_output import PoseOutput
from slam_nodes.nodes.runtime import cloud_samples
from slam_nodes.nodes.scan_matcher_node import ScanMatcherNode
from slam_nodes.sensors.keyframes import KeyframeConfig


class CloudMatcherNode(ScanMatcherNode):
    configs = (*CloudSource.configs, *PoseOutput.configs, KeyframeConfig)
    space, source, stage = SPATIAL, CloudSource, CloudMatcher

    def warm_up(self) -> None:
        cloud_samples.keyframe()

    def problems(self) -> list[str]:
        try:
            registration.library()
        except InputError as missing:
            return [str(missing)]
        return super().problems() + self._matcher.mount_warnings

    def _on_poses(self, message: Any) -> None:
        poses = read_keyframe_poses(message).poses
        if message.run == self._run and 0 < len(poses) <= len(self._tracked_keyframes):
            tracked = self._tracked_keyframes.rows[len(poses) - 1]
            self._map_from_tracking = spatial_poses.matrices(poses[-1]) @ se3.inverse(tracked)


NODE = CloudMatcherNode
