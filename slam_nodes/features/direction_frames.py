"""Directions in space as measurements of frames."""

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.features.directions import Directions
from slam_nodes.geometry.plane_frames import from_normals


def direction_frames(seen: Directions, noise: float) -> tuple[Floats, Floats]:
    """Frames (K, 4, 4) and the covariances (K, 2, 2) of their tilts, with `noise` [rad] added."""
    frames = from_normals(seen.normals / np.linalg.norm(seen.normals, axis=1, keepdims=True))
    tilts = np.stack([-frames[:, :3, 1], frames[:, :3, 0]], axis=1)
    return frames, tilts @ seen.covariances @ tilts.swapaxes(1, 2) + noise**2 * np.eye(2)


def facing(frames: Floats, covariances: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """The same directions, turned over about x where they point away from the normals (K, 3)."""
    signs = np.copysign(1.0, np.einsum("ki,ki->k", frames[:, :3, 2], normals))[:, None]
    frames = frames.copy()
    covariances = covariances.copy()
    frames[:, :, 1:3] *= signs[:, None]
    covariances[:, [0, 1], [1, 0]] *= signs
    return frames, covariances
