"""How far the robot has come from a recent keyframe, by each of the things in the camera's view."""

import math
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from slam_nodes.arrays import Bools, Floats
from slam_nodes.features.image_features import Features
from slam_nodes.features.wall_rays import WallRays
from slam_nodes.geometry import se2, se3
from slam_nodes.matching.point_ransac import MIN_INLIERS
from slam_nodes.matching.wall_motion import matched, rigid_groups
from slam_nodes.matching.wall_reprojection import (
    ALONG,
    CORRECTION,
    SPLIT,
    ImagePair,
    Reprojection,
    Step,
    held_in_advance,
)


@dataclass(frozen=True)
class Travel:
    """What one thing, or several that agree, show along a step's axis."""

    excess: float  # m more than the step has
    deviation: float  # m
    # Things to the left and to the right each show it, so it is not one moving thing's.
    is_corroborated: bool
    by_correction: Floats  # (6,) how it would change with the mount's correction


def matched_rays(
    first: WallRays, second: WallRays, step: Step, correction: Floats
) -> tuple[WallRays, WallRays]:
    """The features that both have on the walls beside the robot, row by row."""
    reach = 0.5 + 0.2 * abs(step.travel)  # m round a feature's expected place: wheels slip
    expected = se3.from_se2(step.first_from_second)
    ours, theirs = matched(first.features(correction), second.features(correction), expected, reach)
    # A wall ahead gets its distance from the scans, so it would only repeat what those say.
    is_beside = abs(second.normals[theirs, :2] @ step.axis) < 0.7
    return first[ours[is_beside]], second[theirs[is_beside]]


def travels(
    first: WallRays, second: WallRays, step: Step, correction: Floats, of_mount: Floats
) -> list[Travel]:
    """One for each motion that the matched features show, the best supported first.

    `of_mount` (6, 6) is the information of the correction (6,).
    """
    features: list[Features] = [rays.features(correction) for rays in (first, second)]
    is_left_over = np.ones(len(first), bool)
    held = held_in_advance(of_mount)
    found = []
    max_things = 3  # the walls, and two things that move
    for group in islice(rigid_groups(*features), max_things):
        if is_left_over[group.members].mean() < 0.5:  # RANSAC parts walls that the fit can join
            continue
        rows = np.flatnonzero(is_left_over & group.is_upright)
        along = float(se2.between(step.first_from_second, group.pose)[:2] @ step.axis)
        pair = ImagePair(first[rows], second[rows], step, correction)
        fit = pair.fit(along, held, (1.0, 2.0, 1.0), np.isin(rows, group.members))
        strain = fit.unknowns[CORRECTION] - correction
        needs_other_mount = strain @ of_mount @ strain > 16.8  # χ² of six degrees of freedom, 99%
        if fit.inliers.sum() < MIN_INLIERS or needs_other_mount:
            continue
        is_left_over[rows[fit.inliers]] = False
        has_both_sides = _has_both_sides(pair.places[fit.inliers])
        split, deviation = _split(fit, of_mount)
        if not has_both_sides or abs(split) < 3 * deviation + 0.02 * abs(step.travel):
            max_deviation = 0.01 + 0.1 * abs(step.travel)  # m; a vaguer side agrees with anything
            travel = _travel(fit, held, has_both_sides and deviation < max_deviation)
            doubt = split / 2 if travel.is_corroborated else 0.0  # either side may be the right one
            found.append(replace(travel, deviation=math.hypot(travel.deviation, doubt)))
            continue
        # A slow thing moves by less than one feature's noise, so it was lumped with the walls.
        for side in _sides(pair.places):
            if len(own := rows[fit.inliers & side]) >= MIN_INLIERS:
                alone = ImagePair(first[own], second[own], step, correction)
                own_fit = alone.fit(fit.unknowns[ALONG], held, (4.0, 1.0))
                found.append(_travel(own_fit, held, is_corroborated=False))
    return found


def _travel(fit: Reprojection, held: Floats, is_corroborated: bool) -> Travel:
    covariance = np.linalg.inv(fit.information + held)
    by_correction = np.linalg.solve(
        covariance[CORRECTION, CORRECTION], covariance[CORRECTION, ALONG]
    )
    deviation = math.sqrt(covariance[ALONG, ALONG])
    return Travel(float(fit.unknowns[ALONG]), deviation, is_corroborated, by_correction)


def _split(fit: Reprojection, of_mount: Floats) -> tuple[float, float]:
    """By how much more [m] the left side travels than the right, and its standard deviation."""
    covariance = np.linalg.inv(fit.information + held_in_advance(of_mount, is_split=True))
    variance = covariance[SPLIT, SPLIT]
    return float(-variance * fit.gradient[SPLIT]), math.sqrt(variance)


def _sides(places: Floats) -> tuple[Bools, Bools]:
    return places[:, 1] > 0, places[:, 1] < 0


def _has_both_sides(places: Floats) -> bool:
    """Whether features (N, 2), along and left of the robot, lie on two things that it parts."""
    along, across = abs(places).T
    half_lane = 0.3  # m to each side of the robot's path; what lies in it may join both sides
    if np.mean(across < half_lane) > 0.1:
        return False
    # A thing that drives ahead, above the scan, is cast onto both walls. But it looks narrow.
    is_aside = across > along * math.tan(math.radians(20))
    min_features = 5
    return all((side & is_aside).sum() >= min_features for side in _sides(places))
