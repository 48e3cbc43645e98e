"""The rigid motion between matched 3D features, and its covariance, by RANSAC."""

from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Bools, Floats
from slam_nodes.compiled import kernel
from slam_nodes.features.image_features import Features
from slam_nodes.geometry import se3
from slam_nodes.geometry.point_pairs import rigid_fits

SAMPLES, LEVEL_SAMPLES = 300, 80  # of three matches, and of two
SCORED = 80  # matches on which the samples are compared
POLISHED = 3  # of the best samples
INLIER = 11.3  # χ² with three degrees of freedom, at 99%
GATES = (4.0, 2.0, 1.0, 1.0)  # of that, step by step: a minimal sample's pose is rough
MIN_INLIERS = 12
MAX_VARIANCE = 0.1  # m² + rad²; features on one line or in one spot leave the motion open
LEVEL = np.array([np.inf, np.inf, 0.01, 0.01, 0.01, np.inf])  # m, rad: how a ground robot rocks


@dataclass(frozen=True)
class Alignment:
    first_from_second: Floats  # (4, 4)
    covariance: Floats  # (6, 6) of a twist in the second frame
    inliers: Bools  # (N,)


def align(first: Features, second: Features, level: bool) -> Alignment | None:
    """Row i of both sets is one match. If `level`, both frames stand on one floor."""
    if len(first) < MIN_INLIERS:
        return None
    shape = (LEVEL_SAMPLES, 2) if level else (SAMPLES, 3)
    picks = np.random.default_rng(0).integers(len(first), size=shape)
    poses = rigid_fits(first.points[picks], second.points[picks], level)
    few = slice(None, None, -(-len(first) // SCORED))
    errors, _ = _evaluate(poses, *_arrays(first[few], second[few]), 0.0)
    costs = np.minimum(errors, GATES[0] * INLIER).sum(axis=1)
    return _polish(poses[np.argsort(costs)[:POLISHED]], first, second, level)


def _polish(poses: Floats, first: Features, second: Features, level: bool) -> Alignment | None:
    """Gauss-Newton on the Mahalanobis distances from each pose, choosing inliers at each step."""
    prior, arrays = LEVEL**-2 * level, _arrays(first, second)
    for gate in GATES:
        errors, systems = _evaluate(poses, *arrays, gate * INLIER)
        covariances = np.linalg.inv(systems[:, :, :6] + np.diag(prior + 1e-6))
        off_level = poses[:, 2, [0, 0, 3, 1, 0, 0]] * (0, 0, 1, 1, -1, 0)
        steps = covariances @ (systems[:, :, 6] + prior * off_level)[:, :, None]
        poses = poses @ se3.exp(-steps[:, :, 0])
    best = np.minimum(errors, INLIER).sum(axis=1).argmin()
    inliers = errors[best] < INLIER
    is_sound = inliers.sum() >= MIN_INLIERS and covariances[best].trace() < MAX_VARIANCE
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
    """For each pose: every match's χ² (K, N), and from those under the gate the Hessian beside
    the gradient (K, 6, 7)."""
    errors, systems = np.empty((len(poses), len(first))), np.zeros((len(poses), 6, 7))
    rows, half = np.empty((3, 10)), np.empty(3)  # a match's Jacobian, error and covariance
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
