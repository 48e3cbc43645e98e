"""Levenberg-Marquardt over any variables and factors, and the covariances of its result."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.geometry import se2, se3
from slam_nodes.graph.cholesky import TILE, Cholesky
from slam_nodes.graph.factors import Factors, squared_errors
from slam_nodes.graph.normal_equations import NormalEquations
from slam_nodes.graph.variables import SE2, SE3, Variables

# Damping is a share of the Hessian's diagonal. It starts at zero, since a long trajectory bends so
# easily that even a billionth holds back the correction of a loop.
_FIRST_DAMPING = 1e-9
_MAX_DAMPING = 1e9
_NEGLIGIBLE_COST = 1e-12


@dataclass(frozen=True, eq=False)
class Solution:
    """Costs are as `total_cost` gives them. An iteration is one linearization."""

    variables: dict[str, Variables]
    initial_cost: float
    cost: float
    iterations: int
    converged: bool


def total_cost(variables: Mapping[str, Variables], factors: Sequence[Factors]) -> float:
    """Half the sum of the squared whitened errors, each through its kernel."""
    total = 0.0
    for batch in factors:
        errors = squared_errors(batch, variables)
        total += float(np.sum(errors if batch.kernel is None else batch.kernel.cost(errors)))
    return total / 2


def solve(
    variables: Mapping[str, Variables],
    factors: Sequence[Factors],
    max_iterations: int = 100,
    tolerance: float = 1e-6,
) -> Solution:
    """Lower the cost until a step promises less than the share `tolerance` of it.

    The cost never rises and the arguments are not changed. If the cost at the start is not finite,
    the variables come back as they were, with `converged` false.
    """
    current = dict(variables)
    initial_cost = cost = total_cost(current, factors)
    if not math.isfinite(cost) or cost <= _NEGLIGIBLE_COST:
        return Solution(current, cost, cost, 0, math.isfinite(cost))

    equations = NormalEquations(current, factors)
    damping, iterations, converged = 0.0, 0, False
    while iterations < max_iterations and not converged and damping <= _MAX_DAMPING:
        iterations += 1
        hessian, gradient = equations.assemble(current)
        growth = 4.0
        while not converged and damping <= _MAX_DAMPING:
            step = Cholesky(equations.pattern, hessian, damping).solve(-gradient)
            promised = -float(np.sum(step * gradient)) / 2
            converged = abs(promised) <= tolerance * cost + _NEGLIGIBLE_COST
            candidate = equations.retract(current, step)
            candidate_cost = total_cost(candidate, factors)
            if candidate_cost < cost:
                if cost - candidate_cost > promised / 4:
                    damping /= 10
                current, cost = candidate, candidate_cost
                break
            damping = max(damping * growth, _FIRST_DAMPING)
            growth *= 2
    return Solution(current, initial_cost, cost, iterations, converged)


class Marginals:
    """Covariances of the variables' steps at the given values, from one factorisation.

    Kernels weigh the factors as in the solver. A fixed variable has zero covariance, and an axis
    that nothing measures a huge one, so fix a pose or give one a prior. Wherever a method takes
    `others` or `indices`, one index gives one matrix and indices (N,) give N of them.
    """

    def __init__(self, variables: Mapping[str, Variables], factors: Sequence[Factors]) -> None:
        self._variables = dict(variables)
        equations = NormalEquations(variables, factors)
        self._tiles_of, self._pattern = equations.tiles_of, equations.pattern
        self._cholesky = Cholesky(self._pattern, equations.assemble(variables)[0])

    @cached_property
    def _inverse(self) -> Floats:
        # The spare tile of zeros is what a fixed variable's place of -1 selects.
        return np.concatenate([self._cholesky.sparse_inverse(), np.zeros((1, TILE, TILE))])

    def covariance(self, name: str, indices: int | Ints) -> Floats:
        """Each variable's own covariance (..., k, k)."""
        tiles, dimension = self._select(name, indices)
        width = tiles.shape[-1]
        flat = tiles.reshape(-1, width)
        blocks = np.empty((len(flat), width, TILE, width, TILE))
        for row in range(width):
            for column in range(row + 1):
                block = self._inverse[self._pattern.locate(flat[:, row], flat[:, column])]
                blocks[:, row, :, column], blocks[:, column, :, row] = block, block.swapaxes(1, 2)
        square = blocks.reshape(*tiles.shape[:-1], width * TILE, width * TILE)
        return square[..., :dimension, :dimension]

    def cross(self, name: str, index: int, others: int | Ints) -> Floats:
        """The covariance (..., k, k) of one variable (rows) with others of its set (columns)."""
        own_tiles, dimension = self._select(name, index)
        tiles, _ = self._select(name, others)
        solved = np.zeros((dimension, self._pattern.size + 1, TILE))  # a spare for the tile -1
        if own_tiles[0] >= 0:
            for axis in range(dimension):
                unit = np.zeros((self._pattern.size, TILE))
                unit[own_tiles[axis // TILE], axis % TILE] = 1.0
                solved[axis, :-1] = self._cholesky.solve(unit)
        rows = solved[:, tiles].reshape(dimension, *tiles.shape[:-1], tiles.shape[-1] * TILE)
        return np.moveaxis(rows[..., :dimension], 0, -2)

    def joint(self, name: str, index: int, others: int | Ints) -> Floats:
        """The joint covariance (..., 2k, 2k) of one variable, first, and each of the others."""
        cross = self.cross(name, index, others)
        own = np.broadcast_to(self.covariance(name, index), cross.shape)
        return np.block([[own, cross], [cross.swapaxes(-1, -2), self.covariance(name, others)]])

    def relative(self, name: str, index: int, others: int | Ints) -> Floats:
        """The covariance (..., k, k) of index_from_other for SE2 or SE3 poses.

        It is in the other pose's frame, like the error of a relative pose factor from `index`.
        """
        poses = self._variables[name]
        own, theirs = poses.values[index], poses.values[np.asarray(others, dtype=np.intp)]
        if poses.manifold == SE2:
            planar_axes = [0, 1, 5]
            spatial = se3.adjoint(se3.from_se2(se2.between(theirs, own)))
            carry = spatial[..., planar_axes, :][..., planar_axes]
        elif poses.manifold == SE3:
            carry = se3.adjoint(se3.between(theirs, own))
        else:
            raise ValueError(f"'{name}' holds no poses; use joint() instead.")
        identity = np.broadcast_to(np.eye(poses.manifold.dimension), carry.shape)
        jacobian = np.concatenate([-carry, identity], axis=-1)
        return jacobian @ self.joint(name, index, others) @ jacobian.swapaxes(-1, -2)

    def _select(self, name: str, indices: int | Ints) -> tuple[Ints, int]:
        """The variables' tile columns (..., w), and their dimension."""
        tiles = self._tiles_of[name][np.asarray(indices, dtype=np.intp)]
        return tiles, self._variables[name].manifold.dimension
