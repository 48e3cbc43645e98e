"""A moment of 3D data, on which nodes run their compiled code before real data comes."""

from functools import cache

import numpy as np

from slam_nodes.features.plane_table import PlaneTable
from slam_nodes.features.planes import PlaneConfig, Planes, extract_planes
from slam_nodes.geometry import voxels
from slam_nodes.sensors.cloud_input import CloudSweep
from slam_nodes.sensors.keyframes import Keyframe


@cache
def keyframe(index: int = 0) -> Keyframe:
    """The inside of a cube."""
    rays = np.random.default_rng(0).normal(size=(3000, 3))
    points = voxels.thin(2.9 * rays / abs(rays).max(axis=1, keepdims=True), 0.1)
    return Keyframe(index, CloudSweep(float(index), points, np.zeros(3)), np.eye(4), np.eye(6))


def planes() -> Planes:
    return extract_planes(keyframe().sweep, PlaneConfig())


def associate_once() -> None:
    table, seen, first = PlaneTable(PlaneConfig()), planes(), np.zeros(1, int)
    table.add(np.eye(4), seen, 0)
    table.candidates(np.eye(4), seen, first, np.zeros(1), np.zeros(1))
    table.merge(np.eye(4), seen, first, first)
