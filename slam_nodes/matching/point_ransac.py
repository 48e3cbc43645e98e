"""The rigid motion between matched 3D features, and its covariance, by RANSAC."""

from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Bools, Floats, kernel
from slam_nodes.features.image_features import Features
from slam_nodes.geometry import se3

SAMPLES = 200
POLISHED = 3  # of the best samples
INLIER = 11.3  # χ² with three degrees of freedom, at 99%
GATES = (4.0, 2.0, 1.0, 1.0)  # of that, step by step: a minimal sample's pose is rough
MIN_INLIERS = 12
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
    picks = np.random.default_rng(0).integers(len(first), size=(SAMPLES, 2 if level else 3))
    poses = rigid_fits(first.points[picks], second.points[picks], level)
    costs = np.minimum(_errors(poses, first, second), GATES[0] * INLIER).sum(axis=1)
    polished = (_polish(poses[k], first, second, level) for k in np.argsort(costs)[:POLISHED])
    return max(filter(None, polished), key=lambda found: found.inliers.sum(), default=None)


def rigid_fits(first: Floats, second: Floats, level: bool = False) -> Floats:
    """For each of K sets of point pairs (K, n, 3), the best first_from_second (K, 4, 4)."""
    axes = 2 if level else 3
    centres = first.mean(axis=1), second.mean(axis=1)
    scatter = (first - centres[0][:, None]).swapaxes(1, 2) @ (second - centres[1][:, None])
    left, _, right = np.linalg.svd(scatter[:, :axes, :axes])
    left[:, :, -1] *= np.sign(np.linalg.det(left @ right))[:, None]
    rotations = np.tile(np.eye(3), (len(first), 1, 1))
    rotations[:, :axes, :axes] = left @ right
    shifts = centres[0] - (rotations @ centres[1][:, :, None])[:, :, 0]
    shifts[:, axes:] = 0.0
    return se3.from_position_rotation(shifts, rotations)


def _polish(pose: Floats, first: Features, second: Features, level: bool) -> Alignment | None:
    """Gauss-Newton on the Mahalanobis distances, choosing the inliers anew at each step."""
    prior = LEVEL**-2 * level
    for gate in GATES:
        inliers = _errors(pose[None], first, second)[0] < gate * INLIER
        if inliers.sum() < MIN_INLIERS:
            return None
        rotation, points = pose[:3, :3], second.points[inliers]
        residuals = (first.points[inliers] - pose[:3, 3]) @ rotation - points
        turned = rotation.T @ first.covariances[inliers] @ rotation
        jacobians = np.dstack([np.tile(np.eye(3), (len(points), 1, 1)), -se3.skew(points)])
        weighted = np.linalg.solve(turned + second.covariances[inliers], jacobians).reshape(-1, 6)
        information = weighted.T @ jacobians.reshape(-1, 6) + np.diag(prior + 1e-6)
        off_level = np.array([0, 0, pose[2, 3], rotation[2, 1], -rotation[2, 0], 0])
        covariance = np.linalg.inv(information)
        pose = pose @ se3.exp(covariance @ (weighted.T @ residuals.ravel() - prior * off_level))
    return Alignment(pose, covariance, inliers)


def _errors(poses: Floats, first: Features, second: Features) -> Floats:
    return _chi_squares(poses, first.points, first.covariances, second.points, second.covariances)


@kernel
def _chi_squares(
    poses: Floats, first: Floats, first_noise: Floats, second: Floats, second_noise: Floats
) -> Floats:
    """(K, N): of each match under each pose."""
    result, error = np.empty((len(poses), len(first))), np.empty(3)
    half, noise = np.empty(3), np.empty((3, 3))
    for k in range(len(poses)):
        pose = poses[k]
        for n in range(len(first)):
            for i in range(3):
                error[i] = pose[i, 3] - first[n, i]
                for j in range(3):
                    error[i] += pose[i, j] * second[n, j]
                    half[j] = 0.0
                    for m in range(3):
                        half[j] += pose[i, m] * second_noise[n, m, j]
                for j in range(i + 1):
                    noise[i, j] = first_noise[n, i, j]
                    for m in range(3):
                        noise[i, j] += half[m] * pose[j, m]
            total = 0.0
            for i in range(3):  # elimination, on the lower triangle
                total += error[i] ** 2 / noise[i, i]
                for j in range(i + 1, 3):
                    share = noise[j, i] / noise[i, i]
                    error[j] -= share * error[i]
                    for m in range(i + 1, j + 1):
                        noise[j, m] -= share * noise[m, i]
            result[k, n] = total
    return result
