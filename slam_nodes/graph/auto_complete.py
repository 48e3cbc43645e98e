"""The auto-complete graph: submap poses and a floor plan, each correcting the other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.geometry import se2
from slam_nodes.graph.elastic_plan import ElasticPlan
from slam_nodes.graph.factors.kernels import DynamicCovarianceScaling, Huber, Kernel
from slam_nodes.graph.factors.plan import PointOnWall, PoseInPlan
from slam_nodes.graph.factors.poses import Factors, PointLandmark2, RelativePose2
from slam_nodes.graph.factors.whitening import square_roots
from slam_nodes.graph.pose_graph import SLIP_THRESHOLD, Constraint
from slam_nodes.graph.solver.levenberg_marquardt import solve
from slam_nodes.graph.variables import SE2, Variables
from slam_nodes.matching.plan_association import Links

KERNELS = (Huber(1.0), DynamicCovarianceScaling(4.0))
CORNER_NOISE = 0.15  # m; pillars and recesses make corners that a plan leaves out
WALL_NOISE, CELL_NOISE = 0.05, 0.1  # m: what all cells on a wall share, and each one's own
# m², m², rad² beyond the localiser's own, whose errors last from one submap to the next
FIX_NOISE = np.diag(np.square([0.1, 0.1, 0.02]))
TOLERANCE = 3e-3


@dataclass(frozen=True)
class Fix:
    """The localiser's pose of a submap, held by nodes on all sides of it, with which it moves."""

    nodes: Ints  # (K,)
    offset: Floats  # (3,) m from the nodes' mean at the scale 1, and the yaw
    weights: Floats  # (3, 3) that turn an error in the plan's axes into standard deviations

    def pose(self, plan: ElasticPlan) -> Floats:
        centre = plan.corrected.nodes[self.nodes].mean(axis=0)
        return np.append(centre + plan.scale * self.offset[:2], self.offset[2])


