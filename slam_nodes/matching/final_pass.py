"""The final pass: every scan is matched once more, now against the finished map."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.maps.surfels import SurfelMap, merge
from slam_nodes.matching.refine import refine


def settle(parts: Sequence[Floats], poses: Floats) -> Floats:
    """Poses (N, 3) at which the surfel sets agree best with the map that they make together."""
    rounds = 2  # of merging the map and matching against it
    for _ in range(rounds):
        poses = place(merge(parts, poses), parts, poses)
    return poses


def place(finished: SurfelMap, parts: Iterable[Floats], poses: Floats) -> Floats:
    """Poses (N, 3) refined against a map. A set that does not fit it stays where it was."""
    placed = poses.copy()
    prior_information = np.diag(1 / np.square([0.02, 0.02, 0.01]))  # 2 cm and 0.01 rad
    min_fit = 0.3  # share of a set that must lie on the map for its match to count
    for index, (surfels, pose) in enumerate(zip(parts, poses, strict=True)):
        if math.isnan(pose[0]):
            continue
        match = refine(finished, surfels, pose, pose, prior_information)
        if match.fit > min_fit:
            placed[index] = match.pose
    return placed
