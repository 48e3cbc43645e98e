"""A calibration session: somebody holds a checkerboard before a standing robot, pose after pose."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from slam_nodes.arrays import Floats
from slam_nodes.calibration.checkerboard import Board
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.sensors.readings import Image, Reading, Scan
from slam_nodes.simulation.buildings import box, polygon
from slam_nodes.simulation.camera_renderer import FRAME, Camera, Panel, Renderer, Scene
from slam_nodes.simulation.camera_robot import SHORT_LIDAR, optical_pose
from slam_nodes.simulation.camera_scenes import LASER_HEIGHT
from slam_nodes.simulation.robot import START_TIME, cast_rays

BOARD = Board(8, 6, 0.08)  # the checkerboard that is held up
# The camera, with the true mount that a calibration should find.
CAMERA = Camera(640, 512, mount=(0.05, 0.03, 0.45, 0.01, 0.1, 0.02))
LASER_POSITION = (0.1, 0.0, LASER_HEIGHT)  # m, on the base


def board_session(
    seed: int = 0, poses: int = 30, tilt: float = 0.7, camera: Camera = CAMERA, hold: int = 2
) -> Iterator[tuple[float, Reading]]:
    """Each pose lasts `hold` images. Boards lean by up to `tilt` [rad]. TF lacks the camera."""
    random = np.random.default_rng(seed)
    renderer = Renderer(camera)
    lidar = SHORT_LIDAR
    yield (
        START_TIME,
        Transform(START_TIME, "base_link", "laser", (*LASER_POSITION, 0, 0, 0, 1), True),
    )
    increment = lidar.field_of_view / lidar.beams
    first = -lidar.field_of_view / 2
    angles = first + increment * np.arange(lidar.beams)
    rays = np.column_stack([np.tile(LASER_POSITION[:2], (lidar.beams, 1)), angles])
    room = np.concatenate(
        [box(-1, -2, 3.2, 2.2), box(2.4, 1.0, 2.9, 1.6), polygon((2.3, -1.2), 0.35, 4, 0.5)]
    )
    period = 0.5  # s between images
    for index in range(poses):
        panel = _held(random, tilt, camera)
        scene = Scene([panel])
        behind = panel.corner[:2] + (panel.across + panel.down)[:2] / 2 + (0.55, 0)
        legs = [polygon((behind[0], behind[1] + side), 0.06, 8) for side in (-0.12, 0.12)]
        walls = np.concatenate([room, _cut(panel), *legs])
        for moment in range(index * hold, (index + 1) * hold):
            stamp = START_TIME + moment * period
            ranges = cast_rays(rays, walls, lidar.max_range)
            ranges += random.normal(0, lidar.noise, lidar.beams)
            yield stamp, Scan(stamp, "laser", first, increment, 0.0, 0.05, lidar.max_range, ranges)
            grey = renderer.render(
                scene, optical_pose(*camera.mount), random, random.uniform(0.7, 1)
            )
            stamp += 0.03
            yield stamp, replace(camera.info, stamp=stamp)
            yield (
                stamp,
                Image(stamp, FRAME, "mono8", grey.tobytes(), len(grey), camera.width, camera.width),
            )


def _held(random: np.random.Generator, tilt: float, camera: Camera) -> Panel:
    squares = np.indices((BOARD.rows + 1, BOARD.columns + 1)).sum(axis=0) % 2
    texture = np.pad(np.kron(30 + 200 * squares, np.ones((2, 2))), 1, constant_values=230)
    distance = random.uniform(0.9, 1.8)
    bearing = camera.mount[5] + random.uniform(-0.35, 0.35)
    height = LASER_HEIGHT + random.uniform(-0.05, 0.15)
    centre = np.array([distance * np.cos(bearing), distance * np.sin(bearing), height])
    angles = random.uniform(-1, 1, 3) * (0.3, tilt, 0.75) + (0, 0, bearing)
    _, left, up = Rotation.from_euler("xyz", angles).as_matrix().T
    across = -left * texture.shape[1] * BOARD.square / 2
    down = -up * len(texture) * BOARD.square / 2
    return Panel(centre - (across + down) / 2, across, down, texture)


def _cut(panel: Panel) -> Floats:
    """(1, 2, 2): where the scan's plane cuts the panel."""
    ring = panel.corner + np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]) @ (
        panel.across,
        panel.down,
    )
    above = ring[:, 2] - LASER_HEIGHT
    edges = np.flatnonzero(above[:-1] * above[1:] < 0)
    shares = above[edges] / (above[edges] - above[edges + 1])
    return (ring[edges] + shares[:, None] * (ring[edges + 1] - ring[edges]))[:, :2].reshape(
        -1, 2, 2
    )
