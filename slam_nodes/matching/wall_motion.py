"""The motion between two keyframes, from the wall features that they share."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from slam_nodes.arrays import Bools, Floats
from slam_nodes.features.image_features import Features
from slam_nodes.geometry import se2, se3
from slam_nodes.matching.feature_store import match
from slam_nodes.matching.point_ransac import MIN_INLIERS, align

STILL = 2.0  # px; what stays put in the image is dirt, the robot itself or a frozen picture
RIVAL = 0.6  # of the inliers, with which a second motion makes the first ambiguous
SAME_MOTION = 0.05  # m
SAME_SURFACE = 0.2  # m between features, seen from above
MIN_BASELINE = 0.15  # m
MAX_STRETCH = 0.6  # of the motion; a feature that is farther off is a mismatch
LEANING = 0.06  # stretch a metre of height: 3° on a wall 1 m away
SIGNIFICANT = 3.0  # standard deviations
CORRELATION = 3.0  # on the covariance: features share corners, and the wall that gives their depth
CALIBRATION = np.array([0.002, 0.01, 0.004])  # m, m, rad: errors common to all features
CALIBRATION_SCALE = 0.005  # of the distance
_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])


@dataclass(frozen=True)
class WallMotion:
    first_from_second: Floats  # (3,)
    covariance: Floats  # (3, 3) in the second frame
    shared: Floats  # (N, 2) m, the inliers in the second frame


def wall_motion(
    first: Features, second: Features, expected: Floats | None = None, reach: float = 0.0
) -> WallMotion | None:
    """With an expected pose (3,), a feature is sought within `reach` [m] of where that puts it."""
    allowed = None
    if expected is not None:
        allowed = cdist(first.points, se3.apply(se3.from_se2(expected), second.points)) < reach
    ours, theirs = match(first, second, allowed)
    moved = np.hypot(*(first.pixels[ours] - second.pixels[theirs]).T) > STILL
    first, second = first[ours[moved]], second[theirs[moved]]
    found = align(first, second, level=True)
    if found and (leaning := _on_leaning_surfaces(first, second, found.first_from_second)).any():
        first, second = first[~leaning], second[~leaning]
        found = align(first, second, level=True)
    if found is None:
        return None
    pose, enough = se3.to_se2(found.first_from_second), RIVAL * found.inliers.sum()
    rest = ~found.inliers
    rival = align(first[rest], second[rest], level=True) if rest.sum() >= enough else None
    if rival and rival.inliers.sum() >= enough:  # as on tiles, or with a moving thing in view
        gap = se2.between(pose, se3.to_se2(rival.first_from_second))
        if np.linalg.norm(gap) > SAME_MOTION:
            return None
    common = CALIBRATION**2 + (CALIBRATION_SCALE * np.hypot(*pose[:2]) * np.array([1, 1, 0])) ** 2
    covariance = CORRELATION * found.covariance[_PLANAR] + np.diag(common)
    return WallMotion(pose, covariance, second.points[found.inliers, :2])


def _on_leaning_surfaces(first: Features, second: Features, pose: Floats) -> Bools:
    """Which matches lie on a surface that is not vertical, given the rough motion (4, 4).

    A wrong depth stretches the motion that a feature reports, and on a leaning surface the stretch
    grows with height. RANSAC alone would keep the band of features that is only a little wrong.
    """
    leaning, shift = np.zeros(len(first), bool), pose[:3, 3]
    if (baseline := np.linalg.norm(shift)) < MIN_BASELINE:
        return leaning
    errors = (first.points - se3.apply(pose, second.points)) / baseline
    is_plausible = np.linalg.norm(errors, axis=1) < MAX_STRETCH
    stretches, along = errors @ shift / baseline, shift / baseline**2
    noise = np.sqrt((first.covariances + second.covariances) @ along @ along)
    feet = second.points[:, :2]
    count, surfaces = connected_components(cdist(feet, feet) < SAME_SURFACE, directed=False)
    for surface in range(count):
        members = (surfaces == surface) & is_plausible
        if members.sum() >= MIN_INLIERS / 2:
            slope, spread = _slope(second.points[members, 2], stretches[members], noise[members])
            leaning[surfaces == surface] = abs(slope) > max(LEANING, SIGNIFICANT * spread)
    return leaning


def _slope(x: Floats, y: Floats, noise: Floats) -> tuple[float, float]:
    """Of the line y(x), by reweighted least squares; and its standard deviation."""
    weights = noise**-2
    for _ in range(4):
        dx, dy = x - np.average(x, weights=weights), y - np.average(y, weights=weights)
        information = weights @ dx**2 + 1e-9
        slope = weights @ (dx * dy) / information
        weights = 1 / (noise**2 + (dy - slope * dx) ** 2 / 4)
    return slope, information**-0.5
