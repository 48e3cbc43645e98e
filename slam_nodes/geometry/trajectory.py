"""Poses over time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats


@dataclass(frozen=True)
class Trajectory:
    """The poses of one frame, each with its stamp."""

    stamps: Floats  # (N,) s, in the order of arrival, which need not be sorted
    poses: Floats  # (N, 7) x, y, z [m], qx, qy, qz, qw

    @staticmethod
    def from_planar(stamps: Floats | Sequence[float], poses: Floats) -> "Trajectory":
        return Trajectory(np.asarray(stamps, dtype=float), lift(poses))

    def planar(self) -> Floats:
        """(N, 3) x, y, yaw."""
        return flatten(self.poses)


def lift(planar: Floats) -> Floats:
    """Poses (N, 3) as (N, 7)."""
    poses = np.zeros((len(planar), 7))
    poses[:, :2] = planar[:, :2]
    poses[:, 5] = np.sin(planar[:, 2] / 2)
    poses[:, 6] = np.cos(planar[:, 2] / 2)
    return poses


def flatten(poses: Floats) -> Floats:
    """Poses (N, 7) as (N, 3)."""
    x, y, z, w = poses[:, 3:].T
    yaw = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return np.column_stack([poses[:, :2], yaw])
