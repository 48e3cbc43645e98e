"""Systematic errors of odometry, which a filter that took them for noise would never forgive.

They are the crab angle [rad] between the odometry's travel and the true one, as from a lidar that
is mounted askew, and the turns [rad/m] about the three axes that it misses.
"""

import math

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.geometry import se3

# How large a filter expects the biases to be: standard deviations of the crab angle [rad], and of
# the missed roll, pitch and yaw [rad/m].
BIAS_SPREADS = (0.2, 0.003, 0.003, 0.005)


def crabbed(motion: Floats, angle: float) -> Floats:
    """The motion (4, 4) with its travel turned about z."""
    travel = se3.exp_rotation(np.array([0.0, 0.0, angle])) @ motion[:3, 3]
    return se3.from_position_rotation(travel, motion[:3, :3])


def unbiased(motion: Floats, biases: Floats) -> tuple[Floats, Floats]:
    """The corrected motion (4, 4), and how a twist in its end frame follows the biases (6, 4)."""
    travel = np.linalg.norm(motion[:3, 3])
    motion = crabbed(motion, biases[0])
    motion[:3, :3] = motion[:3, :3] @ se3.exp_rotation(travel * biases[1:])
    by_bias = np.zeros((6, 4))
    by_bias[:3, 0] = motion[:3, :3].T @ [-motion[1, 3], motion[0, 3], 0.0]
    by_bias[3:, 1:] = travel * np.eye(3)
    return motion, by_bias


def crab_warnings(angle: float) -> list[str]:
    """A warning if the crab angle [rad] is too large to come from the wheels."""
    note = (
        f"The odometry travels {abs(math.degrees(angle)):.0f}° aside from what the clouds show; "
        "that was allowed for, but check the yaw of the lidar's mount."
    )
    return [note] if abs(angle) > math.radians(5.0) else []
