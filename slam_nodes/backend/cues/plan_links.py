"""What ties submaps to a floor plan: links to its corners and walls, and the localiser's poses."""

from dataclasses import dataclass, replace

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.backend.cues.submaps import Submaps
from slam_nodes.backend.saved_graph import Arrays, Column, require
from slam_nodes.geometry import se2
from slam_nodes.graph.elastic_plan import ElasticPlan
from slam_nodes.graph.factors.kernels import Huber, Kernel
from slam_nodes.graph.factors.plan import PointOnWall, PoseInPlan
from slam_nodes.graph.factors.poses import Factors, PointLandmark2
from slam_nodes.graph.factors.whitening import square_roots
from slam_nodes.matching.plan_association import Links


@dataclass(frozen=True)
class Fix:
    """The localiser's pose of a submap, held by plan nodes on all sides, with which it moves."""

    nodes: Ints  # (4,)
    offset: Floats  # (3,) m from the nodes' mean at the scale 1, and the yaw
    weights: Floats  # (3, 3) that turn an error in the plan's axes into standard deviations


class PlanLinks:
    """A plan as it has been laid on the map, with all that holds the two together."""

    COLUMNS = (
        ("corner_submaps", Column("<i8", "corner links", refers_to="submaps")),
        ("corner_nodes", Column("<i8", "corner links", refers_to="walls")),
        ("corner_points", Column("<f8", "corner links", (2,), limit=1e4)),
        ("wall_submaps", Column("<i8", "wall links", refers_to="submaps")),
        ("walls", Column("<i8", "wall links", refers_to="walls")),
        ("wall_points", Column("<f8", "wall links", (2, 2), limit=1e4)),
        ("wall_cells", Column("<i8", "wall links")),
        ("wall_spans", Column("<f8", "wall links", (2,), limit=2)),
        ("fix_submaps", Column("<i8", "fixes", refers_to="submaps")),
        ("fix_nodes", Column("<i8", "fixes", (4,), refers_to="walls")),
        ("fix_offsets", Column("<f8", "fixes", (3,), limit=1e6)),
        ("fix_weights", Column("<f8", "fixes", (3, 3), limit=1e6)),
    )

    def __init__(self, plan: ElasticPlan, submaps: Submaps) -> None:
        self.plan = plan
        self._submaps = submaps
        self.links: dict[int, Links] = {}  # by submap
        self.fixes: dict[int, Fix] = {}  # by submap

    def fix(self, index: int, pose: Floats, covariance: Floats) -> None:
        """Take the localiser's pose (3,) and covariance of a submap, in the corrected plan."""
        # The localiser's errors last from one submap to the next, so each fix counts for less.
        lasting_error = np.diag(np.square([0.1, 0.1, 0.02]))  # m², m², rad²
        corrected = self.plan.corrected
        nodes = np.resize(corrected.nodes_round(pose[:2]), 4)  # a triangle has only three
        shift = (pose[:2] - corrected.nodes[nodes].mean(axis=0)) / self.plan.scale
        weights = square_roots(np.linalg.inv(covariance + lasting_error)[None])[0]
        self.fixes[index] = Fix(nodes, np.append(shift, pose[2]), weights)

    def fixed_pose(self, index: int) -> Floats:
        """Where the localiser has that submap, in the plan as it now is."""
        fix = self.fixes[index]
        centre = self.plan.corrected.nodes[fix.nodes].mean(axis=0)
        return np.append(centre + self.plan.scale * fix.offset[:2], fix.offset[2])

    def move_nodes(self, shifts: Floats) -> None:
        """Move the plan's nodes by (N, 2) m, and leave the submaps and their fixes behind."""
        self.plan.corrected = self.plan.corrected.moved(self.plan.corrected.nodes + shifts)
        for index, fix in self.fixes.items():
            carried = np.append(shifts[fix.nodes].mean(axis=0) / self.plan.scale, 0.0)
            self.fixes[index] = replace(fix, offset=fix.offset - carried)

    def seen(self) -> Floats:
        """(N,) the share of each wall's length between the outermost cells linked to it."""
        count = len(self.plan.drawn.nodes)
        low = np.ones(count)
        high = np.zeros(count)
        if self.links:
            walls = self._all("walls")
            starts, ends = self._all("wall_spans").T
            np.minimum.at(low, walls, starts)
            np.maximum.at(high, walls, ends)
        return np.maximum(high - low, 0)

    def lines(self) -> tuple[Floats, Floats]:
        """Segments (K, 2, 2) from each submap to the corners, and to the walls, linked to it."""
        if not self.links:
            return np.empty((0, 2, 2)), np.empty((0, 2, 2))
        poses = self._submaps.poses
        corners = self.plan.corrected.nodes[self._all("corner_nodes")]
        to_corners = np.stack([poses[self._owners("corner_nodes"), :2], corners], axis=1)
        viewpoints = poses[self._owners("walls")]
        on_walls = se2.apply(viewpoints, self._all("wall_points").mean(axis=1))
        return to_corners, np.stack([viewpoints[:, :2], on_walls], axis=1)

    def fix_factors(self) -> list[Factors]:
        """Between two smooth walls, these alone say how far along a submap lies."""
        if not self.fixes:
            return []
        fixes = self._fix_arrays()
        anchors = self._submaps.anchors[fixes["fix_submaps"]]
        measured = fixes["fix_nodes"], fixes["fix_offsets"], fixes["fix_weights"]
        return [PoseInPlan(anchors, *measured, Huber(3.0))]

    def link_factors(self, kernel: Kernel) -> list[Factors]:
        corner_noise = 0.15  # m; pillars and recesses make corners that a plan leaves out
        wall_noise = 0.05  # m that all cells on one wall share
        cell_noise = 0.1  # m of each cell by itself
        anchors = self._submaps.anchors

        nodes = self._all("corner_nodes")
        information = np.tile(np.eye(2) / corner_noise**2, (len(nodes), 1, 1))
        viewpoints = anchors[self._owners("corner_nodes")]
        corners = PointLandmark2(viewpoints, nodes, self._all("corner_points"), information, kernel)

        # Two points stand for all the cells of a link.
        walls = self._all("walls").repeat(2)
        spreads = np.sqrt(wall_noise**2 + 2 * cell_noise**2 / self._all("wall_cells")).repeat(2)
        viewpoints = anchors[self._owners("walls")].repeat(2)
        points = self._all("wall_points").reshape(-1, 2)
        ends = self.plan.drawn.following[walls]
        return [corners, PointOnWall(viewpoints, walls, ends, points, 1 / spreads, kernel)]

    def saved(self) -> Arrays:
        """The values of COLUMNS."""
        fields = ("corner_nodes", "corner_points", "walls", "wall_points", "wall_cells")
        return {
            "corner_submaps": self._owners("corner_nodes"),
            "wall_submaps": self._owners("walls"),
            **{name: self._all(name) if self.links else [] for name in (*fields, "wall_spans")},
            **self._fix_arrays(),
        }

    def restore(self, arrays: Arrays) -> None:
        """From arrays that have been checked against COLUMNS."""
        require(arrays["wall_cells"] > 0)
        for index in np.union1d(arrays["corner_submaps"], arrays["wall_submaps"]).tolist():
            corners = arrays["corner_submaps"] == index
            walls = arrays["wall_submaps"] == index
            self.links[index] = Links(
                arrays["corner_nodes"][corners],
                arrays["corner_points"][corners],
                arrays["walls"][walls],
                arrays["wall_points"][walls],
                arrays["wall_cells"][walls],
                arrays["wall_spans"][walls],
            )
        for k, index in enumerate(arrays["fix_submaps"].tolist()):
            fix = Fix(arrays["fix_nodes"][k], arrays["fix_offsets"][k], arrays["fix_weights"][k])
            self.fixes[index] = fix

    def _fix_arrays(self) -> Arrays:
        fixes = self.fixes.values()
        return {
            "fix_submaps": np.array(list(self.fixes)),
            "fix_nodes": np.array([fix.nodes for fix in fixes]),
            "fix_offsets": np.array([fix.offset for fix in fixes]),
            "fix_weights": np.array([fix.weights for fix in fixes]),
        }

    def _all(self, field: str) -> Floats:
        """That field of all submaps' Links, one after the other."""
        return np.concatenate([getattr(links, field) for links in self.links.values()])

    def _owners(self, field: str) -> Ints:
        """The submap of each row of `_all`."""
        counts = [len(getattr(links, field)) for links in self.links.values()]
        return np.repeat(np.array(list(self.links), dtype=int), np.array(counts, dtype=int))
