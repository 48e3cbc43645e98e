"""Finds a cloud in the map that a graph's clouds make: near a guess, or anywhere."""

from collections.abc import Callable, Sequence

import numpy as np

from slam_nodes.arrays import Floats, at_most
from slam_nodes.geometry import se3, voxels
from slam_nodes.geometry.plane_frames import POSE, displacement, orthonormal, steps_of
from slam_nodes.graph.spaces import SPATIAL
from slam_nodes.localization.place_finder import RIVAL_SHARE
from slam_nodes.localization.skylines import Skylines
from slam_nodes.matching.refine import Match
from slam_nodes.matching.registration import MIN_POINTS, Source, Surface, register, voxel_for

# Voxels that a registration may start from the true pose, and still reach it.
BASIN = 12.0
# A registration's fit, above which a cloud may be of that place.
MIN_FIT = 0.5


def surface_of(clouds: Sequence[Floats], poses: Floats, voxel: float) -> Surface | None:
    """Clouds (M, 3) at poses (K, 4, 4), as one target for registration; None if it is too bare."""
    parts = [se3.apply(pose, cloud) for cloud, pose in zip(clouds, poses, strict=True)]
    points = at_most(voxels.thin(np.concatenate(parts), voxel), 12_000)
    return Surface(points) if len(points) >= MIN_POINTS else None


class CloudPlaceFinder:
    """Poses (N, 4, 4) and clouds are the graph's nodes', and may grow between two calls.

    Points (M, 3) are in the robot's frame, and a match has a pose (4, 4) in the map.
    """

    def __init__(self, poses: Callable[[], Floats], clouds: list[Floats]) -> None:
        self._poses = poses
        self._clouds = clouds
        self._skylines = Skylines(clouds)

    def track(self, points: Floats, guess: Floats, information: Floats) -> Match:
        """The guess, with its information (6, 6), stands on axes that the cloud does not hold."""
        source = _source(points)
        match = self._register(source, guess, reach=4.0) if source else None
        if match is None:
            return Match(guess, np.zeros((6, 6)), 0.0)
        gap = steps_of(se3.between(match.pose, guess), POSE)
        pull = np.linalg.solve(information + match.information, information @ gap)
        return Match(match.pose @ displacement(pull, POSE), match.information, match.fit)

    def find_near(self, points: Floats, guesses: Sequence[Floats]) -> Match | None:
        """Within about a basin and 0.5 rad of one of the guesses."""
        turns = se3.from_se2(np.outer([0.0, 0.35, -0.35], [0, 0, 1]))
        starts = [guess @ turn for guess in guesses for turn in turns]
        return self._only_fit(points, starts, MIN_FIT)

    def find_anywhere(self, points: Floats) -> Match | None:
        """From the nodes that look most alike. None also where two places fit."""
        if len(points) < MIN_POINTS:
            return None
        poses = self._poses()
        starts: list[Floats] = []
        basin = BASIN * voxel_for(points)
        for node, yaw in self._skylines.likeliest(points):
            start = poses[node] @ se3.from_se2(np.array([0.0, 0.0, yaw]))
            if not any(SPATIAL.is_near(start, other, basin, 0.4) for other in starts):
                starts.append(start)
            if len(starts) == 8:  # each costs a registration
                break
        # With no guess to vouch for it, a place must fit better than half: any room does that.
        return self._only_fit(points, starts, min_fit=0.7)

    def _only_fit(self, points: Floats, starts: list[Floats], min_fit: float) -> Match | None:
        """The best registration, unless one that ends elsewhere fits nearly as well."""
        if (source := _source(points)) is None:
            return None
        matches = [match for start in starts if (match := self._register(source, start, BASIN))]
        best = max(matches, key=lambda match: match.fit, default=None)
        if best is None or best.fit <= min_fit:
            return None
        for other in matches:
            is_same_place = SPATIAL.is_near(best.pose, other.pose, 4 * source.voxel, 0.1)
            if not is_same_place and other.fit >= RIVAL_SHARE * best.fit:
                return None
        return best

    def _register(self, source: Source, start: Floats, reach: float) -> Match | None:
        """To five of the nodes around the start. `reach` is in voxels."""
        start = orthonormal(start)
        offsets = se3.between(start, self._poses())
        distances = np.linalg.norm(offsets[:, :3, 3] * [1, 1, 3], axis=1)  # storeys share no view
        # A lidar may not see all round, so nodes that face the same way count as nearer.
        remoteness = distances / source.voxel + 5 * (1 - offsets[:, 0, 0])
        around = np.argsort(remoteness)[:13:3]
        target = surface_of([self._clouds[k] for k in around], offsets[around], source.voxel)
        if target is None:
            return None
        match = register(target, source, np.eye(4), reach * source.voxel)
        return Match(start @ match.pose, match.information, match.fit)


def _source(points: Floats) -> Source | None:
    return Source(points, voxel_for(points)) if len(points) >= MIN_POINTS else None
