"""Which nodes make each pipeline. The command line and the launch files both read this.

It names its classes instead of importing them, so that reading it costs nothing.
"""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from slam_nodes.pipelines.offline import Pipeline


@dataclass(frozen=True)
class Entry:
    offline: str  # "module:Class" in this package
    nodes: Mapping[str, Mapping[str, Any]]  # each with the parameters that wire it in
    inputs: tuple[str, ...] = ("scan", "odom")

    def offline_class(self) -> "type[Pipeline]":
        module, _, name = self.offline.partition(":")
        return getattr(importlib.import_module(f"{__package__}.{module}"), name)


DEFAULT_PIPELINE = "slam2d"

PIPELINES = {
    "slam2d": Entry(
        "slam2d:Slam2d",
        {
            "scan_matcher": {},
            "dlmark_detector": {"source": "keyframes"},
            "pose_graph": {},
            "grid_mapper": {},
        },
    ),
    "dl_slam_2d": Entry(
        "dl_slam_2d:DlSlam2d", {"dlmark_detector": {}, "dl_slam": {}, "grid_mapper": {}}
    ),
}
