"""A floor plan as part of a graph: its walls stretch easily and turn hardly."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import Delaunay

from slam_nodes.arrays import Floats, Ints
from slam_nodes.graph.factors.kernels import Huber
from slam_nodes.graph.factors.plan import PlanEdge
from slam_nodes.graph.factors.poses import Factors
from slam_nodes.graph.variables import Euclidean, Variables
from slam_nodes.maps.floor_plan import FloorPlan


class ElasticPlan:
    """The variables are "points" and one "scale", by which the plan grows about the pivot (2,).

    `stretch` is the share of its length by which a wall may be drawn wrong.
    """

    def __init__(self, drawn: FloorPlan, pivot: Floats, stretch: float) -> None:
        self.drawn = drawn
        self.corrected = drawn
        self.pivot = pivot
        self.scale = 1.0
        self._stretch = stretch
        # Two fixed points follow the nodes: the pivot, and a metre's mark that holds the scale.
        self._fixed = np.array([pivot, pivot + np.array([1.0, 0.0])])
        self._points = np.vstack([drawn.nodes, self._fixed])
        self._ties = self._tie_neighbours()
        self._anchors = self._anchor_to_pivot()

    def variables(self, is_rigid: bool = False) -> dict[str, Variables]:
        points = np.vstack([self.corrected.nodes, self._fixed])
        fixed = np.arange(0 if is_rigid else len(self.drawn.nodes), len(points))
        return {
            "points": Variables(Euclidean(2), points, fixed),
            "scale": Variables(Euclidean(1), np.array([[self.scale]]), [0] if is_rigid else []),
        }

    def factors(self, seen: Floats) -> list[Factors]:
        """`seen` (N,) is the share of each wall's length that the robot's views of it span."""
        drawn = self.drawn
        # m that one end of a wall gives against the other. A glimpse of one end would bend the
        # wall, so it is held far more stiffly until half of it has been seen.
        along = np.maximum(self._stretch * drawn.lengths, 0.02)
        sideways = np.where((seen > 0) & (seen < 0.5), 0.002, 0.05)
        weights = np.stack([drawn.tangents / along[:, None], drawn.normals / sideways[:, None]], 1)
        walls = self._edges(np.arange(len(along)), drawn.following, weights)
        return [walls, self._ties, self._anchors]

    def update(self, solved: Mapping[str, Variables]) -> None:
        self.corrected = self.drawn.moved(solved["points"].values[:-2])
        self.scale = float(solved["scale"].values[0, 0])

    def _tie_neighbours(self) -> PlanEdge:
        """So that unseen rooms follow the seen ones. A tie is twice as soft as a wall."""
        first, second = _neighbours(self.drawn)
        lengths = np.hypot(*(self.drawn.nodes[second] - self.drawn.nodes[first]).T)
        slack = 0.05 + 2.0 * self._stretch * lengths  # m
        return self._edges(first, second, np.eye(2) / slack[:, None, None], Huber(1.0))

    def _anchor_to_pivot(self) -> PlanEdge:
        node_spread = 3.0  # m that a node may be from where it was drawn
        scale_spread = 0.05
        count = len(self.drawn.nodes)
        held = np.append(np.arange(count), count + 1)
        spreads = np.append(np.full(count, node_spread), scale_spread)
        return self._edges(np.full_like(held, count), held, np.eye(2) / spreads[:, None, None])

    def _edges(
        self, first: Ints, second: Ints, weights: Floats, kernel: Huber | None = None
    ) -> PlanEdge:
        return PlanEdge(first, second, self._points[second] - self._points[first], weights, kernel)


def _neighbours(plan: FloorPlan) -> tuple[Ints, Ints]:
    """Nodes that no wall joins but that should move together, as a wall's two faces do."""
    if len(plan.nodes) < 4:
        return np.empty(0, int), np.empty(0, int)
    triangles = Delaunay(plan.nodes - plan.nodes[0], qhull_options="QJ").simplices
    sides = np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=2).reshape(-1, 2)
    first, second = np.unique(np.sort(sides, axis=1), axis=0).astype(int).T
    is_tie = (plan.following[first] != second) & (plan.following[second] != first)
    return first[is_tie], second[is_tie]
