"""Errors of a path in space against a truth with the same stamps and frame."""

from collections.abc import Sequence

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.geometry import se3
from slam_nodes.geometry.plane_frames import POSE, steps_of
from slam_nodes.geometry.trajectory import Trajectory


def drift_share(estimate: Trajectory, truth: Trajectory) -> float:
    """The last position's error over the distance travelled, as Lee et al. measure it."""
    distance = np.linalg.norm(np.diff(truth.poses[:, :3], axis=0), axis=1).sum()
    return float(np.linalg.norm(estimate.poses[-1, :3] - truth.poses[-1, :3]) / distance)


def floor_tilts(estimate: Trajectory, truth: Trajectory, heights: Sequence[float]) -> list[float]:
    """Degrees by which the path on each of two floors is off level, and off parallel."""
    slopes = []
    on_floor = 0.001  # m from a floor's height within which a true pose is on it
    for height in heights:
        x, y, z = estimate.poses[abs(truth.poses[:, 2] - height) < on_floor, :3].T
        slopes.append(np.linalg.lstsq(np.column_stack([x, y, x**0]), z, rcond=None)[0][:2])
    steepness = np.linalg.norm([*slopes, slopes[0] - slopes[1]], axis=1)
    return np.degrees(np.arctan(steepness)).tolist()


def pose_nees(poses: Floats, covariances: Floats, truth: Floats) -> Floats:
    """(N,) squared errors of poses (N, 4, 4) in units of their covariances; 6 is consistent."""
    errors = steps_of(se3.between(poses, truth), POSE)
    return (errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum(axis=1)
