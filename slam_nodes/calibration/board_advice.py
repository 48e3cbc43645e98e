"""Which axes a calibration holds only weakly, and which further views would firm them up."""

import math
from itertools import combinations_with_replacement

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.calibration.board_calibration import Extrinsics, height_jacobians

AXES = "x", "y", "z", "roll", "pitch", "yaw"  # the lidar's
# Standard deviations [m, rad] above which an axis is weak.
WEAK = np.repeat([0.005, math.radians(0.25)], 3)
# The angle [°] by which a helpful board is tilted or turned; more, and its corners are lost.
SLANT = 40
VIEWS_A_KIND = 6


def advice(result: Extrinsics) -> str | None:
    """A warning for the user, or None if every axis is held well."""
    deviations = np.sqrt(result.covariance.diagonal())
    if not len(weak := np.flatnonzero(deviations > WEAK)):
        return None
    kinds = _kinds_of_view(result)
    known = np.linalg.inv(result.covariance)

    def deviations_after(names: tuple[str, ...]) -> Floats:
        return np.sqrt(np.linalg.inv(known + sum(kinds[name] for name in names)).diagonal())

    best = min(
        combinations_with_replacement(kinds, 2),
        key=lambda names: ((deviations_after(names) / WEAK)[weak] ** 2).sum(),
    )
    wanted = ", and ".join(
        f"{VIEWS_A_KIND * best.count(name)} {name}" for name in dict.fromkeys(best)
    )
    held = ", ".join(f"{AXES[axis]} to {_shown(deviations, axis)}" for axis in weak.tolist())
    worst = int(np.argmax(deviations / WEAK))
    return (
        f"The views hold some of the lidar's axes only weakly: {held}. Add views: {wanted}. That "
        f"would bring {AXES[worst]} to about {_shown(deviations_after(best), worst)}."
    )


def _shown(deviations: Floats, axis: int) -> str:
    value = deviations[axis]
    return f"±{100 * value:.1f} cm" if axis < 3 else f"±{math.degrees(value):.2f}°"


def _kinds_of_view(result: Extrinsics) -> dict[str, Floats]:
    """By their description, the information (6, 6) of VIEWS_A_KIND views like the used ones."""
    ends = np.array([chord.ends for chord in result.chosen.values()])
    middles = ends.mean(axis=1)
    half_length = np.median(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)) / 2
    ahead = middles.mean(axis=0) / np.linalg.norm(middles.mean(axis=0))
    up = np.array([0.0, 0, 1])
    left = np.cross(up, ahead)
    ranges = np.linalg.norm(middles, axis=1)
    noise = max(result.residual, 0.002)  # m
    slant = math.radians(SLANT)
    kinds = {}
    for distance in (ranges.min(), 1.3 * ranges.max()):
        for manner, axis in (("tilted forward and back", up), ("turned left and right", left)):
            information = np.zeros((6, 6))
            for side in (-1, 1):
                normal = math.cos(slant) * ahead + side * math.sin(slant) * axis
                along = np.cross(up, normal) / np.linalg.norm(np.cross(up, normal))
                points = distance * ahead + np.outer([-1, 1], half_length * along)
                rows = height_jacobians(points, normal, result.laser_from_camera[:3, 3])
                information += VIEWS_A_KIND / 2 * rows.T @ rows / noise**2
            kinds[f"at {distance:.1f} m from the lidar, {manner} by {SLANT}°"] = information
    return kinds
