"""Where keyframes are, relative to the graph's nodes, so that they follow when those move."""

from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, Growing
from slam_nodes.backend.views.base import Views
from slam_nodes.graph.pose_graph import PoseGraph
from slam_nodes.graph.spaces import Space


@dataclass(frozen=True)
class Placement:
    node: int
    offset: Floats  # node_from_keyframe
    covariance: Floats  # of that offset, in the keyframe's frame

    @staticmethod
    def at(views: Views, pose: Floats, covariance: Floats) -> "Placement":
        """A pose in the map, relative to the nearest node."""
        node = views.nearest(pose)
        space = views.graph.space
        offset = space.rounded_off(space.between(views.graph.poses[node], pose))
        return Placement(node, offset, covariance)

    @staticmethod
    def of_node(graph: PoseGraph, node: int) -> "Placement":
        return Placement(node, graph.space.identity, np.zeros((graph.space.axes,) * 2))

    def pose(self, graph: PoseGraph) -> Floats:
        return graph.space.compose(graph.poses[self.node], self.offset)

    def moved(self, space: Space, motion: Floats, covariance: Floats) -> "Placement":
        """After a further motion with that covariance."""
        if self.covariance.any():
            carry = space.adjoint(space.inverse(motion))
            covariance = covariance + carry @ self.covariance @ carry.T
        return Placement(self.node, space.compose(self.offset, motion), covariance)


class Trail:
    """The placement of every keyframe so far, in their order."""

    def __init__(self, space: Space) -> None:
        self._nodes = Growing(dtype=int)
        self._offsets = Growing(*space.identity.shape)

    def __len__(self) -> int:
        return len(self._nodes)

    def append(self, placement: Placement | None) -> None:
        """None for a keyframe that was never placed."""
        self._nodes.append(placement.node if placement else 0)
        self._offsets.append(placement.offset if placement else np.nan)

    def cut(self, count: int) -> None:
        """Keep only the first so many."""
        self._nodes.cut(count)
        self._offsets.cut(count)

    def poses(self, graph: PoseGraph) -> Floats:
        """In the map; NaN for those never placed."""
        return graph.space.compose(graph.poses[self._nodes.rows], self._offsets.rows)
