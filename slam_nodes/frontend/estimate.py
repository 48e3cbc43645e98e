"""What a tracking stage says about one sweep."""

from dataclasses import dataclass

from slam_nodes.arrays import Floats
from slam_nodes.sensors.keyframes import Keyframe


@dataclass(frozen=True)
class Estimate:
    """The robot's pose at one sweep. In 3D, the pose is (4, 4) and the covariance (6, 6)."""

    stamp: float  # s
    pose: Floats  # (3,) of the base, in the stage's own world frame
    covariance: Floats  # (3, 3) in the base's frame
    keyframe: Keyframe | None = None  # if the sweep became one
