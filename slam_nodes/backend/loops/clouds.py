"""Finds where the newest keyframe's cloud meets earlier ones."""

from collections import Counter

import numpy as np

from slam_nodes.arrays import Floats, at_most
from slam_nodes.geometry import se3, voxels
from slam_nodes.geometry.plane_frames import POSE, steps_of
from slam_nodes.geometry.spatial_poses import extent
from slam_nodes.graph.pose_graph import Constraint, PoseGraph, loosened
from slam_nodes.matching.registration import (
    MIN_POINTS,
    Source,
    Surface,
    register,
    voxel_for,
)

# Lengths are in voxels, which follow the size of the place.
RECENT = 80.0  # of travel, which the front end has matched already
EVERY = 24.0  # of travel between two attempts
NEARBY = 20.0  # between two keyframes that see the same things
TARGET_SPAN, TARGET_VIEWS = 20.0, 4
TARGET_POINTS = 12_000
BASIN = 12.0  # how far off a registration may start
WIDEST = 60.0
SIGMAS = 3.0
MIN_FIT = 0.5
MAX_SURPRISE = 25.0  # χ²
SLACK = np.diag(np.repeat([0.2, 0.03], 3) ** 2)  # m², rad²: of the graph's idea of its drift
ROUTINE = (2.0, 0.03)  # voxels, rad: a correction this small needs no second opinion
AGREEMENT = (1.5, 0.03)
LOOP_NOISE = np.diag(np.repeat([0.02, 0.002], 3) ** 2)  # m², rad²: the two maps' own errors


class CloudLoopCloser:
    def __init__(self, graph: PoseGraph, clouds: list[Floats], odometer: list[float]) -> None:
        """All arguments grow by one with each keyframe; they are only read here."""
        self._graph, self._clouds, self._odometer = graph, clouds, odometer
        self._tried_at = 0.0
        self._pending: Constraint | None = None
        self._is_due = False
        self.counts: Counter[str] = Counter()

    def process(self) -> list[Constraint]:
        """Match the newest keyframe, and return the closures now believed."""
        cloud, travelled = self._clouds[-1], self._odometer[-1]
        if len(cloud) < MIN_POINTS:
            return []
        voxel = voxel_for(cloud)
        if travelled - self._tried_at < EVERY * voxel / (4 if self._is_due else 1):
            return []
        old = int(np.searchsorted(self._odometer, travelled - RECENT * voxel))
        if not old or not (found := self._candidate(old, voxel)):
            return []
        self._tried_at, self._is_due = travelled, False
        self.counts["loop_searches"] += 1
        closure = self._match(*found, old, voxel)
        return self._corroborated(closure, voxel) if closure else []

    def _candidate(self, old: int, voxel: float) -> tuple[int, Floats] | None:
        """An earlier visit to this place, and the newest pose's covariance relative to it."""
        poses = self._graph.poses
        offsets = se3.apply(se3.inverse(poses[-1]), poses[:old, :3, 3])
        distances = np.linalg.norm(offsets, axis=1)
        padded = np.concatenate([[np.inf], distances, [0.0]])
        is_closest_pass = (distances <= padded[:-2]) & (distances < padded[2:])
        visits = np.flatnonzero(is_closest_pass & (distances < (WIDEST + NEARBY) * voxel))
        if not len(visits):
            return None
        carry = se3.adjoint(se3.inverse(poses[-1]))
        covariances = carry @ self._graph.spreads(len(poses) - 1)[visits] @ carry.T
        reach = SIGMAS * np.sqrt(covariances[:, :3, :3].diagonal(axis1=1, axis2=2))
        # The storey above is near, but shares no view.
        in_reach = (abs(offsets[visits]) < reach + voxel * NEARBY * np.array([1, 1, 0.3])).all(
            axis=1
        )
        if not in_reach.any():
            return None
        merit = reach.max(axis=1) / (NEARBY * voxel / 2 + distances[visits]) ** 2
        best = int(np.argmax(np.where(in_reach, merit, -1.0)))
        return int(visits[best]), covariances[best]

    def _match(self, index: int, covariance: Floats, old: int, voxel: float) -> Constraint | None:
        poses, newest = self._graph.poses, len(self._clouds) - 1
        spread = SIGMAS * float(np.sqrt(np.linalg.eigvalsh(covariance[:3, :3])[-1]))
        reach = min(spread, WIDEST * voxel)
        target = self._submap(index, TARGET_SPAN * voxel + reach, old, voxel)
        if target is None:
            return None
        source, expected = Source(self._clouds[-1], voxel), se3.between(poses[index], poses[newest])
        for start in _starts(expected, reach, BASIN * voxel):
            match = register(target, source, start, min(reach + 2 * voxel, BASIN * voxel))
            error = steps_of(se3.between(expected, match.pose), POSE)
            is_likely = error @ np.linalg.solve(covariance + SLACK, error) < MAX_SURPRISE
            if is_likely and match.fit > MIN_FIT:
                information = loosened(match.information, LOOP_NOISE)
                return Constraint(index, newest, match.pose, information)
        return None

    def _submap(self, index: int, span: float, old: int, voxel: float) -> Surface | None:
        marks = self._odometer[index] + np.linspace(-span, span, TARGET_VIEWS)
        views = np.unique(np.searchsorted(self._odometer, marks).clip(0, old - 1))
        placed = se3.between(self._graph.poses[index], self._graph.poses[views])
        parts = [se3.apply(pose, self._clouds[k]) for k, pose in zip(views, placed, strict=True)]
        points = at_most(voxels.thin(np.concatenate(parts), voxel), TARGET_POINTS)
        return Surface(points) if len(points) >= MIN_POINTS else None

    def _corroborated(self, closure: Constraint, voxel: float) -> list[Constraint]:
        """Hold a large correction back until the next closure asks for the same."""
        poses, pending, self._pending = self._graph.poses, self._pending, None
        placed = poses[closure.first] @ closure.first_from_second

        def is_within(other: Floats, limits: tuple[float, float]) -> bool:
            travel, turn = extent(se3.between(placed, other))
            return travel < limits[0] * voxel and turn < limits[1]

        if is_within(poses[closure.second], ROUTINE):
            return [closure]
        if pending:
            onward = se3.between(poses[pending.second], poses[closure.second])
            if is_within(poses[pending.first] @ pending.first_from_second @ onward, AGREEMENT):
                return [pending, closure]
        self._pending, self._is_due = closure, True
        return []


def _starts(expected: Floats, reach: float, basin: float) -> list[Floats]:
    """The expected pose; and, where the drift may exceed one basin, a ring of others around it."""
    angles = np.arange(6 if reach > basin else 0) * np.pi / 3
    ring = min(reach, 1.5 * basin) * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return [expected, *expected @ se3.from_se2(ring)]
