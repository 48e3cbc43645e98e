"""Rigid NDT submaps of a few nodes each, and the measured poses between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.backend.keyframe_graph import KeyframeGraph
from slam_nodes.backend.loops.scans import MAP_NOISE
from slam_nodes.backend.saved_graph import Arrays, Column, require, require_information
from slam_nodes.features.ndt_corners import find_corners
from slam_nodes.geometry import se2
from slam_nodes.graph.factors.kernels import Kernel
from slam_nodes.graph.factors.poses import Factors, RelativePose2
from slam_nodes.graph.pose_graph import Constraint, loosened
from slam_nodes.maps.floor_plan import Corners
from slam_nodes.maps.ndt import NdtCells, ndt_map
from slam_nodes.matching.ndt_registration import register
from slam_nodes.sensors.readings import MAX_COORDINATE
from slam_nodes.sensors.sweep import Sweep


@dataclass(frozen=True, eq=False)
class Submap:
    """Consecutive nodes as one rigid map. Its frame is that of the last, its anchor."""

    nodes: range
    sweeps: Sequence[Sweep]
    offsets: Floats  # (K, 3) the nodes' poses in it

    @property
    def anchor(self) -> int:
        return self.nodes[-1]

    @property
    def cells(self) -> NdtCells:
        return self._shapes[0]

    @property
    def corners(self) -> Corners:
        return self._shapes[1]

    def register(self, other: "Submap", start: Floats) -> Constraint | None:
        """The other's pose in this one, from a start (3,) that is good to a few decimetres."""
        match = register(self.cells, other.cells, start)
        # With less overlap than this, in share or in cells, the result may be chance.
        if match.fit < 0.3 or match.fit * len(other.cells.means) < 15:
            return None
        information = loosened(match.information, MAP_NOISE)
        return Constraint(self.anchor, other.anchor, match.pose, information)

    @cached_property
    def _shapes(self) -> tuple[NdtCells, Corners]:
        """Made on first use, so that a saved graph opens quickly."""
        ndt = ndt_map(self.sweeps, self.offsets)
        return ndt.cells, find_corners(ndt)


