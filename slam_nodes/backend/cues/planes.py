"""Planes and directions as landmarks of a pose graph in space."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from slam_nodes.arrays import Floats, Growing
from slam_nodes.backend.cues.directions import GATE, NEW_DIRECTION, OUTLIER, WALL_NOISE
from slam_nodes.features.direction_frames import direction_frames, facing
from slam_nodes.features.directions import Directions
from slam_nodes.features.plane_table import PlaneTable, sighting_covariances
from slam_nodes.features.planes import PlaneConfig, Planes
from slam_nodes.filters.direction_association import Candidates, nearest_direction
from slam_nodes.geometry.plane_frames import DIRECTION, PLANE, Axes, nearest_in_plane, size_of
from slam_nodes.graph.factors.kernels import DynamicCovarianceScaling
from slam_nodes.graph.factors.planes import NormalFrames, PlaneSighting
from slam_nodes.graph.factors.poses import Factors
from slam_nodes.graph.variables import Variables

MIN_AREA = 10.0  # m²
MAX_SEEN = 8  # planes a keyframe, the largest
REPETITION = 4.0  # neighbouring keyframes see the same flaws of a wall, so each counts for less
PLANE_OUTLIER = 1.0  # χ²


class _Sightings(ABC):
    def __init__(self, name: str, axes: Axes, outlier: float) -> None:
        self._name, self._axes, self._outlier = name, axes, outlier
        self._links = Growing(2, dtype=int)  # keyframe, landmark
        self._measured = Growing(4, 4)
        self._information = Growing(size_of(axes), size_of(axes))

    @property
    @abstractmethod
    def frames(self) -> Floats:
        """(N, 4, 4) map_from_landmark."""

    def variables(self) -> dict[str, Variables]:
        return {self._name: Variables(NormalFrames(self._axes), self.frames)}

    def factors(self) -> list[Factors]:
        (keyframes, landmarks), kernel = self._links.rows.T, DynamicCovarianceScaling(self._outlier)
        seen = self._measured.rows, self._information.rows
        return [PlaneSighting(keyframes, landmarks, *seen, self._axes, kernel, self._name)]

    def update(self, solved: Mapping[str, Variables]) -> None:
        self.frames[:] = solved[self._name].values

    def _link(self, keyframe: int, landmark: int, measured: Floats, covariance: Floats) -> None:
        self._links.append((keyframe, landmark))
        self._measured.append(measured)
        self._information.append(np.linalg.inv(covariance))


class SpatialDirectionCue(_Sightings):
    def __init__(self) -> None:
        super().__init__("directions", DIRECTION, OUTLIER)
        self._frames = Growing(4, 4)
        self._candidates = Candidates()
        self._error = np.zeros(3)

    @property
    def frames(self) -> Floats:
        return self._frames.rows

    @property
    def landmarks(self) -> list[Floats]:
        """Unit normals (3,) in the map."""
        return list(self.frames[:, :3, 2].copy())

    @property
    def misfit(self) -> float:
        """The recent sightings' mean error [rad], which a solve would remove."""
        return math.hypot(*self._error)

    def observe(self, keyframe: int, pose: Floats, travel: float, seen: Directions) -> None:
        """`travel` [m] is since the keyframe before."""
        self._candidates.advance(travel)
        frames, covariances = direction_frames(seen, WALL_NOISE)
        for k in np.flatnonzero(seen.weights >= MIN_AREA):
            normal = pose[:3, :3] @ frames[k, :3, 2]
            landmark, gap = nearest_direction(normal, self.landmarks)
            if gap < GATE:
                known = self.frames[landmark, :3, 2]
                frame, covariance = facing(
                    frames[[k]], covariances[[k]], known[None] @ pose[:3, :3]
                )
                self._link(keyframe, landmark, frame[0], covariance[0])
                self._error += 0.05 * (np.cross(normal, known) * (normal @ known) - self._error)
            elif gap > NEW_DIRECTION and self._candidates.confirms(normal):
                self._frames.append(pose @ frames[k])
                self._link(keyframe, len(self._frames) - 1, frames[k], covariances[k])

    def update(self, solved: Mapping[str, Variables]) -> None:
        super().update(solved)
        self._error = np.zeros(3)


class PlaneCue(_Sightings):
    def __init__(self, tests: PlaneConfig) -> None:
        super().__init__("planes", PLANE, PLANE_OUTLIER)
        self.table = PlaneTable(tests)

    @property
    def frames(self) -> Floats:
        return self.table.frames

    def observe(self, keyframe: int, pose: Floats, seen: Planes) -> None:
        """Registration has placed the keyframe, so the three tests need no widening."""
        seen, exact = seen.select(np.flatnonzero(seen.areas >= MIN_AREA)[:MAX_SEEN]), np.zeros(1)
        landmarks, which = self.table.candidates(
            pose, seen, np.arange(len(self.table)), exact, exact
        )
        which, oldest = np.unique(which, return_index=True)
        self.table.merge(pose, seen, landmarks[oldest], which)
        known = dict(zip(which.tolist(), landmarks[oldest].tolist(), strict=True))
        for k, covariance in enumerate(REPETITION * sighting_covariances(seen)):
            landmark = known[k] if k in known else self.table.add(pose, seen, k)
            self._link(keyframe, landmark, seen.frames[k], covariance)

    def follow(self, poses: Floats) -> None:
        """A solve does not move a plane along itself, so slide each with its first keyframe."""
        keyframes, landmarks = self._links.rows.T
        first = np.unique(landmarks, return_index=True)[1]
        homes = poses[keyframes[first]] @ self._measured.rows[first]
        self.frames[:] = nearest_in_plane(self.frames, homes)
