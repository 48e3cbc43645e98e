"""What the back end asks of a cue. docs/architecture.md shows how to add one."""

from collections.abc import Mapping
from typing import Any, ClassVar

from slam_nodes.arrays import Floats
from slam_nodes.backend.keyframe_graph import KeyframeGraph
from slam_nodes.backend.loops.judge import LoopFinder
from slam_nodes.backend.saved_graph import Arrays
from slam_nodes.graph.factors.poses import Factors
from slam_nodes.graph.variables import Variables


class Cue:
    """One kind of structure that holds the graph's poses.

    It observes nodes, owns its variables and factors, and saves them under its own name. `seen`
    is what a detector found in a keyframe for the cue of that name, or None.
    """

    name: ClassVar[str]
    sets_frame: ClassVar[bool] = False  # it may move the whole map into a frame of its own

    def __init__(self, graph: KeyframeGraph, is_observing: bool = True) -> None:
        self.graph = graph
        self.is_observing = is_observing  # if not, it still holds what it restored

    def observe(self, node: int, seen: Any) -> None:
        """Take a new node. To have the graph solved at once, set its `needs_solve`."""
        raise NotImplementedError

    def saved(self) -> Arrays:
        """All that `restore` needs; nothing, if it has nothing to keep."""
        raise NotImplementedError

    def restore(self, arrays: Arrays) -> None:
        """Into a new cue, after the graph's nodes. Raises DamagedError."""
        raise NotImplementedError

    @property
    def counts(self) -> Mapping[str, float]:
        """For the report and the diagnostics."""
        return {}

    # Its part in a solve; `Extension` in graph/pose_graph.py describes these five.

    @property
    def holds_frame(self) -> bool:
        return False

    def variables(self) -> dict[str, Variables]:
        return {}

    def factors(self, is_convex: bool) -> list[Factors]:
        return []

    def update(self, solved: Mapping[str, Variables]) -> None:
        pass

    def move(self, new_from_old: Floats) -> None:
        pass

    # What only some cues need.

    def loop_finders(self) -> list[LoopFinder]:
        """Those that work on what it keeps."""
        return []

    @property
    def is_strained(self) -> bool:
        """Whether its recent sightings disagree with the poses, so that a solve would pay."""
        return False

    def after_solve(self) -> None:
        """Tidy up what the solver leaves open."""

    def refine(self) -> bool:
        """Do the work that is too slow for a moving robot. True if it changed the graph."""
        return False

    def after_final_pass(self) -> None:
        """Follow the nodes, which have just been moved to where their sweeps agree best."""

    def begin_drive(self) -> None:
        """The next keyframe was not tracked from the last, but found in the map."""

    def follow(self, pose: Floats, seen: Any) -> None:
        """Take the pose in the map of each keyframe, even of one that becomes no node."""

    def guess(self, seen: Any) -> Floats | None:
        """While the robot is lost: the keyframe's pose in the map, if the cue can tell."""
        return None
