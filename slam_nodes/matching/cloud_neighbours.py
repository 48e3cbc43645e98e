"""Registers a cloud to those of a map that were taken near it."""

from collections.abc import Sequence

import numpy as np

from slam_nodes.arrays import Floats, Ints, at_most
from slam_nodes.geometry import se3, voxels
from slam_nodes.geometry.plane_frames import orthonormal
from slam_nodes.matching.refine import Match
from slam_nodes.matching.registration import MIN_POINTS, Source, Surface, register, voxel_for

# Voxels that a registration may start from the true pose, and still reach it.
BASIN = 12.0
# A registration's fit, above which a cloud may be of that place.
MIN_FIT = 0.5


def surface_of(clouds: Sequence[Floats], poses: Floats, voxel: float) -> Surface | None:
    """Clouds (M, 3) at poses (K, 4, 4), as one target for registration; None if it is too bare."""
    parts = [se3.apply(pose, cloud) for cloud, pose in zip(clouds, poses, strict=True)]
    points = at_most(voxels.thin(np.concatenate(parts), voxel), 12_000)
    return Surface(points) if len(points) >= MIN_POINTS else None


def nearest_clouds(poses: Floats, pose: Floats, voxel: float) -> Ints:
    """Five of the poses (N, 4, 4) round that one, the nearest first."""
    offsets = se3.between(pose, poses)
    distances = np.linalg.norm(offsets[:, :3, 3] * [1, 1, 3], axis=1)  # storeys share no view
    # A lidar may not see all round, so poses that face the same way count as nearer.
    return np.argsort(distances / voxel + 5 * (1 - offsets[:, 0, 0]))[:13:3]


def register_near(
    clouds: Sequence[Floats], poses: Floats, points: Floats, start: Floats, reach: float
) -> Match | None:
    """The pose (4, 4) of points (M, 3) among the clouds. `reach` is in voxels."""
    if len(points) < MIN_POINTS:
        return None
    source = Source(points, voxel_for(points))
    start = orthonormal(start)
    around = nearest_clouds(poses, start, source.voxel)
    target = surface_of(
        [clouds[k] for k in around], se3.between(start, poses[around]), source.voxel
    )
    if target is None:
        return None
    match = register(target, source, np.eye(4), reach * source.voxel)
    return Match(start @ match.pose, match.information, match.fit)