class Submaps:
    """Cuts a graph's nodes into submaps, and registers each to the one before."""

    COLUMNS = (
        ("submap_sizes", Column("<i8", "submaps", limit=1e9)),
        ("submap_offsets", Column("<f8", "members", (3,), limit=1e4)),
        ("registration_anchors", Column("<i8", "registrations", (2,), refers_to="nodes")),
        ("registration_poses", Column("<f8", "registrations", (3,), limit=MAX_COORDINATE)),
        ("registration_information", Column("<f8", "registrations", (3, 3))),
    )

    def __init__(self, graph: KeyframeGraph, distance: float) -> None:
        """`distance` [m] is the travel that one covers."""
        self._graph = graph
        self._distance = distance
        self.all: list[Submap] = []
        self.registrations: list[Constraint] = []  # between anchors

    def __len__(self) -> int:
        return len(self.all)

    def __getitem__(self, index: int) -> Submap:
        return self.all[index]

    @property
    def anchors(self) -> Ints:
        return np.array([submap.anchor for submap in self.all], dtype=int)

    @property
    def poses(self) -> Floats:
        """(S, 3) in the map."""
        return self._graph.poses[self.anchors]

    def cut(self, is_final: bool = False) -> bool:
        """Make those that are full; if `is_final`, also one of the rest. True if any was made."""
        count = len(self)
        while (first := self.all[-1].nodes.stop if self.all else 0) < len(self._graph):
            end = self._end(first)
            if end is None and not is_final:
                break
            self._add(range(first, end or len(self._graph)))
        return len(self) > count

    def put(self, index: int, pose: Floats) -> None:
        """Move a submap's nodes together, so that its anchor is at the pose (3,)."""
        self._graph.poses[self[index].nodes] = se2.compose(pose, self[index].offsets)

    def factors(self, kernel: Kernel) -> list[Factors]:
        if not self.registrations:
            return []
        arrays = self._registration_arrays()
        first, second = arrays["registration_anchors"].T
        measured = arrays["registration_poses"]
        return [RelativePose2(first, second, measured, arrays["registration_information"], kernel)]

    def stiffness(self) -> Floats:
        """(S, 2, 2) the information on each one's position, were the others held still."""
        graph = self._graph
        edges = graph.edges()
        owners = np.repeat(np.arange(len(self)), [len(submap.nodes) for submap in self.all])
        ties = [
            Constraint(edges.ends[k, 0], edges.ends[k, 1], edges.measured[k], edges.information[k])
            for k in np.flatnonzero(graph.standing & (np.ptp(owners[edges.ends], axis=1) > 0))
        ]
        total = np.zeros((len(self), 2, 2))
        for tie in ties + self.registrations:
            for owner in owners[[tie.first, tie.second]]:
                yaw = graph.poses[tie.second, 2] - graph.poses[self[owner].anchor, 2]
                turn = se2.axes(yaw)[:2, :2]
                total[owner] += turn @ tie.information[:2, :2] @ turn.T
        return total

    def saved(self) -> Arrays:
        """The values of COLUMNS."""
        return {
            "submap_sizes": [len(submap.nodes) for submap in self.all],
            "submap_offsets": np.concatenate([np.empty((0, 3)), *(s.offsets for s in self.all)]),
            **self._registration_arrays(),
        }

    def restore(self, arrays: Arrays) -> None:
        """From arrays that have been checked against COLUMNS."""
        sizes = arrays["submap_sizes"]
        require(sizes > 0)
        require(sizes.sum() == len(arrays["submap_offsets"]) <= len(self._graph))
        require_information(arrays["registration_information"])
        for end, size in zip(np.cumsum(sizes).tolist(), sizes.tolist(), strict=True):
            members = slice(end - size, end)
            offsets = arrays["submap_offsets"][members]
            self.all.append(Submap(range(end - size, end), self._graph.sweeps[members], offsets))
        for k, (first, second) in enumerate(arrays["registration_anchors"].tolist()):
            pose = arrays["registration_poses"][k]
            information = arrays["registration_information"][k]
            self.registrations.append(Constraint(first, second, pose, information))

    def _registration_arrays(self) -> Arrays:
        found = self.registrations
        return {
            "registration_anchors": np.array([(one.first, one.second) for one in found]),
            "registration_poses": np.array([one.first_from_second for one in found]),
            "registration_information": np.array([one.information for one in found]),
        }

    def _end(self, first: int) -> int | None:
        """The node after the submap that begins at `first`; None while that is not full."""
        most_nodes = 6 * self._distance  # so that turning on the spot also ends a submap
        travel = 0.0
        for node in range(first, len(self._graph)):
            if node > first and not self._continues(node):
                return node
            travel += self._graph.travel_to(node)
            if travel >= self._distance or node + 1 - first >= most_nodes:
                return node + 1
        return None

    def _continues(self, node: int) -> bool:
        """Whether it goes on from the node before. In known rooms, keyframes are passed over."""
        graph = self._graph
        if graph.drives[node] != graph.drives[node - 1]:
            return False
        is_near = np.hypot(*(graph.poses[node] - graph.poses[node - 1])[:2]) < self._distance
        return bool(is_near or graph.parent(node) == node - 1)

    def _add(self, nodes: range) -> None:
        poses = self._graph.poses
        offsets = se2.between(poses[nodes[-1]], poses[nodes])
        self.all.append(Submap(nodes, self._graph.sweeps[nodes.start : nodes.stop], offsets))
        if nodes.start == 0 or not self._continues(nodes.start):
            return
        before, newest = self.all[-2:]
        start = se2.between(poses[before.anchor], poses[newest.anchor])
        if registration := before.register(newest, start):
            self.registrations.append(registration)
