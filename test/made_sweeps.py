"""Small scans and clouds, made directly from their geometry."""

from dataclasses import replace

import numpy as np
from slow_room import WALLS

from slam_nodes.features.planes import PlaneConfig, extract_planes
from slam_nodes.geometry import rigid, se3
from slam_nodes.sensors.cloud_input import CloudSweep
from slam_nodes.sensors.readings import Scan
from slam_nodes.sensors.sweep import Sweep, project
from slam_nodes.simulation.robot import cast_rays

X, Y, Z = np.eye(3)


def polar_sweep(bearings, ranges):
    points = ranges[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
    return Sweep(0.0, points, np.zeros_like(points), len(points))


def scan_at(pose, walls=WALLS, **fields):
    """The sweep of a robot that stands at a pose (3,) among the walls."""
    step = np.pi / 180
    ranges = cast_rays(pose + np.outer(np.arange(360) * step, [0, 0, 1]), walls, 15.0)
    ranges += np.random.default_rng(0).normal(0, 0.005, len(ranges))
    scan = Scan(0.0, "laser", 0.0, step, 0.0, 0.0, 15.0, ranges)
    return replace(project(scan, rigid.IDENTITY, 15.0), **fields)


def sheet(corner, first, second, count=3000, seed=0, noise=0.01):
    """Points (count, 3) on the parallelogram with this corner and these two edges."""
    random = np.random.default_rng(seed)
    flat = random.uniform(size=(count, 2)) @ np.array([first, second])
    return np.add(corner, flat) + random.normal(0, noise, (count, 3))


def sweep_of(*parts):
    return CloudSweep(0.0, np.concatenate(parts), np.zeros(3))


def planes_of(*parts):
    return extract_planes(sweep_of(*parts), PlaneConfig())


def hall_points(seed=0, count=1000):
    """The floor and the four walls of a hall of 12 by 8 m, with the origin 1 m above the floor."""
    faces = [((-5, -3, -1), 12 * X, 8 * Y)]
    faces += [((x, -3, -1), 8 * Y, 3 * Z) for x in (-5, 7)]
    faces += [((-5, y, -1), 12 * X, 3 * Z) for y in (-3, 5)]
    return np.concatenate([sheet(*face, count, seed) for face in faces])


def cloud_at(pose, points, **fields):
    """The sweep of a robot that stands at a pose (4, 4) among the points."""
    return replace(sweep_of(se3.apply(se3.inverse(pose), points)), **fields)


def level(x=0.0, y=0.0, yaw=0.0):
    """A pose (4, 4) on level ground."""
    return se3.from_se2(np.array([x, y, yaw], float))
