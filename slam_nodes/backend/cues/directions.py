"""Wall directions as landmarks of a planar pose graph."""

import math
from collections.abc import Mapping

import numpy as np

from slam_nodes.arrays import Floats, Growing, Ints
from slam_nodes.features.directions import Directions
from slam_nodes.filters.direction_association import Candidates, nearest_direction
from slam_nodes.geometry import se2
from slam_nodes.graph.factors.kernels import DynamicCovarianceScaling
from slam_nodes.graph.factors.poses import Factors, Heading
from slam_nodes.graph.variables import ANGLE, Variables

GATE = math.radians(4.0)  # a matched heading is good to a degree or two
NEW_DIRECTION = math.radians(15.0)
# Far above a line fit's own noise: walls are not quite square, and many keyframes see each one.
WALL_NOISE = math.radians(2.0)
OUTLIER = 0.5  # χ², so a wall's pull fades from 1.4° on
MIN_LENGTH = 3.0  # m


class DirectionCue:
    def __init__(self) -> None:
        self.landmarks: list[float] = []  # rad, of the wall normals in the map
        self.misfit = 0.0  # rad; the recent sightings' mean error, which a solve would remove
        self._candidates = Candidates()
        self._links = Growing(2, dtype=int)  # keyframe, landmark
        self._sightings = Growing(2)  # angle, information

    def observe(self, keyframe: int, heading: float, travel: float, seen: Directions) -> None:
        """`travel` [m] is since the keyframe before."""
        self._candidates.advance(travel)
        for angle, variance, length in seen.planar():
            if length < MIN_LENGTH:
                continue
            landmark, gap = nearest_direction(heading + angle, self.landmarks)
            if gap < GATE:
                self._links.append((keyframe, landmark))
                self._sightings.append((angle, 1 / (variance + WALL_NOISE**2)))
                error = se2.wrap_direction(heading + angle - self.landmarks[landmark])
                self.misfit += 0.05 * (error - self.misfit)
            elif gap > NEW_DIRECTION and self._candidates.confirms(heading + angle):
                self.landmarks.append(heading + angle)

    def saved(self) -> tuple[Floats, Ints, Floats]:
        return np.array(self.landmarks), self._links.rows.copy(), self._sightings.rows.copy()

    def restore(self, landmarks: Floats, links: Ints, sightings: Floats) -> None:
        self.landmarks = landmarks.tolist()
        for link, sighting in zip(links, sightings, strict=True):
            self._links.append(link)
            self._sightings.append(sighting)

    def variables(self) -> dict[str, Variables]:
        return {"directions": Variables(ANGLE, np.reshape(self.landmarks, (-1, 1)))}

    def factors(self) -> list[Factors]:
        kernel = DynamicCovarianceScaling(OUTLIER)
        (keyframes, landmarks), (angles, information) = self._links.rows.T, self._sightings.rows.T
        return [Heading(keyframes, landmarks, angles, information, kernel)]

    def update(self, solved: Mapping[str, Variables]) -> None:
        self.landmarks = solved["directions"].values[:, 0].tolist()
        self.misfit = 0.0
