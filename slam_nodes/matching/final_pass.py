"""The final pass: every scan is matched once more, now against the finished map."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.maps.surfels import SurfelMap, merge
from slam_nodes.matching.refine import refine

ROUNDS = 2
TRUST = np.diag(1 / np.square([0.02, 0.02, 0.01]))  # in the poses as they were
MIN_FIT = 0.3


def settle(parts: Sequence[Floats], poses: Floats) -> Floats:
    """Poses (N, 3) at which the surfel sets agree best with the map that they make together."""
    for _ in range(ROUNDS):
        poses = place(merge(parts, poses), parts, poses)
    return poses


def place(finished: SurfelMap, parts: Iterable[Floats], poses: Floats) -> Floats:
    """Poses (N, 3) refined against a map. A set that does not fit it stays where it was."""
    placed = poses.copy()
    for index, (surfels, pose) in enumerate(zip(parts, poses, strict=True)):
        if math.isnan(pose[0]):
            continue
        match = refine(finished, surfels, pose, pose, TRUST)
        if match.fit > MIN_FIT:
            placed[index] = match.pose
    return placed
