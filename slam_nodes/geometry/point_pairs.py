"""Poses from points that are known in two frames."""

import math

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.geometry import se2, se3


def rigid_fits(first: Floats, second: Floats, level: bool = False) -> Floats:
    """For each of K sets of point pairs (K, n, 3), the best first_from_second (K, 4, 4)."""
    axes = 2 if level else 3
    centres = first.mean(axis=1), second.mean(axis=1)
    scatter = (first - centres[0][:, None]).swapaxes(1, 2) @ (second - centres[1][:, None])
    left, _, right = np.linalg.svd(scatter[:, :axes, :axes])
    left[:, :, -1] *= np.sign(np.linalg.det(left @ right))[:, None]
    rotations = np.tile(np.eye(3), (len(first), 1, 1))
    rotations[:, :axes, :axes] = left @ right
    shifts = centres[0] - (rotations @ centres[1][:, :, None])[:, :, 0]
    shifts[:, axes:] = 0.0
    return se3.from_position_rotation(shifts, rotations)


def fit_pairs(in_plan: Floats, sensed: Floats, may_scale: bool) -> tuple[float, Floats]:
    """For points (2, 2) each: what to multiply the plan by, and then plan_from_sensed (3,)."""
    drawn = in_plan[1] - in_plan[0]
    true = sensed[1] - sensed[0]
    min_span = 0.5  # m; closer points give no usable direction
    if min(np.hypot(*drawn), np.hypot(*true)) < min_span:
        raise InputError(f"The two points are under {min_span} m apart; click four points anew.")
    scale = float(np.hypot(*true) / np.hypot(*drawn)) if may_scale else 1.0
    yaw = se2.wrap(math.atan2(drawn[1], drawn[0]) - math.atan2(true[1], true[0]))
    shift = scale * in_plan.mean(axis=0) - se2.rotate(np.array(yaw), sensed.mean(axis=0))
    return scale, np.append(shift, yaw)
