"""The factors of the auto-complete graph that a pose graph lacks."""

from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.geometry import se2
from slam_nodes.graph.factors.kernels import Kernel
from slam_nodes.graph.factors.poses import Linearization, Slots


@dataclass(frozen=True, eq=False)
class PlanEdge:
    """Two points lie apart as `drawn` (N, 2) [m], times the one variable "scale".

    `weights` (N, 2, 2) turn that error into standard deviations.
    """

    first: Ints
    second: Ints
    drawn: Floats
    weights: Floats
    kernel: Kernel | None = None

    @property
    def slots(self) -> Slots:
        return ("points", self.first), ("points", self.second), ("scale", 0 * self.first)

    def residuals(self, *values: Floats) -> Floats:
        first, second, scale = values
        return np.einsum("nij,nj->ni", self.weights, second - first - scale * self.drawn)

    def linearize(self, *values: Floats) -> Linearization:
        by_scale = -np.einsum("nij,nj->ni", self.weights, self.drawn)[..., None]
        return self.residuals(*values), [-self.weights, self.weights, by_scale]


@dataclass(frozen=True, eq=False)
class PointOnWall:
    """A point seen at `measured` (N, 2) [m] in a pose's frame lies on the line through two points.

    It may lie anywhere along it. `weights` (N,) are 1 over the standard deviation [m].
    """

    pose: Ints
    first: Ints
    second: Ints
    measured: Floats
    weights: Floats
    kernel: Kernel | None = None

    @property
    def slots(self) -> Slots:
        return ("poses", self.pose), ("points", self.first), ("points", self.second)

    def residuals(self, *values: Floats) -> Floats:
        return self._geometry(*values)[0]

    def linearize(self, *values: Floats) -> Linearization:
        residuals, normals, share = self._geometry(*values)
        local = se2.rotate(-values[0][:, 2], normals)
        lever = self.measured[:, 0] * local[:, 1] - self.measured[:, 1] * local[:, 0]
        jacobians = np.column_stack([local, lever]), (share - 1) * normals, -share * normals
        return residuals, [jacobian[:, None] for jacobian in jacobians]

    def _geometry(self, *values: Floats) -> tuple[Floats, Floats, Floats]:
        """Residuals (N, 1), weighted normals (N, 2), and how far along the wall (N, 1)."""
        poses, first, second = values
        x, y = (se2.apply(poses, self.measured) - first).T
        u, v = (second - first).T
        squares = u * u + v * v + 1e-12
        weights = self.weights / np.sqrt(squares)
        normals = np.column_stack([-v * weights, u * weights])
        return ((u * y - v * x) * weights)[:, None], normals, ((u * x + v * y) / squares)[:, None]


@dataclass(frozen=True, eq=False)
class PoseInPlan:
    """A pose lies at `measured` (N, 3) from the mean of some `nodes` (N, K), in the plan's axes.

    The offset grows with the variable "scale". `weights` (N, 3, 3) turn the error into standard
    deviations.
    """

    pose: Ints
    nodes: Ints
    measured: Floats
    weights: Floats
    kernel: Kernel | None = None

    @property
    def slots(self) -> Slots:
        points = (("points", column) for column in self.nodes.T)
        return ("poses", self.pose), ("scale", 0 * self.pose), *points

    def residuals(self, *values: Floats) -> Floats:
        poses, scale, *points = values
        shifts = poses[:, :2] - np.mean(points, axis=0) - scale * self.measured[:, :2]
        errors = np.column_stack([shifts, se2.wrap(poses[:, 2] - self.measured[:, 2])])
        return np.einsum("nij,nj->ni", self.weights, errors)

    def linearize(self, *values: Floats) -> Linearization:
        count = self.nodes.shape[1]
        by_shift = self.weights[..., :2]
        by_pose = self.weights @ se2.axes(values[0][:, 2])
        by_scale = -by_shift @ self.measured[:, :2, None]
        return self.residuals(*values), [by_pose, by_scale, *[-by_shift / count] * count]
