"""Keyframes: the sweeps that maps are made of."""

import math
from dataclasses import dataclass

from slam_nodes.arrays import Floats
from slam_nodes.geometry import se2
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.settings import Config, setting


@dataclass(frozen=True)
class KeyframeConfig(Config):
    minimum_travel_distance: float = setting(0.4, "Travel between keyframes.", "m", (0.01, 10))
    minimum_travel_heading: float = setting(0.35, "Turn between keyframes.", "rad", (0.01, 3))

    def is_due(self, last_keyframe: Floats | None, pose: Floats) -> bool:
        """Whether the robot has moved or turned enough. Poses are (3,), in one frame."""
        if last_keyframe is None:
            return True
        x, y, turn = (pose - last_keyframe).tolist()
        return (
            math.hypot(x, y) >= self.minimum_travel_distance
            or abs(se2.wrap(turn)) >= self.minimum_travel_heading
        )


@dataclass(frozen=True)
class Keyframe:
    index: int  # counts from 0
    sweep: Sweep
    pose: Floats  # (3,) in the frame of the stage that chose it, which drifts
    covariance: Floats  # (3, 3) of the motion since the keyframe before, in this one's frame
