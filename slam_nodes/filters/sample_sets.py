"""Weighted points that stand for a standard normal distribution, and regression on them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from slam_nodes.arrays import Floats

# `lcd_distance` integrates over kernels up to this many standard deviations wide. Wider ones hardly
# change the best points.
WIDEST_KERNEL = 50.0


@dataclass(frozen=True)
class Samples:
    """Weighted points with zero mean and unit covariance.

    No weight is negative, so every covariance computed from them is positive semidefinite.
    """

    points: Floats  # (L, N)
    weights: Floats  # (L,)


@dataclass(frozen=True)
class Regression:
    """For each of K inputs x, f(x) ≈ mean + slope x, and the covariance that this leaves out."""

    mean: Floats  # (K, M)
    slope: Floats  # (K, M, N)
    scatter: Floats  # (K, M, M)


def regress(
    function: Callable[[Floats], Floats], covariances: Floats, samples: Samples
) -> Regression:
    """Linearise a function over zero-mean inputs with covariances (K, N, N).

    The function maps L samples of each input, (K, L, N), to values (K, L, M).
    """
    roots = np.linalg.cholesky(covariances).swapaxes(1, 2)
    values = function(samples.points @ roots)
    mean = samples.weights @ values
    whitened_slope = (samples.points.T * samples.weights) @ values
    rest = values - mean[:, None] - samples.points @ whitened_slope
    scatter = (rest.swapaxes(1, 2) * samples.weights) @ rest
    return Regression(mean, np.linalg.solve(roots, whitened_slope).swapaxes(1, 2), scatter)


def cubature(dimension: int) -> Samples:
    """The CKF's set: two points on each axis."""
    points = np.sqrt(dimension) * np.concatenate([np.eye(dimension), -np.eye(dimension)])
    return Samples(points, np.full(2 * dimension, 0.5 / dimension))


def unscented(dimension: int) -> Samples:
    """Julier's set with κ = 1. The usual κ = 3 - N would give the centre a negative weight."""
    outer = np.sqrt((dimension + 1) / dimension) * cubature(dimension).points
    weights = np.append(np.full(2 * dimension, 0.5), 1.0) / (dimension + 1)
    return Samples(np.concatenate([outer, np.zeros((1, dimension))]), weights)


@cache
def smart(dimension: int, count: int) -> Samples:
    """Equally weighted points that minimise `lcd_distance`. Slow, so call it before any scan.

    Where there are enough, they come in opposite pairs, which makes all odd moments exact.
    """
    from scipy.optimize import minimize  # slow to import

    if not 0 < dimension < count:
        raise ValueError(f"{count} samples cannot have a unit covariance in {dimension} dimensions")
    expand = np.eye(count) - 1 / count
    if count >= 2 * dimension:
        half = np.eye(count // 2)
        expand = np.concatenate([half, -half, np.zeros((count % 2, len(half)))])

    def objective(free: Floats) -> tuple[float, Floats]:
        distance, gradient = lcd_distance(expand @ free.reshape(-1, dimension))
        return distance, (expand.T @ gradient).ravel()

    start = np.random.default_rng([dimension, count]).normal(size=expand.shape[1] * dimension)
    limits = {"maxiter": 300, "ftol": 1e-12, "gtol": 1e-8}
    best = minimize(objective, start, jac=True, method="L-BFGS-B", options=limits).x
    points = expand @ best.reshape(-1, dimension)
    variances, axes = np.linalg.eigh(points.T @ points / count)
    points = points @ (axes / np.sqrt(variances)) @ axes.T
    points.flags.writeable = False
    return Samples(points, np.full(count, 1 / count))


def lcd_distance(points: Floats) -> tuple[float, Floats]:
    """The modified Cramér-von Mises distance of points (L, N) from a standard normal; its gradient.

    It compares localised cumulative distributions: the mass under a Gaussian kernel, at every
    place and of every width b, weighted by b^(1-N) / π^(N/2). The integral over places is closed.
    """
    from scipy.special import exp1

    count, dimension = points.shape
    nodes, weights = _quadrature()
    variances = nodes**2
    normal_term = weights @ (nodes * (variances / (1 + variances)) ** (dimension / 2))

    norms = np.einsum("ij,ij->i", points, points)
    spans = 1 + 2 * variances
    mixed = weights * nodes * (2 * variances / spans) ** (dimension / 2) / count
    mixed = mixed * np.exp(-norms[:, None] / (2 * spans))

    gaps = (norms[:, None] + norms - 2 * points @ points.T) / (4 * WIDEST_KERNEL**2)
    np.fill_diagonal(gaps, 0.0)
    gaps = gaps.clip(1e-300)
    integrals = exp1(gaps)
    points_term = WIDEST_KERNEL**2 / 2 * np.mean(np.exp(-gaps) - gaps * integrals)

    attraction = 2 * (mixed @ (1 / spans))[:, None] * points
    repulsion = (integrals.sum(axis=1)[:, None] * points - integrals @ points) / (2 * count**2)
    return float(normal_term - 2 * mixed.sum() + points_term), attraction - repulsion


@cache
def _quadrature() -> tuple[Floats, Floats]:
    """Nodes and weights for an integral over the kernel's width, densest at the narrow end."""
    nodes, weights = np.polynomial.legendre.leggauss(100)
    share = (nodes + 1) / 2
    return WIDEST_KERNEL * share**2, WIDEST_KERNEL * share * weights
