"""Which of a submap's corners and cells belong to which corners and walls of a plan."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Bools, Floats, Ints
from slam_nodes.geometry import se2
from slam_nodes.maps.floor_plan import Corners, FloorPlan
from slam_nodes.maps.ndt import CELL, NdtCells, placed


@dataclass(frozen=True)
class Links:
    """The corners and walls of a plan that a submap sees, and where it sees them.

    Points are in the submap's frame. Two points stand for all its cells on one wall.
    """

    corner_nodes: Ints  # (C,)
    corner_points: Floats  # (C, 2) m
    walls: Ints  # (W,)
    wall_points: Floats  # (W, 2, 2) m, a standard deviation either side of the cells' mean
    wall_cells: Ints  # (W,) how many cells
    wall_spans: Floats  # (W, 2) from where to where on the wall, as shares of its length


GATE = 5.9915  # χ² up to which a link is plausible: two degrees of freedom, at 95%


class PlanAssociation:
    """Links submaps to one plan, by the nearest corner or wall that passes a gate."""

    def __init__(self, plan: FloorPlan) -> None:
        self._plan = plan
        spacing = 0.25  # m between the samples of the plan's walls
        surfels, self._wall_of = plan.sample(spacing)
        self._surfels = cKDTree(_keys(surfels), balanced_tree=False)
        self._corners = cKDTree(plan.corners.positions, balanced_tree=False)

    def link(
        self, cells: NdtCells, corners: Corners, pose: Floats, covariance: Floats, slack: float
    ) -> Links:
        """For a submap at `pose`, with the localiser's covariance (3, 3) in the plan's axes.

        `slack` [m] is how wrong the plan may be near the robot.
        """
        gate = _Gate(pose, covariance, slack)
        return Links(*self._link_corners(corners, gate), *self._link_walls(cells, gate))

    def _link_corners(self, corners: Corners, gate: "_Gate") -> tuple[Ints, Floats]:
        drawn = self._plan.corners
        seen = se2.apply(gate.pose, corners.positions)
        if not len(seen) or not len(drawn.positions):
            return np.empty(0, int), np.empty((0, 2))
        candidates = 8  # nearest corners of the plan that each seen one is tried with
        _, near = self._corners.query(seen, range(1, min(candidates, self._corners.n) + 1))
        turn = se2.wrap(drawn.orientations[near] - (corners.orientations + gate.pose[2])[:, None])
        unlike = np.maximum(abs(turn), abs(drawn.openings[near] - corners.openings[:, None]))
        distances = gate.distances(seen[:, None], drawn.positions[near] - seen[:, None])
        similar_corner = math.radians(45)  # most difference in orientation and in opening
        distances[unlike > similar_corner] = np.inf
        found = np.flatnonzero((distances <= GATE).sum(axis=1) == 1)  # a row of doors is ambiguous
        partners = near[found, distances[found].argmin(axis=1)]
        return self._plan.corner_nodes[partners], corners.positions[found]

    def _link_walls(self, cells: NdtCells, gate: "_Gate") -> tuple[Ints, Floats, Ints, Floats]:
        plan = self._plan
        local = cells.faces
        seen = placed(local, gate.pose)
        walls = self._wall_of[self._surfels.query(_keys(seen))[1]]
        normals = plan.normals[walls]
        lengths = plan.lengths[walls]
        offsets = seen[:, :2] - plan.nodes[walls]
        along = (offsets * plan.tangents[walls]).sum(1)
        across = (offsets * normals).sum(1)
        to_wall = np.clip(along, 0, lengths)[:, None] * plan.tangents[walls] - offsets
        same_facing = math.cos(math.radians(25))  # least cosine between the two normals
        overhang = 0.1  # m by which a cell may lie beyond its wall's end
        kept = np.flatnonzero(
            (gate.distances(seen[:, :2], to_wall) <= GATE)
            & ((normals * seen[:, 2:]).sum(axis=1) > same_facing)
            & (abs(along - lengths / 2) < lengths / 2 + overhang)
        )
        kept = kept[_on_main_surface(walls[kept], across[kept])]
        return _summarised(plan, walls[kept], local[kept, :2], along[kept])


@dataclass(frozen=True)
class _Gate:
    """How far from its drawn place a thing may be seen, given the errors of pose and plan."""

    pose: Floats
    covariance: Floats
    slack: float

    def distances(self, points: Floats, gaps: Floats) -> Floats:
        """Squared Mahalanobis lengths of gaps (..., 2) at points (..., 2) seen from the pose."""
        arms = points - self.pose[:2]
        jacobians = np.zeros((*arms.shape, 3))
        jacobians[..., :2] = np.eye(2)
        jacobians[..., 2] = arms[..., ::-1] * [-1, 1]
        spreads = 2 * jacobians @ self.covariance @ jacobians.swapaxes(-1, -2)
        error_growth = 0.15  # share by which the slack grows with each metre from the robot
        slack = self.slack * (1 + error_growth * np.linalg.norm(arms, axis=-1))
        weights = np.linalg.inv(spreads + slack[..., None, None] ** 2 * np.eye(2))
        return (gaps[..., None, :] @ weights @ gaps[..., None])[..., 0, 0]


def _keys(surfels: Floats) -> Floats:
    """Surfels (N, 4) scaled so that a k-d tree compares both position and facing."""
    facing_weight = 2.0  # m of distance that count as much as one radian between normals
    return surfels * [1, 1, facing_weight, facing_weight]


def _on_main_surface(walls: Ints, offsets: Floats) -> Bools:
    """For each wall, the largest group of cells at one offset; the others are furniture."""
    if not len(walls):
        return np.zeros(0, bool)
    keys = walls * 1e3 + offsets
    ordered = np.sort(keys)
    same_surface = 0.1  # m by which the offsets of one surface's cells may differ
    low, high = (np.searchsorted(ordered, keys + side * same_surface) for side in (-1, 1))
    best = np.zeros(walls.max() + 1)
    order = np.lexsort((-offsets, high - low))  # the last to be written is the largest, and deepest
    best[walls[order]] = offsets[order]
    return abs(offsets - best[walls]) <= same_surface


def _summarised(
    plan: FloorPlan, walls: Ints, points: Floats, along: Floats
) -> tuple[Ints, Floats, Ints, Floats]:
    """The wall fields of Links, from each cell's wall, position (N, 2) and way along it [m].

    A factor for each cell would be slow. A line's squared distances from many cells sum to nearly
    those from two points, so those stand in.
    """
    walls, owners, counts = np.unique(walls, return_inverse=True, return_counts=True)

    def mean(values: Floats) -> Floats:
        return np.bincount(owners, values, len(walls)) / counts

    centred = along - mean(along)[owners]
    centres = np.column_stack([mean(axis) for axis in points.T])
    arms = np.column_stack([mean(centred * axis) for axis in points.T])
    arms /= np.sqrt(mean(centred**2))[:, None] + 1e-6
    spans = np.tile([np.inf, -np.inf], (len(walls), 1))
    np.minimum.at(spans[:, 0], owners, along - CELL / 2)
    np.maximum.at(spans[:, 1], owners, along + CELL / 2)
    spans = np.clip(spans / plan.lengths[walls, None], 0, 1)
    # One cell says little of a long wall.
    kept = counts >= np.minimum(plan.lengths[walls] / CELL / 2, 3)
    ends = np.stack([centres - arms, centres + arms], axis=1)
    return walls[kept], ends[kept], counts[kept], spans[kept]
