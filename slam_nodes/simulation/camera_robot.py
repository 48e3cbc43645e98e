"""The robot of Oh et al.: a short-range lidar, a camera, and wheels that slip."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, replace
from functools import cached_property, partial

import numpy as np
from scipy.spatial.transform import Rotation

from slam_nodes.arrays import Floats, Ints
from slam_nodes.geometry import se2
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.sensors.readings import Image, Reading, Scan
from slam_nodes.simulation.camera_renderer import FRAME, Camera, Panel, Renderer, Scene
from slam_nodes.simulation.camera_scenes import LASER_HEIGHT, Interior
from slam_nodes.simulation.robot import START_TIME, TICK, Drive, Lidar, Simulation, cast_rays


class LazyImage(Image):
    """An image that is rendered only if its bytes are asked for, as few are."""

    _render: Callable[[], Ints]

    def __init__(self, stamp: float, camera: Camera, render: Callable[[], Ints]) -> None:
        size = {"height": camera.height, "width": camera.width, "step": camera.width}
        vars(self).update(size, stamp=stamp, frame=FRAME, encoding="mono8", _render=render)

    @cached_property
    def data(self) -> bytes:
        return self._render().tobytes()


def rendered(readings: Iterable[tuple[float, Reading]]) -> Iterator[tuple[float, Reading]]:
    """With plain images, as a bag takes them."""
    for arrival, reading in readings:
        is_lazy = isinstance(reading, LazyImage)
        yield arrival, Image(*astuple(reading)) if is_lazy else reading


def optical_pose(x: float, y: float, z: float, roll: float, pitch: float, yaw: float) -> Floats:
    """(4, 4) of the optical frame of a camera whose body, looking along x, has this pose."""
    forward, left, up = Rotation.from_euler("xyz", [roll, pitch, yaw]).as_matrix().T
    return np.vstack([np.column_stack([-left, -up, forward, (x, y, z)]), (0, 0, 0, 1)])


def _moves_through_scan(panel: Panel) -> bool:
    top = panel.corner[2]
    return any(panel.velocity) and top + panel.down[2] < LASER_HEIGHT < top


# It sees 4 m, so the ends of a corridor are mostly out of its reach.
SHORT_LIDAR = Lidar(beams=667, field_of_view=math.radians(240), max_range=4.0)
WORN_WHEELS = Drive(scale_error=0.05)  # odometry that counts 5% too far


class CameraSimulation(Simulation):
    """A Simulation whose readings include a camera's images and calibration."""

    def __init__(
        self,
        interior: Interior,
        camera: Camera | None = None,
        seed: int = 0,
        lidar: Lidar = SHORT_LIDAR,
        drive: Drive = WORN_WHEELS,
    ) -> None:
        super().__init__(interior.building, lidar, drive, seed)
        self.camera = camera or Camera()
        self._scene = Scene(interior.panels)
        self._movers = [panel for panel in interior.panels if _moves_through_scan(panel)]
        self._renderer = Renderer(self.camera)
        self._odometry[:, :2] += self._slips(np.random.default_rng([seed, 4]))

    def __iter__(self) -> Iterator[tuple[float, Reading]]:
        mount = optical_pose(*self.camera.mount)
        x, y, z = mount[:3, 3]
        qx, qy, qz, qw = Rotation.from_matrix(mount[:3, :3]).as_quat()
        yield START_TIME, Transform(START_TIME, "base_link", FRAME, (x, y, z, qx, qy, qz, qw), True)
        for arrival, reading in heapq.merge(super().__iter__(), self._images(), key=lambda p: p[0]):
            if isinstance(reading, Transform) and reading.child == "laser":
                pose = reading.parent_from_child
                reading = replace(reading, parent_from_child=(*pose[:2], LASER_HEIGHT, *pose[3:]))
            elif isinstance(reading, Scan) and self._movers:
                reading = self._with_movers(reading)
            yield arrival, reading

    def errors_along(self, estimate: Trajectory) -> Floats:
        """(N,) m, of each scan's pose in the direction of travel, with no alignment."""
        truth = self.pose_at(estimate.stamps - START_TIME)
        return se2.between(truth, estimate.planar())[:, 0]

    def picture(self, time: float) -> Ints:
        """What the camera sees, `time` seconds from the start."""
        random = np.random.default_rng([self._seed, 5, round(time * 1000)])
        (x, y, yaw), later = self.pose_at(np.array([time, time + TICK]))
        amplitude = math.radians(0.2)  # of the base's rocking, in pitch and roll
        rocking = amplitude * np.sin(time * np.array([5.0, 7.3]))
        base = np.eye(4)
        base[:3, :3] = Rotation.from_euler("xyz", [*rocking, yaw]).as_matrix()
        base[:2, 3] = (x, y)
        exposure = math.exp(0.3 * math.sin(0.7 * time + self._seed) + random.normal(0, 0.04))
        pose = base @ optical_pose(*self.camera.mount)
        turn_rate = (later[2] - yaw) / TICK
        return self._renderer.render(self._scene, pose, random, exposure, turn_rate, time)

    def _with_movers(self, scan: Scan) -> Scan:
        time = scan.stamp - START_TIME
        beams = np.arange(len(scan.ranges))
        bases = self.pose_at(time + beams * scan.time_increment)
        rays = se2.compose(bases, np.array(self.lidar.mount))
        rays[:, 2] += scan.angle_min + beams * scan.angle_increment
        starts = np.array([one.corner + time * np.array(one.velocity) for one in self._movers])
        ends = starts + np.array([one.across for one in self._movers])
        ranges = cast_rays(rays, np.stack([starts[:, :2], ends[:, :2]], axis=1), scan.range_max)
        random = np.random.default_rng([self._seed, 6, round(time * 1000)])
        noisy = ranges + random.normal(0, self.lidar.noise, len(ranges))
        return replace(scan, ranges=np.where(ranges < scan.ranges, noisy, scan.ranges))

    def _images(self) -> Iterator[tuple[float, Reading]]:
        info = self.camera.info
        latency = 0.06  # s until an image arrives
        for time in np.arange(0.03, self._ticks[-1] - latency, 1 / self.camera.rate).tolist():
            stamp = START_TIME + time
            yield stamp + latency, replace(info, stamp=stamp)
            yield stamp + latency, LazyImage(stamp, self.camera, partial(self.picture, time))

    def _slips(self, random: np.random.Generator) -> Floats:
        """(N, 2) m that wheel slip has added to the odometry by each tick."""
        steps = np.hypot(*np.diff(self._path[:, :2], axis=0, prepend=self._path[:1, :2]).T)
        slip_length = (0.05, 0.25)  # m, the least and the most that the wheels count in vain
        lengths = random.uniform(*slip_length, len(steps))
        slip_every = 8.0  # m between two slips, on average
        starts = lengths * (random.random(len(steps)) < steps / slip_every)
        slip_time = 0.5  # s that a slip takes
        ticks = round(slip_time / TICK)
        extra = np.convolve(starts, np.ones(ticks) / ticks)[: len(steps)]
        yaw = self._odometry[:, 2]
        return np.cumsum(extra[:, None] * np.column_stack([np.cos(yaw), np.sin(yaw)]), axis=0)
