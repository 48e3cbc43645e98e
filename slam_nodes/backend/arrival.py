"""A keyframe as the back end takes it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from slam_nodes.sensors.keyframes import Keyframe

Seen = Mapping[str, Any]  # what the detectors found in a keyframe, by the name of the cue it is for


@dataclass(frozen=True)
class Arrival:
    keyframe: Keyframe
    seen: Seen
