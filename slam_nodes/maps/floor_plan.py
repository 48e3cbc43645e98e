"""A floor plan as the faces of its walls, which is what a lidar sees of them."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Floats, Ints
from slam_nodes.geometry import se2
from slam_nodes.maps.occupancy import GridMap


@dataclass(frozen=True)
class Corners:
    """Corners of walls, in a plan or in a sensor map."""

    positions: Floats  # (K, 2) m
    orientations: Floats  # (K,) rad, of the bisector that points into free space
    openings: Floats  # (K,) rad of free space: π/2 in a room's corner, 3π/2 at a pillar's


@dataclass(frozen=True, eq=False)
class FloorPlan:
    """A plan's wall faces, as closed outlines.

    Wall k runs from node k to node `following[k]`, with free space on its left.
    """

    nodes: Floats  # (N, 2) m
    following: Ints  # (N,)
    grid: GridMap | None = None  # the Nav2 map that it was traced from
    warnings: list[str] = field(default_factory=list)
    ink_kept: float = 1.0  # the share of the drawing's ink that was taken for walls

    @cached_property
    def segments(self) -> Floats:
        """(N, 2, 2) m, the two ends of each wall."""
        return np.stack([self.nodes, self.nodes[self.following]], axis=1)

    @cached_property
    def size(self) -> float:
        """The nodes' RMS distance [m] from their mean."""
        return float(np.sqrt(self.nodes.var(axis=0).sum()))

    @cached_property
    def lengths(self) -> Floats:
        """(N,) m, of each wall."""
        return np.maximum(np.hypot(*(self.segments[:, 1] - self.nodes).T), 1e-9)

    @cached_property
    def tangents(self) -> Floats:
        """(N, 2), unit vectors along the walls."""
        return (self.segments[:, 1] - self.nodes) / self.lengths[:, None]

    @cached_property
    def normals(self) -> Floats:
        """(N, 2), pointing into free space."""
        return self.tangents[:, ::-1] * [-1.0, 1.0]

    @cached_property
    def corner_nodes(self) -> Ints:
        """(K,) the nodes at which the outline turns enough to make a corner."""
        min_turn = math.radians(30)  # a node with less is a bend in one wall
        return np.flatnonzero(abs(self._turns) > min_turn)

    @cached_property
    def corners(self) -> Corners:
        """One for each of `corner_nodes`."""
        at = self.corner_nodes
        openings = math.pi - self._turns[at]
        leaving = np.arctan2(self.tangents[at, 1], self.tangents[at, 0])
        return Corners(self.nodes[at], se2.wrap(leaving + openings / 2), openings)

    @cached_property
    def _turns(self) -> Floats:
        """(N,) rad to the left, at each node."""
        headings = np.arctan2(self.tangents[:, 1], self.tangents[:, 0])
        turns = np.empty(len(headings))
        turns[self.following] = se2.wrap(headings[self.following] - headings)
        return turns

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.nodes)

    def sample(self, spacing: float) -> tuple[Floats, Ints]:
        """Surfels (M, 4) at most `spacing` [m] apart, and the wall (M,) of each."""
        counts = np.ceil(self.lengths / spacing).astype(int)
        walls = np.repeat(np.arange(len(counts)), counts)
        rank = np.arange(len(walls)) - (np.cumsum(counts) - counts)[walls]
        along = (rank + 0.5) * (self.lengths / counts)[walls]
        points = self.nodes[walls] + along[:, None] * self.tangents[walls]
        return np.column_stack([points, self.normals[walls]]), walls

    def nodes_round(self, point: Floats) -> Ints:
        """Four nodes: the nearest in each quadrant, or the next nearest where one is empty."""
        arms = self.nodes - point
        order = np.argsort(np.hypot(*arms.T))
        is_spare = np.ones(len(order), bool)
        is_spare[np.unique((arms[order] > 0) @ [1, 2], return_index=True)[1]] = False
        return order[np.argsort(is_spare, kind="stable")[:4]]

    def moved(self, nodes: Floats) -> "FloorPlan":
        """The same walls between other nodes (N, 2)."""
        return replace(self, nodes=nodes, grid=None)

    def carry(self, points: Floats, corrected: "FloorPlan") -> Floats:
        """Where points (K, 2) of this plan lie in a moved one: they follow the nodes round them."""
        carrying_nodes = 12  # nearest nodes that a point follows
        count = min(carrying_nodes, len(self.nodes))
        distances, near = self._tree.query(points, range(1, count + 1))
        # Fading to nothing at the farthest, so that the result does not jump when that one changes.
        weights = (1 / (distances + 1e-6) - 1 / (distances[:, -1:] + 1e-3)) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        scale = corrected.size / self.size
        by_each = corrected.nodes[near] + scale * (points[:, None] - self.nodes[near])
        return np.einsum("kn,knd->kd", weights, by_each)

    def carry_back(self, points: Floats, corrected: "FloorPlan") -> Floats:
        """The inverse of `carry`."""
        drawn = corrected.carry(points, self)
        iterations = 4  # of a fixed-point search
        for _ in range(iterations):
            drawn = drawn + points - self.carry(drawn, corrected)
        return drawn
