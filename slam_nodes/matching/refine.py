"""Point-to-line refinement of a pose, which knows what a scan cannot tell."""

import math
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.compiled import kernel
from slam_nodes.maps.surfels import SurfelMap, associate

POINT_NOISE = 0.04  # m; above a lidar's own, since neighbouring errors are not independent
FIRST_SCALE, LAST_SCALE = 0.2, 0.05  # m: the residual at which a point counts half
NORMAL_NOISE = 0.05  # rad
MAX_ITERATIONS = 20
CONVERGED = 1e-3  # m, also at 5 m from the robot
SAME_PARTNERS = 0.03  # m, likewise, that the pose may move before points are paired anew
PRIOR_TRUST = 9.0  # χ² at which the prior counts half: wheels slip


@dataclass(frozen=True)
class Match:
    pose: Floats  # (3,)
    information: Floats  # (3, 3) from the scan alone, in the pose's frame; singular in a corridor
    fit: float  # 0 to 1: the share of the scan that lies on the map


def refine(
    target: SurfelMap, surfels: Floats, start: Floats, prior: Floats, prior_information: Floats
) -> Match:
    """Descend from `start`. The prior pose's information (3, 3) is in its own frame."""
    return Match(*_refine(target.surfels, target.starts, surfels, start, prior, prior_information))


@kernel
def _accumulate(
    target: Floats, partners: Ints, surfels: Floats, pose: Floats, scale: float, system: Floats
) -> float:
    """Fill `system` (3, 4) with the Hessian and the gradient, in the pose's frame."""
    cos, sin, fit = math.cos(pose[2]), math.sin(pose[2]), 0.0
    full_weight = (scale / POINT_NOISE) ** 2
    xx = xy = xt = yy = yt = tt = gx = gy = gt = 0.0
    for i in range(len(surfels)):
        px, py, k = surfels[i, 0], surfels[i, 1], partners[i]
        if k < 0:
            continue
        x, y = pose[0] + cos * px - sin * py, pose[1] + sin * px + cos * py
        error = (x - target[k, 0]) * target[k, 2] + (y - target[k, 1]) * target[k, 3]
        jx, jy = cos * target[k, 2] + sin * target[k, 3], cos * target[k, 3] - sin * target[k, 2]
        jt = px * jy - py * jx
        fit += LAST_SCALE**2 / (LAST_SCALE**2 + error * error)
        w = full_weight / (scale * scale + error * error)
        xx, xy, xt = xx + w * jx * jx, xy + w * jx * jy, xt + w * jx * jt
        yy, yt, tt = yy + w * jy * jy, yt + w * jy * jt, tt + w * jt * jt
        gx, gy, gt = gx + w * jx * error, gy + w * jy * error, gt + w * jt * error
    for index, value in enumerate((xx, xy, xt, gx, xy, yy, yt, gy, xt, yt, tt, gt)):
        system[index // 4, index % 4] = value
    return fit / max(len(surfels), 1)


@kernel
def _forget_weak_axis(system: Floats) -> None:
    """Noisy normals seem to pin a smooth corridor down. Take out what noise alone would give."""
    tt = system[2, 2] + 1e-9
    xx, yy = system[0, 0] - system[0, 2] ** 2 / tt, system[1, 1] - system[1, 2] ** 2 / tt
    angle = math.atan2(2 * (system[0, 2] * system[1, 2] / tt - system[0, 1]), yy - xx) / 2
    ux, uy = math.cos(angle), math.sin(angle)
    ut = -(system[2, 0] * ux + system[2, 1] * uy) / tt
    along = np.empty(4)
    for column in range(4):
        along[column] = ux * system[0, column] + uy * system[1, column] + ut * system[2, column]
    strength = along[0] * ux + along[1] * uy + along[2] * ut + 1e-9
    share = min(1.0, (NORMAL_NOISE**2 * (system[0, 0] + system[1, 1]) / strength) ** 2)
    for row in range(3):
        for column in range(4):
            system[row, column] -= share * along[row] * along[column] / strength


@kernel
def _add_prior(system: Floats, pose: Floats, prior: Floats, information: Floats) -> None:
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    dx, dy = pose[0] - prior[0], pose[1] - prior[1]
    error = (cos * dx + sin * dy, cos * dy - sin * dx, pose[2] - prior[2])
    chi_square = 0.0
    for row in range(3):
        for column in range(3):
            chi_square += error[row] * information[row, column] * error[column]
    weight = 1 / (1 + chi_square / PRIOR_TRUST)
    for row in range(3):
        for column in range(3):
            system[row, column] += weight * information[row, column]
            system[row, 3] += weight * information[row, column] * error[column]


@kernel
def _refine(
    target: Floats, starts: Ints, surfels: Floats, start: Floats, prior: Floats, trust: Floats
) -> tuple[Floats, Floats, float]:
    pose, system, information = start.copy(), np.empty((3, 4)), np.empty((3, 3))
    pose[2] = prior[2] + (start[2] - prior[2] + math.pi) % math.tau - math.pi
    scale, fit, moved = FIRST_SCALE, 0.0, np.inf
    partners = np.empty(len(surfels), np.int64)
    for _ in range(MAX_ITERATIONS):
        if moved > SAME_PARTNERS:
            associate(target, starts, surfels, pose, partners)
            moved = 0.0
        fit = _accumulate(target, partners, surfels, pose, scale, system)
        _forget_weak_axis(system)
        for index in range(9):
            information[index // 3, index % 3] = system[index // 3, index % 3]
        _add_prior(system, pose, prior, trust)
        for pivot in range(3):  # Gauss-Jordan: the last column becomes the step
            for row in range(3):
                factor = 0.0 if row == pivot else system[row, pivot] / system[pivot, pivot]
                for column in range(4):
                    system[row, column] -= factor * system[pivot, column]
        dx, dy = system[0, 3] / system[0, 0], system[1, 3] / system[1, 1]
        turn, cos, sin = system[2, 3] / system[2, 2], math.cos(pose[2]), math.sin(pose[2])
        pose[0] -= cos * dx - sin * dy
        pose[1] -= sin * dx + cos * dy
        pose[2] -= turn
        step = math.sqrt(dx * dx + dy * dy + 25 * turn * turn)
        if step < CONVERGED and scale == LAST_SCALE:
            break
        scale, moved = max(LAST_SCALE, min(scale, 2 * step)), moved + step
    pose[2] = (pose[2] + math.pi) % math.tau - math.pi
    return pose, information, fit
