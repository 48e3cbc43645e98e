"""Levenberg-Marquardt over any variables and factors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from slam_nodes.graph.factors.poses import Factors, squared_errors
from slam_nodes.graph.solver.cholesky import Cholesky
from slam_nodes.graph.solver.normal_equations import NormalEquations
from slam_nodes.graph.variables import Variables


@dataclass(frozen=True, eq=False)
class Solution:
    """The variables that `solve` reached, and how it got there.

    Costs are as `total_cost` gives them. An iteration is one linearization.
    """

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
    negligible_cost = 1e-12  # rounding noise
    if not math.isfinite(cost) or cost <= negligible_cost:
        return Solution(current, cost, cost, 0, math.isfinite(cost))

    equations = NormalEquations(current, factors)
    # Damping is a share of the Hessian's diagonal. It starts at zero, since a long trajectory bends
    # so easily that even a billionth holds back the correction of a loop.
    damping = 0.0
    iterations = 0
    converged = False
    first_damping = 1e-9  # after the first step that fails
    max_damping = 1e9  # at which the solver gives up
    while iterations < max_iterations and not converged and damping <= max_damping:
        iterations += 1
        hessian, gradient = equations.assemble(current)
        growth = 4.0
        while not converged and damping <= max_damping:
            step = Cholesky(equations.pattern, hessian, damping).solve(-gradient)
            promised = -float(np.sum(step * gradient)) / 2
            converged = abs(promised) <= tolerance * cost + negligible_cost
            candidate = equations.retract(current, step)
            candidate_cost = total_cost(candidate, factors)
            if candidate_cost < cost:
                if cost - candidate_cost > promised / 4:
                    damping /= 10
                current = candidate
                cost = candidate_cost
                break
            damping = max(damping * growth, first_damping)
            growth *= 2
    return Solution(current, initial_cost, cost, iterations, converged)
