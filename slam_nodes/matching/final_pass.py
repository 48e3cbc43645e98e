"""The final pass: every scan is matched once more, now against the finished map."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.maps.surfels import SurfelMap, merge
from slam_nodes.matching.joint_adjustment import adjust
from slam_nodes.matching.refine import Match, refine


def settle(parts: Sequence[Floats], poses: Floats) -> Floats:
    """Poses (N, 3) at which the surfel sets agree best with the map that they make together."""
    finished = merge(parts, poses)
    matches = [_match(finished, part, pose) for part, pose in zip(parts, poses, strict=True)]
    if _may_be_bent(matches):
        poses = adjust(parts, poses)
    else:
        poses = np.array([match.pose for match in matches])
    return place(merge(parts, poses), parts, poses)


def place(finished: SurfelMap, parts: Iterable[Floats], poses: Floats) -> Floats:
    """Poses (N, 3) refined against a map. A set that does not fit it stays where it was."""
    placed = poses.copy()
    for index, (surfels, pose) in enumerate(zip(parts, poses, strict=True)):
        if not math.isnan(pose[0]):
            placed[index] = _match(finished, surfels, pose).pose
    return placed


PRIOR_INFORMATION = np.diag(1 / np.square([0.02, 0.02, 0.01]))  # 2 cm and 0.01 rad


def _match(finished: SurfelMap, surfels: Floats, pose: Floats) -> Match:
    match = refine(finished, surfels, pose, pose, PRIOR_INFORMATION)
    min_fit = 0.3  # share of a set that must lie on the map for its match to count
    return match if match.fit > min_fit else replace(match, pose=pose)


def _may_be_bent(matches: Sequence[Match]) -> bool:
    """Whether most views hold their heading loosely, as those of a short lidar in clutter do.

    Where views are firmer, the joint adjustment gains next to nothing, and it takes several times
    as long as all the rest.
    """
    if len(matches) < 2:
        return False
    # The identity stands in for the axes that a view does not hold at all.
    covariances = np.linalg.inv([match.information + np.eye(3) for match in matches])
    loose_heading = 0.003  # rad, standard deviation; a long lidar in an office has about 0.002
    return bool(np.median(covariances[:, 2, 2]) > loose_heading**2)
