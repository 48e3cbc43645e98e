"""What a standing lidar sees among walls, and keyframes made of that."""

import numpy as np

from slam_nodes.geometry.rigid import IDENTITY
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.sensors.readings import Scan
from slam_nodes.sensors.sweep import project
from slam_nodes.simulation.buildings import box
from slam_nodes.simulation.robot import cast_rays

ROOM = np.concatenate([box(-4, -3, 5, 3), box(1, 1, 3, 2)])


def view(walls, pose, max_range=12.0, seed=0, beams=360, noise=0.01):
    step = 2 * np.pi / beams
    ranges = cast_rays(pose + np.outer(np.arange(beams) * step, [0, 0, 1]), walls, max_range)
    ranges += np.random.default_rng(seed).normal(0, noise, beams)
    return project(Scan(0.0, "laser", 0.0, step, 0.0, 0.0, max_range, ranges), IDENTITY, 30.0)


def sharp_view(walls, pose):
    return view(walls, pose, beams=720, noise=0.005)


def keyframes_along(walls, truth, tracked=None, first=0, max_range=12.0):
    """One at each true pose (N, 3). The front end believes `tracked`, or else the truth."""
    tracked = truth if tracked is None else tracked
    covariance = np.diag([1e-4, 1e-4, 1e-5])
    return [
        Keyframe(index, view(walls, pose, max_range, seed=index), believed, covariance)
        for index, (pose, believed) in enumerate(zip(truth, tracked, strict=True), first)
    ]


def poses_along(start, end):
    """Poses (N, 3) 0.4 m apart, facing the end, which is left out."""
    step = np.subtract(end, start)
    positions = np.linspace(start, end, round(np.hypot(*step) / 0.4), endpoint=False)
    return np.column_stack([positions, np.full(len(positions), np.arctan2(step[1], step[0]))])
