"""What the back end asks of its map, whether that is made of scans or of clouds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from slam_nodes.arrays import Floats
from slam_nodes.backend.keyframe_graph import KeyframeGraph
from slam_nodes.localization.known_map import KnownMap
from slam_nodes.matching.refine import Match
from slam_nodes.matching.sight_lines import Comparison


@dataclass(frozen=True)
class Witness:
    """A keyframe of a pass through a part of the map that was seen before."""

    sweep: Any
    pose: Floats  # in the map
    node: int  # its own, or else the nearest
    is_node: bool


class Views(Protocol):
    """Poses are in the map, and covariances in the robot's frame."""

    graph: KeyframeGraph
    found_spread: Floats  # the least covariance of a pose that a search has found

    def add(self, sweep: Any) -> Any:
        """Take the next node's sweep, and return it as the graph should keep it."""

    def drift(self, motion: Floats) -> Floats:
        """The covariance that the front end's local map gains between two keyframes."""

    def count_alike(self, pose: Floats) -> int:
        """How many nodes of earlier passes saw about what is seen from here."""

    def nearest(self, pose: Floats) -> int:
        """The node nearest to it."""

    def lift(self, planar: Floats) -> list[Floats]:
        """The poses that x, y and yaw can mean: in 3D, one on each storey."""

    def track(self, sweep: Any, guess: Floats, information: Floats) -> Match:
        """Match a sweep to the map, from a guess that is good to a few decimetres."""

    def known_map(self) -> KnownMap:
        """The map as it is now, for the localiser."""

    def view_of(self, sweep: Any) -> Any:
        """The sweep in the form that the known map takes."""

    def compare(self, sweep: Any, other: Any, other_from_sweep: Floats) -> Comparison:
        """Whether two sweeps can both be true."""

    def revise(self, witnesses: Sequence[Witness], old_count: int) -> list[int]:
        """Bring the first so many nodes up to date with one pass. Returns those that changed."""

    def settle(self) -> None:
        """Move the nodes to where their sweeps agree best, until the next solve."""
