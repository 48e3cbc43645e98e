"""Keyframes: the sweeps that maps are made of."""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

from slam_nodes.arrays import Floats
from slam_nodes.geometry import se2, se3, spatial_poses
from slam_nodes.sensors.cloud_input import CloudSweep
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.settings import Config, setting

_Sweep = TypeVar("_Sweep", Sweep, CloudSweep)


@dataclass(frozen=True)
class KeyframeConfig(Config):
    """How far the robot moves or turns from one keyframe to the next."""

    minimum_travel_distance: float = setting(0.4, "Travel between keyframes.", "m", (0.01, 10))
    minimum_travel_heading: float = setting(0.35, "Turn between keyframes.", "rad", (0.01, 3))

    def is_due(self, last_keyframe: Floats | None, pose: Floats) -> bool:
        """Whether the robot has moved or turned enough. Poses are (3,) or (4, 4), in one frame."""
        if last_keyframe is None:
            return True
        if pose.ndim == 2:
            travel, turn = spatial_poses.extent(se3.between(last_keyframe, pose))
        else:
            x, y, yaw = (pose - last_keyframe).tolist()
            travel = math.hypot(x, y)
            turn = abs(se2.wrap(yaw))
        return travel >= self.minimum_travel_distance or turn >= self.minimum_travel_heading


@dataclass(frozen=True)
class Keyframe(Generic[_Sweep]):
    """A sweep chosen for the map, with its tracked pose.

    With a CloudSweep, the pose is (4, 4) and the covariance (6, 6).
    """

    index: int  # counts from 0
    sweep: _Sweep
    pose: Floats  # (3,) in the frame of the stage that chose it, which drifts
    covariance: Floats  # (3, 3) of the motion since the keyframe before, in this one's frame
