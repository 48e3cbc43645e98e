"""The settings of the back end."""

from dataclasses import dataclass

from slam_nodes.errors import InputError
from slam_nodes.settings import Config, setting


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


@dataclass(frozen=True)
class PlaneGraphConfig(Config):
    use_planes: bool = setting(True, "Hold the poses by the planes that they share.")


@dataclass(frozen=True)
class PlanGraphConfig(Config):
    submap_distance: float = setting(2.0, "Travel that one rigid submap covers.", "m", (0.5, 50))
    plan_stretch: float = setting(
        0.1, "Share of its length by which a wall may be drawn wrong.", "", (0.001, 1)
    )
    optimize_online: bool = setting(
        True, "Correct after each submap; if false, only at the end or on refine_map."
    )
