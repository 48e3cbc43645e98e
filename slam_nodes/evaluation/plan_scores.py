"""How much of what was read from a plan is wall, and how much of the walls was read."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Floats
from slam_nodes.geometry.segments import points_along
from slam_nodes.maps.floor_plan import FloorPlan

TOLERANCE = 0.1  # m beyond a wall's faces
SPACING = 0.02  # m between the points that are compared


@dataclass(frozen=True)
class KnownWalls:
    middles: Floats  # (N, 2, 2) m, the ends of each wall's middle line
    thicknesses: Floats  # (N,) m
    doorways: Floats = field(default_factory=lambda: np.empty((0, 2)))  # (K, 2) m, their middles


@dataclass(frozen=True)
class ReadingScore:
    precision: float  # the share, by length, of the faces read that lie on a wall
    recall: float  # the share, by length, of the walls that have a face
    open_doorways: int


def score_reading(plan: FloorPlan, known: KnownWalls) -> ReadingScore:
    faces = points_along(plan.segments, SPACING)[0]
    middles, walls = points_along(known.middles, SPACING)
    reach = known.thicknesses[walls] / 2 + TOLERANCE
    is_wall = np.zeros(len(faces), bool)
    for distance in np.unique(reach):
        is_wall |= cKDTree(middles[reach == distance]).query(faces)[0] < distance
    read = cKDTree(faces)
    half_a_robot = 0.2  # m
    return ReadingScore(
        float(is_wall.mean()),
        float((read.query(middles)[0] < reach).mean()),
        int((read.query(known.doorways)[0] > half_a_robot).sum()),
    )
