"""Refines a camera's mount while the robot drives, from what the lidar is sure of.

Even in a smooth corridor the lidar knows the heading and the distance to each wall. The point that
features stream away from then gives the camera's pitch and yaw, upright walls its roll, and the two
walls' agreement its place between them. Where the lidar also knows the travel, or the robot turns,
the rest shows. What never shows does no harm, and stays as it was given.
"""

import math
from collections import deque

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.features.wall_rays import NO_CORRECTION, WallRays
from slam_nodes.geometry import se2
from slam_nodes.matching.wall_reprojection import (
    ALONG,
    CORRECTION,
    SPLIT,
    UNKNOWNS,
    ImagePair,
    Step,
    held_in_advance,
)

# Standard deviations of a correction, for a mount by tape measure.
ROUGH = np.array([0.04, 0.04, 0.04, *[math.radians(4)] * 3])
_PRIOR = np.diag(ROUGH**-2)
MIN_MATCHES = 20  # of a pair that is worth fitting


class MountRefiner:
    """Each pair of images is fitted by itself, and the correction is what most pairs agree on."""

    def __init__(self) -> None:
        self.correction = NO_CORRECTION  # zero for as long as the given mount fits
        self.information = _PRIOR  # (6, 6) of the correction
        self.is_baffled = False  # no mount near the given one explains the latest pair
        # What each pair says of the correction x, as A and b of the equations A x = b.
        self._pairs: deque[tuple[Floats, Floats]] = deque(maxlen=500)
        self._slants: deque[float] = deque(maxlen=500)

    @property
    def deviations(self) -> Floats:
        """(6,) of the correction."""
        return np.sqrt(np.linalg.inv(self.information).diagonal())

    @property
    def slant(self) -> float:
        """The usual angle [rad] from the base's x axis to its way, as the lidar has it."""
        return float(np.median(self._slants)) if self._slants else 0.0

    def add(self, first: WallRays, second: WallRays, step: Step) -> None:
        """Take two images' features, whose rows match."""
        self.is_baffled = False
        if len(first) < MIN_MATCHES:
            return
        pair = ImagePair(first, second, step, self.correction)
        # Each side may travel as it likes, or a thing that moves there would pass for a wrong yaw.
        held = held_in_advance(_PRIOR, is_split=True)
        fit = pair.fit(0.0, held, gates=(64.0, 16.0, 8.0, 4.0, 2.0, 1.0, 1.0))
        is_plausible = (abs(fit.unknowns[CORRECTION]) < 3 * ROUGH).all()
        if not is_plausible or fit.inliers.mean() < 0.6:
            self.is_baffled = True
            return
        along, split = fit.unknowns[[ALONG, SPLIT]]
        # A wrong mount can also explain away a moving thing, but not so that the wheels agree.
        is_still = abs(along + np.array([-split, split]) / 2) < 0.01 + 0.15 * abs(step.travel)
        if not is_still.any():
            return
        known = held_in_advance(np.zeros((6, 6)), is_split=not is_still.all())
        if is_still.all() and not step.is_blind:
            known[ALONG, ALONG] = 0.008**-2 / step.keyframes  # 1/m², of matched scans
        gradient = fit.gradient + known @ fit.unknowns
        information, gradient = _of_correction(fit.information + known, gradient)
        self._pairs.append((information, information @ fit.unknowns[CORRECTION] - gradient))
        x, y, turn = step.first_from_second.tolist()
        self._slants.append(se2.wrap(2 * math.atan2(y, x) - turn) / 2)  # the same in reverse
        self._conclude()

    def _conclude(self) -> None:
        informations, pulls = (np.array(part) for part in zip(*self._pairs, strict=True))
        weights = _consensus(informations, pulls)
        if weights.sum() < max(2.5, 0.4 * len(weights)):
            return
        information = np.tensordot(weights, informations, 1)
        pull = weights @ pulls
        self.information = information + _PRIOR
        correction = np.linalg.solve(self.information, pull)
        is_significant = correction @ pull > 16.8  # χ² of six degrees of freedom, at 99%
        self.correction = correction if is_significant else NO_CORRECTION


def _consensus(informations: Floats, pulls: Floats) -> Floats:
    """A weight (N,) for each pair's equations, from 1 down to 0 as it dissents from the most."""
    covariances = np.linalg.inv(informations + _PRIOR)

    def agreement(correction: Floats) -> Floats:
        misses = informations @ correction - pulls
        squares = np.einsum("ni,nij,nj->n", misses, covariances, misses)
        usual = 8.0  # χ² up to which a pair counts in full
        return np.minimum(1.0, 2 * usual / (usual + squares)) ** 2

    tried = np.unique(np.linspace(0, len(pulls) - 1, 12).astype(int))
    starts = [NO_CORRECTION, *(covariances[k] @ pulls[k] for k in tried)]
    weights = max(map(agreement, starts), key=np.sum)
    for _ in range(5):
        information = np.tensordot(weights, informations, 1) + _PRIOR
        weights = agreement(np.linalg.solve(information, weights @ pulls))
    return weights


def _of_correction(information: Floats, gradient: Floats) -> tuple[Floats, Floats]:
    """Both with all other unknowns eliminated."""
    others = np.delete(np.arange(UNKNOWNS), CORRECTION)
    coupling = information[others, CORRECTION]
    gain = np.linalg.solve(information[np.ix_(others, others)], coupling).T
    return (
        information[CORRECTION, CORRECTION] - gain @ coupling,
        gradient[CORRECTION] - gain @ gradient[others],
    )
