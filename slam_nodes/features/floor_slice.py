"""A cloud as a 2D sweep, for the occupancy grid: what stands on the floor, and where it is free."""

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.features.plane_cells import CENTRE, NORMAL, SPREAD, cell_patches
from slam_nodes.features.planes import LEVEL
from slam_nodes.geometry import se3
from slam_nodes.sensors.cloud_input import CloudSweep
from slam_nodes.sensors.scan_input import SLICE_BEAMS, ScanConfig
from slam_nodes.sensors.sweep import Sweep


def floor_slice(cloud: CloudSweep, pose: Floats, config: ScanConfig) -> Sweep:
    """The cloud at a pose (4, 4) as a 2D sweep, in the frame `se3.to_se2(pose)`.

    Each beam ends at an obstacle, or where the ground does.
    """
    level_from_base = se3.from_se2(se3.to_se2(pose) * [0, 0, -1])[:3, :3] @ pose[:3, :3]
    points = cloud.points @ level_from_base.T
    origin = level_from_base @ cloud.origin
    rays = points[:, :2] - origin[:2]
    ranges = np.hypot(rays[:, 0], rays[:, 1])
    kept = (points[:, 2] <= config.max_height) & (ranges <= config.max_laser_range)
    points = points[kept]
    rays = rays[kept]
    ranges = ranges[kept]
    is_ground = (points[:, 2] < config.min_height) | _on_slope(points, ranges, config.min_height)
    beams = (np.arctan2(rays[:, 1], rays[:, 0]) * SLICE_BEAMS / (2 * np.pi)).astype(
        int
    ) % SLICE_BEAMS
    # For each beam, obstacles from near to far come before the ground from far to near.
    order = np.lexsort((np.where(is_ground, -ranges, ranges), is_ground, beams))
    ends: Ints = order[np.unique(beams[order], return_index=True)[1]]
    ends = ends[np.argsort(is_ground[ends], kind="stable")]
    origins = np.tile(origin[:2], (len(ends), 1))
    return Sweep(cloud.stamp, points[ends, :2], origins, int((~is_ground[ends]).sum()))


def _on_slope(points: Floats, ranges: Floats, min_height: float) -> Floats:
    """Which points (N, 3) are on ground that rises into the height band.

    A ramp is as high as a table. But unlike a table's, its plane passes under the robot.
    """
    patches, labels = cell_patches(points, cell_size=2.0, tolerance=0.06)
    normals = patches[:, NORMAL:]
    centres = patches[:, CENTRE:SPREAD]
    is_level = abs(normals[:, 2]) > LEVEL
    at_robot = np.full(len(patches) + 1, np.inf)
    at_robot[:-1][is_level] = (normals * centres).sum(axis=1)[is_level] / normals[is_level, 2]
    undulation = 0.03  # m of height a metre of range, by which the ground may be uneven
    return at_robot[labels] < min_height + undulation * ranges
