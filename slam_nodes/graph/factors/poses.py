"""Measurements, in batches of one kind, with their residuals and Jacobians."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.geometry import se2, se3
from slam_nodes.graph.factors.kernels import Kernel
from slam_nodes.graph.factors.whitening import square_roots
from slam_nodes.graph.variables import Variables

Slots = tuple[tuple[str, Ints], ...]
Linearization = tuple[Floats, list[Floats]]


class Factors(Protocol):
    """N factors of one kind. The methods take one array of values (N, ...) for each slot."""

    @property
    def slots(self) -> Slots:
        """For each variable that a factor joins: the name of its set, and indices (N,) into it."""

    @property
    def kernel(self) -> Kernel | None:
        """None for plain least squares."""

    def residuals(self, *values: Floats) -> Floats:
        """Whitened residuals (N, d): their unit is the standard deviation."""

    def linearize(self, *values: Floats) -> Linearization:
        """The same residuals, and for each slot their Jacobians (N, d, k) by its step."""


def gather(factors: Factors, variables: Mapping[str, Variables]) -> list[Floats]:
    """The values (N, ...) in each slot."""
    return [
        np.take(variables[name].values, np.asarray(indices, dtype=np.intp), axis=0)
        for name, indices in factors.slots
    ]


def is_empty(factors: Factors) -> bool:
    return len(factors.slots[0][1]) == 0


def squared_errors(factors: Factors, variables: Mapping[str, Variables]) -> Floats:
    """Each factor's chi-square value (N,), before any kernel."""
    if is_empty(factors):
        return np.zeros(0)
    residuals = factors.residuals(*gather(factors, variables))
    return np.einsum("nd,nd->n", residuals, residuals)


class Whitened:
    """Turns errors (N, d) and their Jacobians into standard deviations."""

    information: Floats

    @cached_property
    def _roots(self) -> Floats:
        return square_roots(self.information)

    def _whiten(self, errors: Floats) -> Floats:
        return np.einsum("nij,nj->ni", self._roots, errors)

    def _whiten_all(self, errors: Floats, *jacobians: Floats) -> Linearization:
        return self._whiten(errors), [self._roots @ jacobian for jacobian in jacobians]


@dataclass(frozen=True, eq=False)
class _RelativePose(Whitened):
    """What the 2D and the 3D measurement of one pose from another have in common."""

    first: Ints
    second: Ints
    measured: Floats
    information: Floats
    kernel: Kernel | None = None

    @property
    def slots(self) -> Slots:
        return ("poses", self.first), ("poses", self.second)


class RelativePose2(_RelativePose):
    """One 2D pose seen from another: `measured` (N, 3) is first_from_second.

    The error is x, y, yaw in the frame of the measured second pose, and `information` (N, 3, 3),
    which may be singular, weighs it in that frame.
    """

    def residuals(self, *values: Floats) -> Floats:
        return self._whiten(se2.between(self.measured, se2.between(*values)))

    def linearize(self, *values: Floats) -> Linearization:
        relative = se2.between(*values)
        errors = se2.between(self.measured, relative)
        by_first = -se2.axes(-self.measured[:, 2])
        by_first[:, :2, 2] = by_first[:, :2, 1] * relative[:, :1]
        by_first[:, :2, 2] -= by_first[:, :2, 0] * relative[:, 1:2]
        return self._whiten_all(errors, by_first, se2.axes(errors[:, 2]))


def _errors_3d(offsets: Floats) -> Floats:
    """Position and rotation vector (N, 6) of poses (N, 4, 4) that should be the identity."""
    return np.concatenate([offsets[:, :3, 3], se3.log_rotation(offsets[:, :3, :3])], axis=1)


def _jacobians_3d(offsets: Floats, errors: Floats) -> Floats:
    """(N, 6, 6): how those errors change with a step in the offset's own frame."""
    jacobians = np.zeros((len(offsets), 6, 6))
    jacobians[:, :3, :3] = offsets[:, :3, :3]
    jacobians[:, 3:, 3:] = se3.inverse_right_jacobian(errors[:, 3:])
    return jacobians


class RelativePose3(_RelativePose):
    """One 3D pose seen from another: `measured` (N, 4, 4) is first_from_second.

    The error is position, then rotation vector, in the frame of the measured second pose, and
    `information` (N, 6, 6), which may be singular, weighs it in that frame.
    """

    def residuals(self, *values: Floats) -> Floats:
        return self._whiten(_errors_3d(se3.between(self.measured, se3.between(*values))))

    def linearize(self, *values: Floats) -> Linearization:
        relative = se3.between(*values)
        offsets = se3.between(self.measured, relative)
        errors = _errors_3d(offsets)
        by_second = _jacobians_3d(offsets, errors)
        return self._whiten_all(errors, -by_second @ se3.adjoint(se3.inverse(relative)), by_second)


@dataclass(frozen=True, eq=False)
class PointLandmark2(Whitened):
    """A point seen at `measured` (N, 2) [m] in a planar pose's frame; `information` (N, 2, 2)."""

    pose: Ints
    point: Ints
    measured: Floats
    information: Floats
    kernel: Kernel | None = None

    @property
    def slots(self) -> Slots:
        return ("poses", self.pose), ("points", self.point)

    def residuals(self, *values: Floats) -> Floats:
        poses, points = values
        return self._whiten(se2.rotate(-poses[:, 2], points - poses[:, :2]) - self.measured)

    def linearize(self, *values: Floats) -> Linearization:
        poses, points = values
        seen = se2.rotate(-poses[:, 2], points - poses[:, :2])
        by_pose = np.zeros((len(poses), 2, 3))
        by_pose[:, :, :2] = -np.eye(2)
        by_pose[:, 0, 2] = seen[:, 1]
        by_pose[:, 1, 2] = -seen[:, 0]
        by_point = se2.axes(-poses[:, 2])[:, :2, :2]
        return self._whiten_all(seen - self.measured, by_pose, by_point)


@dataclass(frozen=True, eq=False)
class Heading:
    """A wall direction seen at the angle `measured` (N,) [rad] in a planar pose's frame.

    Directions have no sign, so the error wraps at a half turn. `information` is (N,) [1/rad^2].
    """

    pose: Ints
    direction: Ints
    measured: Floats
    information: Floats
    kernel: Kernel | None = None

    @property
    def slots(self) -> Slots:
        return ("poses", self.pose), ("directions", self.direction)

    def residuals(self, *values: Floats) -> Floats:
        poses, directions = values
        errors = se2.wrap_direction(directions[:, 0] - poses[:, 2] - self.measured)
        return (np.sqrt(self.information) * errors)[:, None]

    def linearize(self, *values: Floats) -> Linearization:
        by_direction = np.sqrt(self.information)[:, None, None]
        return self.residuals(*values), [by_direction * [0.0, 0.0, -1.0], by_direction]
