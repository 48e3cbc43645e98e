"""Planes and directions as frames (..., 4, 4) whose z axis is the normal.

A frame has no singular normal, and its origin lies on the patch, so that a tilt does not swing
the plane about a distant point. A plane has three of a frame's six axes, a direction two.
"""

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.geometry import se3

Axes = slice  # which of a twist's six axes a thing can move along
POSE = slice(0, 6)  # all six
ROTATION = slice(3, 6)  # the three turns [rad]
PLANE = slice(2, 5)  # shift along the normal [m], tilts about x and y [rad]
DIRECTION = slice(3, 5)  # tilts about x and y [rad]


def size_of(axes: Axes) -> int:
    return axes.stop - axes.start


def from_normals(normals: Floats) -> Floats:
    """Frames (K, 4, 4) at the origin, for unit normals (K, 3)."""
    first = np.cross(np.eye(3)[np.argmin(abs(normals), axis=1)], normals)
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    rotations = np.stack([first, np.cross(normals, first), normals], axis=2)
    return se3.from_position_rotation(np.zeros(3), rotations)


def displacement(steps: Floats, axes: Axes) -> Floats:
    """The motions (..., 4, 4) that shift and then turn by steps (..., k) along these axes."""
    twists = np.zeros((*steps.shape[:-1], 6))
    twists[..., axes] = steps
    return se3.from_position_rotation(twists[..., :3], se3.exp_rotation(twists[..., 3:]))


def steps_of(motions: Floats, axes: Axes) -> Floats:
    """The steps (..., k) of motions (..., 4, 4): the inverse of `displacement`.

    A plane's slide along itself and its spin about the normal do not count.
    """
    shift = motions[..., :3, 3]
    if axes.stop == POSE.stop:
        return np.concatenate([shift, se3.log_rotation(motions[..., :3, :3])], axis=-1)[..., axes]
    x, y, z = (motions[..., axis, 2] for axis in range(3))
    per_sine = 1 / np.sinc(np.arctan2(np.hypot(x, y), z) / np.pi)
    offset = shift[..., 2] + (x * shift[..., 0] + y * shift[..., 1]) / z
    return np.stack([offset, -y * per_sine, x * per_sine], axis=-1)[..., axes.start - 2 :]


def orthonormal(frames: Floats) -> Floats:
    """The frames with exact rotations again.

    Rounding errors grow fast where poses are composed with transposes as inverses.
    """
    return se3.from_position_quaternion(*se3.to_position_quaternion(frames))


def nearest_in_plane(planes: Floats, frames: Floats) -> Floats:
    """The frames (N, 4, 4), shifted and tilted onto the planes."""
    return frames @ displacement(steps_of(se3.between(frames, planes), PLANE), PLANE)
