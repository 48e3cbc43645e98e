"""Image features that take their depth from the wall that the laser sees beneath them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from slam_nodes.arrays import Bools, Floats, Ints
from slam_nodes.features.image_features import WORKING_SIDE, Features, detect_corners
from slam_nodes.features.wall_profile import WallProfile
from slam_nodes.features.wall_rays import NO_CORRECTION, WallRays, corrected_mount
from slam_nodes.geometry import se3
from slam_nodes.sensors.camera_input import Shot
from slam_nodes.sensors.camera_model import Pinhole, Undistorter
from slam_nodes.sensors.image_pixels import grey_pixels
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.settings import Config, setting

MAX_DISTANCE = 8.0  # m from the camera, beyond which features are not used


@dataclass(frozen=True)
class WallConfig(Config):
    """How high the walls are taken to be."""

    wall_height: float = setting(
        2.2, "Features are used up to this above the base.", "m", (0.2, 20)
    )


@dataclass(frozen=True)
class WallView:
    """One image with what was found in it: walls, floor, and the features on the walls."""

    grey: Ints  # (H, W) undistorted
    pinhole: Pinhole
    is_wall: Bools  # (h, w), coarser than the image
    is_floor: Bools  # (h, w), only the floor in front of a wall
    features: Features  # in the base frame
    rays: WallRays  # the same features, before they are placed
    sweep: Sweep
    shot: Shot  # with the corrected pose

    @property
    def shows_walls(self) -> bool:
        """Whether enough of the image has a depth to find features in."""
        return bool(self.is_wall.mean() > 0.1)


class WallFeatureFinder:
    """Finds ORB features in a shot, and places them on the walls of its sweep."""

    def __init__(self, config: WallConfig, range_noise: float) -> None:
        self._height = config.wall_height
        self._range_noise = range_noise
        self._lens: Undistorter | None = None

    def process(self, sweep: Sweep, shot: Shot, correction: Floats = NO_CORRECTION) -> WallView:
        """`correction` (6,) is that of the camera's mount, as in `wall_rays`."""
        raw = grey_pixels(shot.image)
        if self._lens is None or not self._lens.fits(shot.info, raw.shape):
            self._lens = Undistorter(shot.info, raw.shape, WORKING_SIDE)
        grey = self._lens.process(raw)
        pinhole = self._lens.pinhole
        mount = shot.mount
        bridge = se3.from_se2(np.array(shot.bridge))
        shot = replace(shot, base_from_camera=bridge @ corrected_mount(mount, correction))
        rotation = shot.base_from_camera[:3, :3]
        eye = shot.base_from_camera[:3, 3]
        walls = WallProfile(sweep, eye, self._range_noise)

        mask_columns = 80  # width of the coarse image on which walls are told from the rest
        coarse = pinhole.resized(
            mask_columns, math.ceil(mask_columns * grey.shape[0] / grey.shape[1])
        )
        grid = np.dstack(np.meshgrid(np.arange(coarse.width), np.arange(coarse.height)))
        behind, _ = walls.intersect(coarse.rays(grid) @ rotation.T)
        is_wall = self._is_on_wall(behind, eye)
        is_floor = behind[..., 2] < 0

        corners = detect_corners(grey, enlarged(is_wall, pinhole) * self._lens.is_filled)
        points, normals = walls.intersect(pinhole.rays(corners.pixels) @ rotation.T)
        wall_noise = 0.5  # share of a range's noise that is left in the line through a patch
        rays = WallRays(
            corners,
            pinhole.rays(corners.pixels)[:, :2],
            corners.noise / pinhole.matrix[0, 0],
            normals,
            (normals * points).sum(axis=1),
            wall_noise * self._range_noise,
            mount,
            bridge,
        )[self._is_on_wall(points, eye)]
        features = rays.features(correction)
        return WallView(grey, pinhole, is_wall, is_floor, features, rays, sweep, shot)

    def _is_on_wall(self, points: Floats, eye: Floats) -> Bools:
        is_near = np.linalg.norm(points - eye, axis=-1) < MAX_DISTANCE
        floor_margin = 0.08  # m above the floor, which allows for a robot that pitches
        return is_near & (points[..., 2] > floor_margin) & (points[..., 2] < self._height)


def enlarged(mask: Bools, pinhole: Pinhole) -> Ints:
    """A coarse mask at the image's size, as 0 and 255."""
    import cv2

    size = pinhole.width, pinhole.height
    return cv2.resize(mask * np.uint8(255), size, interpolation=cv2.INTER_NEAREST)
