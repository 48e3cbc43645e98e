"""The stages that find planes in a cloud, and direction landmarks in those planes."""

import math
from dataclasses import dataclass

import numpy as np

from slam_nodes.features.directions import DirectionConfig, Directions, dominant_directions
from slam_nodes.features.plane_table import sighting_covariances
from slam_nodes.features.planes import PlaneConfig, Planes, extract_planes
from slam_nodes.sensors.cloud_input import CloudSweep
from slam_nodes.settings import setting

# The remedy for clouds without planes.
NO_PLANES = "check that the lidar sees walls, or lower plane_min_area and plane_min_points."


@dataclass(frozen=True)
class PlaneDirectionConfig(DirectionConfig):
    """How much of a cloud's planes makes a direction."""

    min_direction_area: float = setting(
        5.0, "Area that makes a direction (the paper's γ).", "m²", (0.1, 1000)
    )


class PlaneExtractor:
    """Finds the planes of each cloud, and counts the clouds that have none."""

    def __init__(self, config: PlaneConfig) -> None:
        self._config = config
        self.blank_count = 0
        self.is_blank = False  # whether the latest cloud had no plane

    @property
    def warnings(self) -> list[str]:
        if not self.blank_count:
            return []
        return [f"{self.blank_count} clouds had no planes; {NO_PLANES}"]

    def process(self, sweep: CloudSweep) -> Planes:
        planes = extract_planes(sweep, self._config)
        self.is_blank = not len(planes)
        self.blank_count += self.is_blank
        return planes


def plane_directions(planes: Planes, config: PlaneDirectionConfig) -> Directions:
    """The filter step of Lee et al., with planes as the segments and their areas as weights."""
    # A tilt about x moves the normal along -y, and one about y moves it along x.
    by_tilt = np.stack([-planes.frames[:, :3, 1], planes.frames[:, :3, 0]], axis=2)
    covariances = by_tilt @ sighting_covariances(planes)[:, 1:, 1:] @ by_tilt.swapaxes(1, 2)
    normals = np.ascontiguousarray(planes.frames[:, :3, 2])
    segments = Directions(planes.stamp, normals, covariances, planes.areas)
    tolerance = math.radians(config.direction_tolerance_deg)
    return dominant_directions(segments, tolerance, config.min_direction_area)
