"""The map that a drive makes by itself while it is not tied to the others."""

from collections.abc import Sequence

from slam_nodes.backend.arrival import Arrival
from slam_nodes.backend.builder import MapBuilder
from slam_nodes.backend.placement import Trail


class OwnMap:
    """It is built only when somebody asks for it, since most drives are tied before that."""

    def __init__(self, builder: MapBuilder) -> None:
        self.builder = builder
        self.trail = Trail(builder.graph.space)

    def catch_up(self, arrivals: Sequence[Arrival]) -> None:
        """With all of the drive's keyframes so far."""
        if not len(self.trail):
            self.builder.begin_drive(arrivals[0].keyframe, None)
        for arrival in arrivals[len(self.trail) :]:
            self.trail.append(self.builder.take(arrival, lambda _index, _node: None))
        self.builder.optimize()
