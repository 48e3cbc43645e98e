"""The settings of the pose graph, and when it is solved."""

import math
from dataclasses import dataclass

from slam_nodes.errors import InputError
from slam_nodes.graph.pose_graph import PoseGraph
from slam_nodes.settings import Config, setting

MAX_MISFIT = math.radians(1.0)
SOLVE_EVERY = 20  # keyframes at least, unless a closure is a surprise


@dataclass(frozen=True)
class CueConfig(Config):
    do_loop_closing: bool = setting(True, "Look for loop closures.")
    use_directions: bool = setting(True, "Hold the heading by the directions of the walls.")


@dataclass(frozen=True)
class GraphConfig(CueConfig):
    map_file_name: str = setting("", "A saved graph to go on from.")
    map_start_pose: tuple[float, ...] = setting(
        (), "x,y,yaw of the start in that graph; if empty, the robot finds itself.", "m, rad"
    )
    mode: str = setting(
        "mapping", "Whether that graph may grow.", choices=("mapping", "localization")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.map_start_pose) not in (0, 3):
            raise InputError("Setting map_start_pose needs three numbers; give x,y,yaw.")


def is_solve_due(graph: PoseGraph, solved_at: int, misfit: float) -> bool:
    """Given its size at the last solve, and the recent directions' mean error [rad]."""
    waited = len(graph.poses) - solved_at
    return (
        graph.needs_solve
        or (waited >= SOLVE_EVERY and abs(misfit) > MAX_MISFIT)
        or waited >= max(SOLVE_EVERY, (len(graph.poses) - 1) // 10)
    )
