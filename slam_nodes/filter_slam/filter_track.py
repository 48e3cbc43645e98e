"""What the two 3D filters share: the keyframes that they leave behind."""

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.frontend.estimate import Estimate
from slam_nodes.sensors.cloud_input import CloudSweep
from slam_nodes.sensors.keyframes import Keyframe, KeyframeConfig


class FilterTrack:
    def __init__(self, config: KeyframeConfig) -> None:
        self._config = config
        self._count = 0
        self._latest: Floats | None = None
        self._since_keyframe = np.zeros((6, 6))

    def estimate(
        self, sweep: CloudSweep, pose: Floats, covariance: Floats, step: Floats
    ) -> Estimate:
        """`covariance` (6, 6) is the pose's, and `step` that of the latest motion."""
        self._since_keyframe = self._since_keyframe + step
        keyframe = None
        if self._config.is_due(self._latest, pose):
            keyframe = Keyframe(self._count, sweep.compact(), pose, self._since_keyframe)
            self._count, self._latest = self._count + 1, pose
            self._since_keyframe = np.zeros((6, 6))
        return Estimate(sweep.stamp, pose, covariance, keyframe)
