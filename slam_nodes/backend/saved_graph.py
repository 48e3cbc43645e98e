"""Everything that a 2D graph needs in order to go on later."""

from dataclasses import dataclass

from slam_nodes.arrays import Floats, Ints
from slam_nodes.graph.pose_graph import Edges
from slam_nodes.sensors.sweep import Sweep


@dataclass(frozen=True)
class SavedGraph:
    sweeps: list[Sweep]  # of the N keyframes
    poses: Floats  # (N, 3) in the map
    edges: Edges
    directions: Floats  # (D,) rad
    direction_links: Ints  # (S, 2) keyframe and direction of each sighting
    direction_sightings: Floats  # (S, 2) angle [rad] and information [1/rad²]
