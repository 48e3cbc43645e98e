"""What became of the drives of one run, for the findings and the outputs."""

from dataclasses import dataclass, field

from slam_nodes.arrays import Floats
from slam_nodes.backend.saved_graph import SavedGraph
from slam_nodes.localization.place import Source


@dataclass(frozen=True)
class Tie:
    """A drive that was joined to the map."""

    stamps: tuple[float, float]  # s, of its first keyframe and of the last before it was tied
    start: Floats  # (3,) x, y, yaw of its first keyframe in the map
    source: Source
    conflict: float  # of what it and the map both knew, the share that they disagreed on
    follows_break: bool  # the tracking broke off before it


@dataclass(frozen=True)
class Part:
    """A drive that fitted nowhere, as a map of its own."""

    graph: SavedGraph
    first: int  # the number of its first keyframe, among all of the run
    keyframe_poses: Floats  # in its own map
    candidates: int  # places that fitted about equally well


@dataclass
class DriveLog:
    ties: list[Tie] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    # If the user's latest pose was dropped, the share of the scans that contradicted it.
    given_conflict: float | None = None
    # The first keyframe's stamp and x, y of each break that the map could not clear up.
    unsettled: list[tuple[float, Floats]] = field(default_factory=list)
    kept_out: int = 0  # keyframes that got a pose, but contradicted the map too much to enter it
    untied: int = 0
    breaks: int = 0
