"""Which nodes make each pipeline. The command line and the launch files both read this.

It names its classes instead of importing them, so that reading it costs nothing.
"""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from slam_nodes.pipelines.offline import Pipeline


PARTS = ("all", "robot", "host")
# These need nothing but keyframes, so they may run on another machine than the robot.
HOST_NODES = ("pose_graph", "prior_map_graph", "grid_mapper", "cloud_mapper")


@dataclass(frozen=True)
class Entry:
    offline: str  # "module:Class" in this package
    nodes: Mapping[str, Mapping[str, Any]]  # each with the parameters that wire it in
    inputs: tuple[str, ...] = ("scan", "odom")
    shown: tuple[str, ...] = ("map", "scan", "path", "pose", "markers")  # in RViz
    needs_odometry: bool = False
    launch_settings: tuple[str, ...] = ()  # settings that are launch arguments as well
    hooks: str = ""  # a module of slam_nodes.runs.hooks

    def nodes_of(self, part: str) -> dict[str, Mapping[str, Any]]:
        """Those that run on one of PARTS."""
        return {
            name: wiring
            for name, wiring in self.nodes.items()
            if part == "all" or (name in HOST_NODES) == (part == "host")
        }

    def hook(self, name: str) -> Any:
        """A function of its hooks, or None."""
        module = self.hooks and importlib.import_module(f"slam_nodes.runs.hooks.{self.hooks}")
        return getattr(module, name, None)

    def offline_class(self) -> "type[Pipeline]":
        module, _, name = self.offline.partition(":")
        return getattr(importlib.import_module(f"{__package__}.{module}"), name)


DEFAULT_PIPELINE = "slam2d"

# Settings that only nodes have. An offline run passes over them, so one file serves both.
LIVE_ONLY = (
    "transform_publish_period",
    "transform_timeout",
    "map_update_interval",
    "map_topic",
    "source",
    "use_graph",
    "more_scan_topics",
    "autosave_interval",
    "autosave_folder",
)

_SPATIAL: dict[str, Any] = {
    "inputs": ("points", "odom"),
    "shown": ("map", "map_cloud", "points", "path", "pose", "markers", "plane_markers"),
    "hooks": "spatial",
}

PIPELINES = {
    "slam2d": Entry(
        "slam2d:Slam2d",
        {
            "scan_matcher": {},
            "dlmark_detector": {"source": "keyframes"},
            "pose_graph": {},
            "grid_mapper": {},
        },
        launch_settings=("map_file_name", "map_start_pose", "mode"),
        hooks="slam2d",
    ),
    "prior_map": Entry(
        "prior_map:PriorMap",
        {
            "scan_matcher": {},
            "prior_map_localizer": {"use_graph": True},
            "prior_map_graph": {},
            "grid_mapper": {"map_topic": "sensor_map"},
        },
        shown=("map", "scan", "path", "pose", "particles", "markers", "corrected_point"),
        launch_settings=("plan", "plan_resolution", "start"),
        hooks="prior_map",
    ),
    "localize": Entry(
        "localize:Localize",
        {"prior_map_localizer": {}},
        shown=("map", "scan", "pose", "particles"),
        launch_settings=("plan", "plan_resolution", "start"),
        hooks="localize",
    ),
    "hybrid": Entry(
        "hybrid:Hybrid",
        {
            "scan_matcher": {},
            "dlmark_detector": {"source": "keyframes"},
            "hybrid_features": {},
            "pose_graph": {},
            "grid_mapper": {},
        },
        inputs=("scan", "odom", "image", "camera_info"),
        shown=("map", "scan", "path", "pose", "markers", "debug_image"),
        launch_settings=("map_file_name", "map_start_pose", "mode", "camera_calibration_file"),
        hooks="hybrid",
    ),
    "dl_slam_2d": Entry(
        "dl_slam_2d:DlSlam2d",
        {"dlmark_detector": {}, "dl_slam": {}, "grid_mapper": {}},
        needs_odometry=True,
    ),
    "line_slam": Entry(
        "line_slam:LineSlamOffline",
        {"line_slam": {}, "grid_mapper": {}},
        hooks="line_slam",
    ),
    "slam3d": Entry(
        "slam3d:Slam3d",
        {
            "scan_matcher": {"dimension": 3},
            "plane_extractor": {"source": "keyframes"},
            "dlmark_detector": {"dimension": 3, "source": "planes"},
            "pose_graph": {"dimension": 3},
            "cloud_mapper": {},
        },
        **_SPATIAL,
    ),
    "dl_slam_3d": Entry(
        "dl_slam_3d:DlSlam3d",
        {"dlmark_detector": {"dimension": 3}, "dl_slam": {"dimension": 3}, "cloud_mapper": {}},
        **{**_SPATIAL, "shown": _SPATIAL["shown"][:-1]},
    ),
    "plane_slam": Entry(
        "plane_slam:PlaneSlamPipeline",
        {"plane_extractor": {}, "plane_slam": {}, "cloud_mapper": {}},
        **_SPATIAL,
    ),
}
