"""Chooses, among possible pairings, a set that one and the same pose error explains."""

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.filters.sampling_filter import SamplingFilter, Sightings


def associate(
    kalman: SamplingFilter, landmarks: Ints, measured: Floats, noises: Floats, exclusive: Ints
) -> tuple[Ints, Sightings]:
    """The best of P pairings, of which no two share a number in `exclusive` (P,): their indices,
    and the sightings to update with."""
    sightings = kalman.sight(landmarks, measured, noises)
    covariance = kalman.innovation_covariance(sightings)
    used = jointly_compatible(sightings.innovations, covariance, noises, exclusive)
    return used, sightings.select(used)


def jointly_compatible(
    innovations: Floats, covariance: Floats, noises: Floats, measurements: Ints
) -> Ints:
    """Indices of the pairings to use; at most one for each of the `measurements` (P,).

    `innovations` (P, k) have the joint `covariance` (P k, P k), of which `noises` (P, k, k) is
    the sensor's part. A greedy choice follows its first pick, so several first picks are tried.
    """
    floors = np.linalg.slogdet(noises)[1]
    costs = _costs(innovations, covariance, floors)
    best: list[int] = []
    best_merit = 0.0
    tried = set[int]()
    for _ in range(6):
        costs[list(tried)] = np.inf
        if not np.isfinite(costs).any():
            break
        chosen, merit = _grow(int(np.argmin(costs)), innovations, covariance, floors, measurements)
        tried.update(chosen)
        if merit > best_merit:
            best = chosen
            best_merit = merit
    return np.array(best, dtype=int)


def _costs(innovations: Floats, covariance: Floats, floors: Floats) -> Floats:
    """(P,): each pairing's χ², plus the log of the volume in which chance could have made it.

    `floors` (P,) are those logs for the sensor's noise alone. Outside the gate the cost is inf.
    """
    gate = 14.0  # χ² of three degrees of freedom, at 99.7%
    count, size = innovations.shape
    own = covariance.reshape(count, size, count, size)[np.arange(count), :, np.arange(count)]
    squared = (innovations * np.linalg.solve(own, innovations[..., None])[..., 0]).sum(axis=1)
    return np.where(squared < gate, squared + np.linalg.slogdet(own)[1] - floors, np.inf)


def _grow(
    pick: int, innovations: Floats, covariance: Floats, floors: Floats, measurements: Ints
) -> tuple[list[int], float]:
    """Take `pick` as true, then always the cheapest pairing given those so far. Returns the
    pairings and their merit."""
    reward = 28.0  # of each pairing; twice the gate, so that a larger set nearly always wins
    size = innovations.shape[1]
    left = np.arange(len(innovations))
    chosen = []
    merit = 0.0
    costs = _costs(innovations, covariance, floors)
    while np.isfinite(costs[pick]):
        chosen.append(int(left[pick]))
        merit += reward - costs[pick]
        others = measurements[left] != measurements[left[pick]]
        if not others.any():
            break
        own = slice(size * pick, size * (pick + 1))
        rest = np.repeat(others, size)
        gain = np.linalg.solve(covariance[own, own], covariance[own, rest]).T
        innovations = innovations[others] - (gain @ innovations[pick]).reshape(-1, size)
        covariance = covariance[rest][:, rest] - gain @ covariance[own, rest]
        left = left[others]
        costs = _costs(innovations, covariance, floors[left])
        pick = int(np.argmin(costs))
    return chosen, merit
