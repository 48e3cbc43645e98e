"""What the localiser asks of a map, be it a graph's scans or clouds, a grid or a plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from slam_nodes.arrays import Floats
from slam_nodes.graph.spaces import Space


@dataclass(frozen=True)
class Check:
    """How one view agrees with the map. What the map knows nothing of is in neither share."""

    pose: Floats  # in the map, refined
    confirmed: float  # share of the view that lies on the map's walls
    contradicted: float  # share that lies in its free space, or behind its walls
    information: Floats  # of the pose, in the robot's frame; singular in a corridor
    is_sharp: bool  # the walls that agree hold the pose on all axes
    fit: float = 0.0  # like `confirmed`, but only what lies within centimetres counts in full

    @property
    def conflict(self) -> float:
        """Of what both know, the share that they disagree on."""
        return self.contradicted / max(self.confirmed + self.contradicted, 1e-9)


@dataclass(frozen=True)
class Window:
    """Where to search."""

    centre: Floats  # a pose in the map
    reach: float  # m either way
    turn: float  # rad either way


class KnownMap(Protocol):
    """It does not change. A view is a sweep in whatever form the map matches."""

    space: Space
    stride: int  # only one keyframe in this many is worth checking
    is_whole: bool  # it holds the whole building, so a robot is expected within it
    stretch: float  # share by which its lengths may differ from those that tracking measures

    def check(self, view: Any, guess: Floats) -> Check:
        """From a guess that is good to a few decimetres."""

    def search(self, views: Sequence[Any], offsets: Floats, window: Window | None) -> list[Floats]:
        """The poses of a frame in which consecutive views lie at the offsets; the best first.

        It gives all that fit nearly as well as the best. Without a window it looks everywhere.
        """
