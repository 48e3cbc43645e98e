"""How well the walls that a run draws for CAD match the true ones."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Floats
from slam_nodes.geometry.segments import points_along

TOLERANCE = 0.03  # m


@dataclass(frozen=True)
class WallScore:
    covered: float  # the share of the seen wall length that has a segment within the tolerance
    on_walls: float  # the share of the segments' length that lies as near to a wall
    segments_per_wall: float  # of the walls of which over 0.5 m were seen


def score_walls(segments: Floats, walls: Floats, hits: Floats) -> WallScore:
    """A true wall (K, 2, 2) was seen where one of the lidar's true hits (M, 2) is near."""
    spacing = 0.005  # m
    true, owners = points_along(walls, spacing)
    drawn = points_along(segments, spacing)[0]
    is_seen = cKDTree(hits).query(true)[0] < 0.05
    return WallScore(
        float(np.mean(cKDTree(drawn).query(true[is_seen])[0] < TOLERANCE)),
        float(np.mean(cKDTree(true).query(drawn)[0] < TOLERANCE)),
        len(segments) / int((np.bincount(owners[is_seen]) * spacing > 0.5).sum()),
    )
