"""Image features that take their depth from the wall that the laser sees beneath them."""

import math
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Bools, Floats, Ints
from slam_nodes.features.image_features import WORKING_SIDE, Features, detect_corners
from slam_nodes.features.wall_profile import WallProfile
from slam_nodes.sensors.camera_input import Shot
from slam_nodes.sensors.camera_model import Pinhole, Undistorter
from slam_nodes.sensors.image_pixels import grey_pixels
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.settings import Config, setting

FLOOR_MARGIN = 0.08  # m above the floor, which allows for a robot that pitches
MAX_DISTANCE = 8.0  # m
MASK_COLUMNS = 80
WALL_NOISE = 0.5  # of a range's noise, which the line through a patch averages down


@dataclass(frozen=True)
class WallConfig(Config):
    wall_height: float = setting(
        2.2, "Features are used up to this above the base.", "m", (0.2, 20)
    )


@dataclass(frozen=True)
class WallView:
    grey: Ints  # (H, W) undistorted
    pinhole: Pinhole
    is_wall: Bools  # (h, w), coarser than the image
    is_floor: Bools  # likewise; only the floor in front of a wall
    features: Features  # in the base frame
    sweep: Sweep
    shot: Shot


class WallFeatureFinder:
    def __init__(self, config: WallConfig, range_noise: float) -> None:
        self._height, self._range_noise = config.wall_height, range_noise
        self._lens: Undistorter | None = None

    def process(self, sweep: Sweep, shot: Shot) -> WallView:
        raw = grey_pixels(shot.image)
        if self._lens is None or not self._lens.fits(shot.info, raw.shape):
            self._lens = Undistorter(shot.info, raw.shape, WORKING_SIDE)
        grey, pinhole = self._lens.process(raw), self._lens.pinhole
        rotation, eye = shot.base_from_camera[:3, :3], shot.base_from_camera[:3, 3]
        walls = WallProfile(sweep, eye, self._range_noise)

        coarse = pinhole.resized(
            MASK_COLUMNS, math.ceil(MASK_COLUMNS * grey.shape[0] / grey.shape[1])
        )
        grid = np.dstack(np.meshgrid(np.arange(coarse.width), np.arange(coarse.height)))
        behind, _ = walls.intersect(coarse.rays(grid) @ rotation.T)
        is_wall, is_floor = self._is_on_wall(behind, eye), behind[..., 2] < 0

        corners = detect_corners(grey, enlarged(is_wall, pinhole) * self._lens.is_filled)
        rays = pinhole.rays(corners.pixels) @ rotation.T
        points, normals = walls.intersect(rays)
        ray_by_pixel = rotation @ np.linalg.inv(pinhole.matrix)[:, :2]
        covariances = covariances_on_wall(
            rays,
            points - eye,
            normals,
            corners.noise[:, None, None] * ray_by_pixel,
            WALL_NOISE * self._range_noise,
        )
        features = Features(corners.pixels, corners.descriptors, points, covariances)
        features = features[self._is_on_wall(points, eye)]
        return WallView(grey, pinhole, is_wall, is_floor, features, sweep, shot)

    def _is_on_wall(self, points: Floats, eye: Floats) -> Bools:
        is_near = np.linalg.norm(points - eye, axis=-1) < MAX_DISTANCE
        return is_near & (points[..., 2] > FLOOR_MARGIN) & (points[..., 2] < self._height)


def enlarged(mask: Bools, pinhole: Pinhole) -> Ints:
    """A coarse mask at the image's size, as 0 and 255."""
    import cv2

    size = pinhole.width, pinhole.height
    return cv2.resize(mask * np.uint8(255), size, interpolation=cv2.INTER_NEAREST)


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
