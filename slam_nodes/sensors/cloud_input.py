"""Turns located clouds into 3D sweeps: points in the robot's base frame at one instant."""

from dataclasses import dataclass, replace

import numpy as np

from slam_nodes.arrays import Floats, at_most
from slam_nodes.errors import InputError
from slam_nodes.geometry import se3, spatial_poses, voxels
from slam_nodes.sensors.readings import Cloud
from slam_nodes.sensors.synchronizer import Located
from slam_nodes.settings import Config, setting


@dataclass(frozen=True)
class CloudConfig(Config):
    """Which of a cloud's points are used."""

    min_cloud_range: float = setting(0.5, "Nearer points are the robot itself.", "m", (0, 50))
    max_cloud_range: float = setting(80.0, "Farther points are not used.", "m", (1, 1000))
    voxel_size: float = setting(0.1, "Clouds and the map keep a point a cube.", "m", (0.01, 2))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_cloud_range >= self.max_cloud_range:
            raise InputError("Setting min_cloud_range is not below max_cloud_range; lower it.")


@dataclass(frozen=True)
class CloudSweep:
    """A cloud as the 3D pipelines take it: points in the robot's base frame."""

    stamp: float  # s
    points: Floats  # (N, 3) m
    origin: Floats  # (3,) m, where the sensor is
    odom_from_base: Floats | None = None  # (4, 4); None without odometry
    delays: Floats | None = None  # (N,) s after the stamp, until the sweep is deskewed
    odometry_jumped: bool = False  # since the sweep before

    def compact(self) -> "CloudSweep":
        """A smaller copy for a keyframe to keep: fewer points, in single precision."""
        max_points = 20_000  # bounds the memory that a long run takes
        points = at_most(self.points, max_points).astype(np.float32)
        return replace(self, points=points, delays=None)


def cloud_sweep(located: Located[Cloud], config: CloudConfig, use_odometry: bool) -> CloudSweep:
    """The cloud cropped and thinned, and deskewed if the odometry may be used for that."""
    cloud = located.reading
    base_from_sensor = spatial_poses.matrices(located.base_from_sensor)
    squared = np.einsum("ij,ij->i", cloud.points, cloud.points)
    kept = (squared >= config.min_cloud_range**2) & (squared <= config.max_cloud_range**2)
    table = cloud.points if cloud.delays is None else np.column_stack([cloud.points, cloud.delays])
    table = voxels.thin(table if kept.all() else table[kept], config.voxel_size)
    odom_from_base = (
        spatial_poses.matrices(located.odom_from_base) if located.odom_from_base else None
    )
    delays = None if cloud.delays is None else table[:, 3]
    points = se3.apply(base_from_sensor, table[:, :3])
    sweep = CloudSweep(
        cloud.stamp, points, base_from_sensor[:3, 3], odom_from_base, delays, located.jumped
    )
    if odom_from_base is None or delays is None or not use_odometry:
        return sweep
    path = se3.between(odom_from_base, spatial_poses.matrices(located.path))
    return deskew_cloud(sweep, np.array(located.times), se3.log(path))


def deskew_cloud(sweep: CloudSweep, times: Floats, twists: Floats) -> CloudSweep:
    """Undo the robot's motion: twists (K, 6) from its pose at the stamp, at rising times (K,)."""
    if sweep.delays is None:
        return sweep
    deskew_steps = 256  # poses a sweep; at 10 Hz and 1 rad/s, a step is 4 mm at 10 m
    ticks = np.linspace(times[0], times[-1], deskew_steps)
    poses = se3.exp(np.column_stack([np.interp(ticks, times, axis) for axis in twists.T]))
    nearest = np.interp(sweep.delays, ticks, np.arange(deskew_steps)).round().astype(int)
    return replace(sweep, points=se3.apply(poses[nearest], sweep.points), delays=None)
