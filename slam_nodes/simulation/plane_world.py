"""Planes measured directly, with just the noise that plane_slam assumes: a test of its algebra."""

import math

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.features.plane_table import sighting_covariances
from slam_nodes.features.planes import Planes
from slam_nodes.filter_slam.plane_slam import PlaneSlam
from slam_nodes.frontend.cloud_motion import Step
from slam_nodes.geometry import se3
from slam_nodes.geometry.plane_frames import PLANE, POSE, displacement, from_normals
from slam_nodes.sensors.cloud_input import CloudSweep


def filter_run(
    kind: str, seed: int, slam: PlaneSlam | None = None
) -> tuple[Floats, Floats, Floats]:
    """Poses (N, 4, 4), their covariances and the truth, along a circle driven 1.2 times."""
    random = np.random.default_rng(seed)
    slam = slam or PlaneSlam({"plane_filter": kind})
    plane_count = 36
    angles = np.arange(plane_count) * math.tau / plane_count
    radius = 20.0  # m, of the circle that is driven
    radii = radius + 6.0 * (-1) ** np.arange(plane_count)
    normals = random.normal(size=(plane_count, 3))
    world = from_normals(normals / np.linalg.norm(normals, axis=1, keepdims=True))
    world[:, 0, 3] = radii * np.sin(angles)
    world[:, 1, 3] = radius - radii * np.cos(angles)

    steps_a_lap = 50
    motion = se3.exp(np.array([radius, 0, 0, 0, 0, 1]) * math.tau / steps_a_lap)
    truth = np.eye(4)
    rows = []
    motion_noise = np.array([0.08, 0.08, 0.03, 0.005, 0.005, 0.015])  # m and rad a step
    for index in range(round(1.2 * steps_a_lap)):
        sweep = CloudSweep(float(index), np.empty((0, 3)), np.zeros(3))
        step = Step(sweep, np.eye(4), np.zeros((6, 6)))
        if index:
            truth = truth @ motion
            slip = displacement(random.normal(0, motion_noise), POSE)
            step = Step(sweep, motion @ se3.inverse(slip), np.diag(motion_noise**2))
        estimate = slam.process(step, _measured(se3.between(truth, world), sweep.stamp, random))
        rows.append((estimate.pose, estimate.covariance, truth))
    poses, covariances, truths = (np.array(column[1:]) for column in zip(*rows, strict=True))
    return poses, covariances, truths


def _measured(frames: Floats, stamp: float, random: np.random.Generator) -> Planes:
    sight = 14.0  # m within which a plane is seen
    frames = frames[np.linalg.norm(frames[:, :3, 3], axis=1) < sight]
    count = len(frames)
    half_side = 1.5  # m, of each square patch
    square = half_side * np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)])
    spreads = np.tile([half_side**2 / 3, half_side**2 / 3, 1e-4], (count, 1))
    sizes = np.full(count, 100), np.full(count, 4 * half_side**2)
    planes = Planes(stamp, frames, np.zeros((count, 3, 3)), spreads, *sizes, [square] * count)
    errors = random.normal(0, np.sqrt(sighting_covariances(planes).diagonal(axis1=1, axis2=2)))
    frames[:] = frames @ se3.inverse(displacement(errors, PLANE))
    return planes
