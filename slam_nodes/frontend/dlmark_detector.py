"""The stage that finds direction landmarks (DLmarks) in a sweep."""

import math
from dataclasses import dataclass

from slam_nodes.features.directions import DirectionConfig, Directions, dominant_directions
from slam_nodes.features.lines import LineConfig, extract_lines
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.settings import setting


@dataclass(frozen=True)
class DetectorConfig(DirectionConfig, LineConfig):
    """How lines are found in a scan, and how much wall makes a direction."""

    min_direction_length: float = setting(
        2.0, "Wall length that makes a direction (the paper's γ).", "m", (0.1, 100)
    )


class DlmarkDetector:
    """Finds the directions that most of a scan's straight walls share."""

    def __init__(self, config: DetectorConfig) -> None:
        self._config = config
        self._tolerance = math.radians(config.direction_tolerance_deg)

    def process(self, sweep: Sweep) -> Directions:
        lines = extract_lines(sweep, self._config)
        # A piece of wall that turns by more than the tolerance has no one direction.
        straight_lengths = lines.lengths * (lines.bends <= self._tolerance)
        segments = Directions.from_angles(
            sweep.stamp, lines.angles, lines.variances, straight_lengths
        )
        unevenness = 0.02  # m between the two ends of a real wall's line, whatever its length
        trust = 1 / (lines.variances + (unevenness / lines.lengths) ** 2)
        least = self._config.min_direction_length
        return dominant_directions(segments, self._tolerance, least, trust)