class AutoCompleteGraph:
    def __init__(self) -> None:
        self.poses = np.empty((0, 3))
        self.odometry: list[Constraint] = []  # from each submap to the next
        self.registrations: list[Constraint] = []
        self.plan: ElasticPlan | None = None
        self.links: dict[int, Links] = {}  # by submap
        self.fixes: dict[int, Fix] = {}

    def fix(self, index: int, pose: Floats, covariance: Floats) -> None:
        """Take the localiser's pose (3,) and covariance of a submap, in the corrected plan."""
        assert self.plan
        nodes = self.plan.corrected.nodes_round(pose[:2])
        shift = (pose[:2] - self.plan.corrected.nodes[nodes].mean(axis=0)) / self.plan.scale
        weights = square_roots(np.linalg.inv(covariance + FIX_NOISE)[None])[0]
        self.fixes[index] = Fix(nodes, np.append(shift, pose[2]), weights)

    def move_nodes(self, shifts: Floats) -> None:
        """Move the plan's nodes by (N, 2) m, and leave the submaps and their fixes behind."""
        assert self.plan
        self.plan.corrected = self.plan.corrected.moved(self.plan.corrected.nodes + shifts)
        for index, fix in self.fixes.items():
            carried = np.append(shifts[fix.nodes].mean(axis=0) / self.plan.scale, 0.0)
            self.fixes[index] = replace(fix, offset=fix.offset - carried)

    def optimize_twice(self, max_iterations: int) -> None:
        """From the present poses and from the localiser's, since either may be far off."""
        if not self.plan or not self.fixes:
            self.optimize(max_iterations)
            return
        before, by_localizer = self.plan.variables(), self.poses.copy()
        for index, fix in self.fixes.items():
            by_localizer[index] = fix.pose(self.plan)
        outcomes = []
        for start in (self.poses, by_localizer):
            self.poses = start
            self.plan.update(before)
            outcomes.append((self.optimize(max_iterations), self.poses, self.plan.variables()))
        _, self.poses, after = min(outcomes, key=lambda outcome: outcome[0])
        self.plan.update(after)

    def optimize(self, max_iterations: int) -> float:
        """Under Huber's kernel, which lets far links pull, then covariance scaling; the cost."""
        plan = self.plan if self.links else None
        for kernel in KERNELS:
            variables = {"poses": Variables(SE2, self.poses, fixed=[] if plan else [0])}
            factors = _edges(self.odometry, Huber(SLIP_THRESHOLD))
            factors += _edges(self.registrations, kernel)
            if plan:
                variables.update(plan.variables())
                factors += [*plan.factors(self.seen()), *self._link_factors(plan, kernel)]
                factors += self._fix_factors()
            solution = solve(variables, factors, max_iterations, TOLERANCE)
            self.poses = solution.variables["poses"].values
            if plan:
                plan.update(solution.variables)
        return solution.cost

    def stiffness(self) -> Floats:
        """(N, 2, 2) the information on each submap's position, were the others held still."""
        total = np.zeros((len(self.poses), 2, 2))
        for edge in self.odometry + self.registrations:
            turn = se2.adjoint(edge.first_from_second)[:2, :2]
            total[edge.first] += turn @ edge.information[:2, :2] @ turn.T
            total[edge.second] += edge.information[:2, :2]
        return total

    def seen(self) -> Floats:
        """(N,) the share of each wall's length between the outermost cells linked to it."""
        count = len(self.plan.drawn.nodes) if self.plan else 0
        low, high = np.ones(count), np.zeros(count)
        if self.links:
            walls, spans = self._all("walls"), self._all("wall_spans")
            np.minimum.at(low, walls, spans[:, 0])
            np.maximum.at(high, walls, spans[:, 1])
        return np.maximum(high - low, 0)

    def link_lines(self) -> tuple[Floats, Floats]:
        """Segments (K, 2, 2) from each submap to the corners, and to the walls, linked to it."""
        if not self.plan or not self.links:
            return np.empty((0, 2, 2)), np.empty((0, 2, 2))
        corners = self.plan.corrected.nodes[self._all("corner_nodes")]
        to_corners = np.stack([self.poses[self._owners("corner_nodes"), :2], corners], axis=1)
        poses = self.poses[self._owners("walls")]
        on_walls = se2.apply(poses, self._all("wall_points").mean(axis=1))
        return to_corners, np.stack([poses[:, :2], on_walls], axis=1)

    def _all(self, name: str) -> Floats:
        return np.concatenate([getattr(links, name) for links in self.links.values()])

    def _owners(self, name: str) -> Ints:
        return np.repeat(list(self.links), [len(getattr(one, name)) for one in self.links.values()])

    def _fix_factors(self) -> list[Factors]:
        """Between two smooth walls, these alone say how far along a submap lies."""
        if not self.fixes:
            return []
        rows = [(index, fix.nodes, fix.offset, fix.weights) for index, fix in self.fixes.items()]
        poses, nodes, offsets, weights = map(np.array, zip(*rows, strict=True))
        return [PoseInPlan(poses, nodes, offsets, weights, Huber(SLIP_THRESHOLD))]

    def _link_factors(self, plan: ElasticPlan, kernel: Kernel) -> list[Factors]:
        nodes, walls = self._all("corner_nodes"), self._all("walls").repeat(2)
        information = np.tile(np.eye(2) / CORNER_NOISE**2, (len(nodes), 1, 1))
        spreads = np.sqrt(WALL_NOISE**2 + 2 * CELL_NOISE**2 / self._all("wall_cells")).repeat(2)
        owners, points = self._owners("walls").repeat(2), self._all("wall_points").reshape(-1, 2)
        return [
            PointLandmark2(
                self._owners("corner_nodes"), nodes, self._all("corner_points"), information, kernel
            ),
            PointOnWall(owners, walls, plan.drawn.following[walls], points, 1 / spreads, kernel),
        ]


def _edges(constraints: Sequence[Constraint], kernel: Kernel) -> list[Factors]:
    if not constraints:
        return []
    rows = [(one.first, one.second, one.first_from_second, one.information) for one in constraints]
    first, second, measured, information = map(np.array, zip(*rows, strict=True))
    return [RelativePose2(first, second, measured, information, kernel)]
