"""The rigid motion between matched 3D features, and its covariance, by RANSAC."""

from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Bools, Floats
from slam_nodes.compiled import kernel
from slam_nodes.features.image_features import Features
from slam_nodes.geometry import se3
from slam_nodes.geometry.point_pairs import rigid_fits


@dataclass(frozen=True)
class Alignment:
    """The motion that most matches agree on, and which matches those are."""

    first_from_second: Floats  # (4, 4)
    covariance: Floats  # (6, 6) of a twist in the second frame
    inliers: Bools  # (N,)


INLIER = 11.3  # χ² up to which a match is an inlier: three degrees of freedom, at 99%
GATES = (4.0, 2.0, 1.0, 1.0)  # multiples of INLIER at each step, since a sample's pose is rough
MIN_INLIERS = 12  # fewer agreeing matches may be chance


def align(first: Features, second: Features, level: bool) -> Alignment | None:
    """The motion between two feature sets whose rows match, or None if too few agree.

    If `level`, both frames stand on one floor.
    """
    if len(first) < MIN_INLIERS:
        return None
    # Two matches fix a level motion and three a free one, which therefore needs more samples.
    shape = (80, 2) if level else (300, 3)
    picks = np.random.default_rng(0).integers(len(first), size=shape)
    poses = rigid_fits(first.points[picks], second.points[picks], level)
    scored = 80  # matches on which the samples are compared
    few = slice(None, None, -(-len(first) // scored))
    errors, _ = _evaluate(poses, *_arrays(first[few], second[few]), 0.0)
    costs = np.minimum(errors, GATES[0] * INLIER).sum(axis=1)
    polished = 3  # best samples that are refined
    return _polish(poses[np.argsort(costs)[:polished]], first, second, level)


def _polish(poses: Floats, first: Features, second: Features, level: bool) -> Alignment | None:
    """Gauss-Newton on the Mahalanobis distances from each pose, choosing inliers at each step."""
    # How far [m, rad] a ground robot leaves the level, along each axis of a twist.
    rocking = np.array([np.inf, np.inf, 0.01, 0.01, 0.01, np.inf])
    prior = rocking**-2 * level
    arrays = _arrays(first, second)
    for gate in GATES:
        errors, systems = _evaluate(poses, *arrays, gate * INLIER)
        covariances = np.linalg.inv(systems[:, :, :6] + np.diag(prior + 1e-6))
        off_level = poses[:, 2, [0, 0, 3, 1, 0, 0]] * (0, 0, 1, 1, -1, 0)
        steps = covariances @ (systems[:, :, 6] + prior * off_level)[:, :, None]
        poses = poses @ se3.exp(-steps[:, :, 0])
    best = np.minimum(errors, INLIER).sum(axis=1).argmin()
    inliers = errors[best] < INLIER
    max_variance = 0.1  # m² + rad²; features on one line or in one spot leave the motion open
    is_sound = inliers.sum() >= MIN_INLIERS and covariances[best].trace() < max_variance
    return Alignment(poses[best], covariances[best], inliers) if is_sound else None


def _arrays(first: Features, second: Features) -> tuple[Floats, Floats, Floats, Floats]:
    arrays = first.points, first.covariances, second.points, second.covariances
    one, its_noise, other, other_noise = map(np.ascontiguousarray, arrays)
    return one, its_noise, other, other_noise


@kernel
def _evaluate(
    poses: Floats,
    first: Floats,
    first_noise: Floats,
    second: Floats,
    second_noise: Floats,
    gate: float,
) -> tuple[Floats, Floats]:
    """For each pose (K, 4, 4), every match's χ² (K, N) and the normal equations (K, 6, 7).

    Those are the Hessian with the gradient as a last column, from the matches under the gate.
    """
    errors = np.empty((len(poses), len(first)))
    systems = np.zeros((len(poses), 6, 7))
    # One match's augmented matrix, so that one elimination serves all of it: the Jacobian in
    # columns 0 to 5, the error in column 6, and the error's covariance in columns 7 to 9.
    rows = np.empty((3, 10))
    half = np.empty(3)  # a row of the rotation times the second feature's covariance
    for k in range(len(poses)):
        pose = poses[k]
        for n in range(len(first)):
            for i in range(3):
                rows[i, 6] = pose[i, 3] - first[n, i]
                for j in range(3):
                    a, b = (j + 1) % 3, (j + 2) % 3
                    rows[i, j] = pose[i, j]
                    rows[i, 3 + j] = pose[i, b] * second[n, a] - pose[i, a] * second[n, b]
                    rows[i, 6] += pose[i, j] * second[n, j]
                    half[j] = 0.0
                    for m in range(3):
                        half[j] += pose[i, m] * second_noise[n, m, j]
                for j in range(3):
                    rows[i, 7 + j] = first_noise[n, i, j]
                    for m in range(3):
                        rows[i, 7 + j] += half[m] * pose[j, m]
            errors[k, n] = 0.0
            for i in range(3):  # elimination leaves three independent errors
                errors[k, n] += rows[i, 6] ** 2 / rows[i, 7 + i]
                for j in range(i + 1, 3):
                    share = rows[j, 7 + i] / rows[i, 7 + i]
                    for m in range(10):
                        rows[j, m] -= share * rows[i, m]
            for i in range(3 if errors[k, n] < gate else 0):
                for j in range(6):
                    share = rows[i, j] / rows[i, 7 + i]
                    for m in range(7):
                        systems[k, j, m] += share * rows[i, m]
    return errors, systems
