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

LEAST_STRETCH = 0.02  # m
SIDEWAYS = 0.05  # m that one end of a wall gives against the other
HELD_SIDEWAYS = 0.002  # m, likewise while too little of it has been seen
SEEN_ENOUGH = 0.5  # of a wall's length
TIE_SLACK = 0.05  # m
TIE_SOFTNESS = 2.0  # against a wall of that length
ANCHOR = 3.0  # m that a node may be from where it was drawn
SCALE_SPREAD = 0.05


class ElasticPlan:
    """The variables are "points" and one "scale", by which the plan grows about a pivot."""

    def __init__(self, drawn: FloorPlan, pivot: Floats, stretch: float) -> None:
        self.drawn = self.corrected = drawn
        self.scale = 1.0
        self._stretch = stretch
        count = len(drawn.nodes)
        # Two fixed points follow the nodes: the pivot, and a metre's mark that holds the scale.
        self._fixed = np.array([pivot, pivot + np.array([1.0, 0.0])])
        self._points = np.vstack([drawn.nodes, self._fixed])
        first, second = _neighbours(drawn)
        lengths = np.hypot(*(drawn.nodes[second] - drawn.nodes[first]).T)
        slack = TIE_SLACK + TIE_SOFTNESS * stretch * lengths
        self._ties = self._edges(first, second, np.eye(2) / slack[:, None, None], Huber(1.0))
        held = np.append(np.arange(count), count + 1)
        spreads = np.append(np.full(count, ANCHOR), SCALE_SPREAD)
        self._anchors = self._edges(0 * held + count, held, np.eye(2) / spreads[:, None, None])

    def variables(self) -> dict[str, Variables]:
        points, count = np.vstack([self.corrected.nodes, self._fixed]), len(self.drawn.nodes)
        return {
            "points": Variables(Euclidean(2), points, fixed=[count, count + 1]),
            "scale": Variables(Euclidean(1), np.array([[self.scale]])),
        }

    def factors(self, seen: Floats) -> list[Factors]:
        """`seen` (N,) is the share of each wall's length that the robot's views of it span."""
        drawn = self.drawn
        along = np.maximum(self._stretch * drawn.lengths, LEAST_STRETCH)
        sideways = np.where((seen > 0) & (seen < SEEN_ENOUGH), HELD_SIDEWAYS, SIDEWAYS)
        weights = np.stack([drawn.tangents / along[:, None], drawn.normals / sideways[:, None]], 1)
        walls = self._edges(np.arange(len(along)), drawn.following, weights)
        return [walls, self._ties, self._anchors]

    def update(self, solved: Mapping[str, Variables]) -> None:
        self.corrected = self.drawn.moved(solved["points"].values[:-2])
        self.scale = float(solved["scale"].values[0, 0])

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
