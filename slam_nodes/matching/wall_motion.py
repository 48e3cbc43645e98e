"""The motion between two keyframes, from the wall features that they share."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Bools, Floats, Ints
from slam_nodes.features.image_features import Features
from slam_nodes.geometry import se2, se3
from slam_nodes.matching.feature_store import match
from slam_nodes.matching.point_ransac import MIN_INLIERS, Alignment, align


@dataclass(frozen=True)
class WallMotion:
    """The planar motion between two keyframes, as the camera measured it."""

    first_from_second: Floats  # (3,)
    covariance: Floats  # (3, 3) in the second frame
    shared: Floats  # (N, 2) m, the inliers in the second frame

    @property
    def measurement(self) -> tuple[Floats, Floats]:
        """The pose and its information, as a constraint takes them."""
        return self.first_from_second, np.linalg.inv(self.covariance)


@dataclass(frozen=True)
class RigidGroup:
    """Matches that move as one body."""

    alignment: Alignment
    members: Ints  # their rows
    is_upright: Bools  # for all matches: not found to lie on a leaning surface

    @property
    def pose(self) -> Floats:
        """(3,) first_from_second."""
        return se3.to_se2(self.alignment.first_from_second)


def matched(
    first: Features, second: Features, expected: Floats | None = None, reach: float = np.inf
) -> tuple[Ints, Ints]:
    """As `match`, without what stays put in the image: dirt, the robot, or a frozen picture."""
    ours, theirs = match(first, second, expected, reach)
    min_flow = 2.0  # px
    moved = np.hypot(*(first.pixels[ours] - second.pixels[theirs]).T) > min_flow
    return ours[moved], theirs[moved]


def rigid_groups(first: Features, second: Features) -> Iterator[RigidGroup]:
    """Of features whose rows match: the largest group, then the largest of the rest, and so on."""
    rows = np.arange(len(first))
    is_upright = np.ones(len(first), bool)
    while found := align(first[rows], second[rows], level=True):
        if (leaning := _on_leaning_surfaces(first[rows], second[rows], found)).any():
            is_upright[rows[leaning]] = False
            rows = rows[~leaning]
            if not (found := align(first[rows], second[rows], level=True)):
                return
        yield RigidGroup(found, rows[found.inliers], is_upright.copy())
        rows = rows[~found.inliers]


def wall_motion(first: Features, second: Features) -> WallMotion | None:
    """The motion between two keyframes' features, or None if it is unclear or ambiguous."""
    ours, theirs = matched(first, second)
    groups = rigid_groups(first[ours], second[theirs])
    if (best := next(groups, None)) is None:
        return None
    pose = best.pose
    rival_share = 0.6  # of the inliers, with which a second motion makes the first ambiguous
    enough = rival_share * len(best.members)
    rival = next(groups, None) if len(ours) - len(best.members) >= enough else None
    same_motion = 0.05  # m and rad within which a rival is no other motion
    is_rivalled = rival and len(rival.members) >= enough  # as on tiles, or with a moving thing
    if rival and is_rivalled and np.linalg.norm(se2.between(pose, rival.pose)) > same_motion:
        return None
    calibration_error = np.array([0.002, 0.01, 0.004])  # m, m, rad, common to all features
    scale_error = 0.005  # share of the distance, common to all features
    common = calibration_error**2 + (scale_error * np.hypot(*pose[:2]) * np.array([1, 1, 0])) ** 2
    # Features share corners and walls, so their errors are not independent as the fit assumes.
    inflation = 3.0
    covariance = inflation * best.alignment.covariance[se3.PLANAR_BLOCK] + np.diag(common)
    return WallMotion(pose, covariance, second.points[theirs[best.members], :2])


MIN_BASELINE = 0.15  # m of travel below which a feature's motion says little of its depth


def _on_leaning_surfaces(first: Features, second: Features, rough: Alignment) -> Bools:
    """Which matches lie on a surface that is not vertical.

    A wrong depth stretches the motion that a feature reports, and on a leaning surface the stretch
    grows with height. RANSAC alone would keep the band of features that is only a little wrong.
    """
    pose = se3.from_se2(se3.to_se2(rough.first_from_second))  # its pitch may have hidden the lean
    leaning = np.zeros(len(first), bool)
    shift = pose[:3, 3]
    if (baseline := np.linalg.norm(shift)) < MIN_BASELINE:
        return leaning
    errors = (first.points - se3.apply(pose, second.points)) / baseline
    max_stretch = 0.6  # share of the motion; a feature that is farther off is a mismatch
    is_plausible = np.linalg.norm(errors, axis=1) < max_stretch
    stretches = errors @ shift / baseline
    along = shift / baseline**2
    noise = np.sqrt((first.covariances + second.covariances) @ along @ along)
    feet = second.points[:, :2] @ np.array([1, 1j])
    order = np.argsort(np.angle(feet / feet.mean()))
    same_surface = 0.2  # m between neighbouring features of one surface, seen from above
    max_lean = 0.06  # stretch a metre of height: 3° on a wall 1 m away
    significant = 3.0  # standard deviations by which a lean must stand out
    for surface in np.split(order, np.flatnonzero(abs(np.diff(feet[order])) > same_surface) + 1):
        if len(members := surface[is_plausible[surface]]) >= MIN_INLIERS / 2:
            slope, spread = _slope(second.points[members, 2], stretches[members], noise[members])
            leaning[surface] = abs(slope) > max(max_lean, significant * spread)
    return leaning


def _slope(x: Floats, y: Floats, noise: Floats) -> tuple[float, float]:
    """The slope of the line y(x) by reweighted least squares, and its standard deviation."""
    weights = noise**-2
    for _ in range(4):
        dx, dy = x - weights @ x / weights.sum(), y - weights @ y / weights.sum()
        information = weights @ dx**2 + 1e-9
        slope = weights @ (dx * dy) / information
        weights = 1 / (noise**2 + (dy - slope * dx) ** 2 / 4)
    return slope, information**-0.5
