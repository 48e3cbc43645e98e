"""Between poses as matrices (4, 4) and as the seven numbers of ROS."""

from collections.abc import Sequence

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.geometry import se3


def matrices(rows: Floats | Sequence[float] | Sequence[Sequence[float]]) -> Floats:
    """(..., 4, 4) from x, y, z, qx, qy, qz, qw (..., 7)."""
    rows = np.asarray(rows, dtype=float)
    return se3.from_position_quaternion(rows[..., :3], rows[..., 3:])


def rows(poses: Floats) -> Floats:
    """x, y, z, qx, qy, qz, qw (..., 7) from poses (..., 4, 4)."""
    return np.concatenate(se3.to_position_quaternion(poses), axis=-1)


def extent(motion: Floats) -> tuple[float, float]:
    """How far a motion (4, 4) travels [m] and turns [rad]."""
    cosine = (np.trace(motion[:3, :3]) - 1) / 2
    return float(np.linalg.norm(motion[:3, 3])), float(np.arccos(np.clip(cosine, -1, 1)))
