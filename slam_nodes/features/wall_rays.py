"""An image's features as rays and the walls that those meet, so that any mount can place them.

A correction (6,) of the mount is a shift [m] and a rotation vector [rad], both in the base's axes.
"""

from dataclasses import dataclass, replace

import numpy as np

from slam_nodes.arrays import Bools, Floats, Ints
from slam_nodes.features.image_features import Corners, Features
from slam_nodes.geometry import se3

SHIFT = slice(0, 3)
TURN = slice(3, 6)
NO_CORRECTION = np.zeros(6)


def corrected_mount(mount: Floats, correction: Floats) -> Floats:
    """(..., 4, 4) base_from_camera, for corrections (..., 6)."""
    rotation = se3.exp_rotation(correction[..., TURN]) @ mount[:3, :3]
    return se3.from_position_rotation(mount[:3, 3] + correction[..., SHIFT], rotation)


@dataclass(frozen=True)
class WallRays:
    """N features of one image. The base frame is that at the keyframe's stamp."""

    corners: Corners
    slopes: Floats  # (N, 2) x/z and y/z in the optical frame
    noise: Floats  # (N,) standard deviation of a slope
    normals: Floats  # (N, 3) of each one's wall, in the base frame
    offsets: Floats  # (N,) m from the base to that wall, along its normal
    wall_noise: float  # m, standard deviation of an offset
    mount: Floats  # (4, 4) base_from_camera, as given
    bridge: Floats  # (4, 4) the base when the image was taken

    def __len__(self) -> int:
        return len(self.slopes)

    def __getitem__(self, which: Ints | Bools) -> "WallRays":
        return replace(
            self,
            corners=Corners(*(values[which] for values in vars(self.corners).values())),
            slopes=self.slopes[which],
            noise=self.noise[which],
            normals=self.normals[which],
            offsets=self.offsets[which],
        )

    def camera(self, correction: Floats) -> Floats:
        """(..., 4, 4) base_from_camera when the image was taken, for corrections (..., 6)."""
        return self.bridge @ corrected_mount(self.mount, correction)

    def points(self, correction: Floats) -> Floats:
        """(..., N, 3) m in the base frame, for corrections (..., 6)."""
        camera = self.camera(correction)
        eye = camera[..., None, :3, 3]
        rays = self.slopes @ camera[..., :3, :2].swapaxes(-1, -2) + camera[..., None, :3, 2]
        to_wall = self.offsets - (eye * self.normals).sum(axis=-1)
        facing = (rays * self.normals).sum(axis=-1) * np.sign(to_wall)
        grazing = 0.02  # a large correction may turn a ray away from its wall
        return eye + rays * (abs(to_wall) / np.maximum(facing, grazing))[..., None]

    def features(self, correction: Floats) -> Features:
        camera = self.camera(correction)
        points = self.points(correction)
        offsets = points - camera[:3, 3]
        rays = offsets / (offsets @ camera[:3, 2])[:, None]
        ray_noise = self.noise[:, None, None] * camera[:3, :2]
        covariances = covariances_on_wall(rays, offsets, self.normals, ray_noise, self.wall_noise)
        return Features(self.corners.pixels, self.corners.descriptors, points, covariances)


def covariances_on_wall(
    rays: Floats, offsets: Floats, normals: Floats, ray_noise: Floats, wall_noise: float
) -> Floats:
    """(N, 3, 3) of the points at `offsets` (N, 3) from the eye, where the rays meet walls.

    A ray errs by `ray_noise` (N, 3, 2) times unit noise, which slides its point along the wall.
    A wall errs by `wall_noise` [m] along its normal, which slides the point along the ray.
    """
    facing = (rays * normals).sum(axis=1)[:, None, None]
    lengths = (offsets * normals).sum(axis=1)[:, None, None] / facing
    by_wall = rays[:, :, None] / facing
    by_ray = lengths * (np.eye(3) - by_wall * normals[:, None, :])
    roots = np.concatenate([by_ray @ ray_noise, wall_noise * by_wall], axis=2)
    return roots @ roots.swapaxes(1, 2)
