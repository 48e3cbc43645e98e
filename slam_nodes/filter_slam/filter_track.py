"""What the two 3D filters share: the keyframes that they leave behind."""

from slam_nodes.arrays import Floats
from slam_nodes.frontend.estimate import Estimate
from slam_nodes.sensors.cloud_input import CloudSweep
from slam_nodes.sensors.keyframes import Keyframe, KeyframeConfig


class FilterTrack:
    """Turns a 3D filter's poses into estimates, and makes keyframes of those that are due."""

    def __init__(self, config: KeyframeConfig) -> None:
        self._config = config
        self._count = 0
        self._map_from_keyframe: Floats | None = None  # the latest

    def estimate(
        self, sweep: CloudSweep, map_from_base: Floats, covariance: Floats, step_covariance: Floats
    ) -> Estimate:
        """`covariance` (6, 6) is the pose's; `step_covariance` is of the motion since the latest
        keyframe. Both are in the base's frame."""
        keyframe = None
        if self._config.is_due(self._map_from_keyframe, map_from_base):
            keyframe = Keyframe(self._count, sweep.compact(), map_from_base, step_covariance)
            self._count += 1
            self._map_from_keyframe = map_from_base
        return Estimate(sweep.stamp, map_from_base, covariance, keyframe)
