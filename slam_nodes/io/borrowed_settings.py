"""Takes over what a section for slam_toolbox or AMCL says, where we have the same setting.

Such a file was not written for us, so nothing in it stops a run: what does not fit is listed.
"""

import re
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from slam_nodes.errors import InputError
from slam_nodes.io.overwriting import GRAPH, holds
from slam_nodes.settings import Config, Hint

SLAM_TOOLBOX = "slam_toolbox"
AMCL = "amcl"

_SAME_IN_SLAM_TOOLBOX = (
    "map_frame",
    "odom_frame",
    "base_frame",
    "scan_topic",
    "resolution",
    "map_update_interval",
    "min_laser_range",
    "max_laser_range",
    "minimum_travel_distance",
    "minimum_travel_heading",
    "transform_publish_period",
    "transform_timeout",
    "do_loop_closing",
)
_OURS_FOR_AMCL = {
    "global_frame_id": "map_frame",
    "odom_frame_id": "odom_frame",
    "base_frame_id": "base_frame",
    "scan_topic": "scan_topic",
    "laser_min_range": "min_laser_range",
    "laser_max_range": "max_laser_range",
    "update_min_d": "minimum_travel_distance",
    "update_min_a": "minimum_travel_heading",
    "transform_tolerance": "transform_timeout",
}
# Stock files name base_footprint and /scan whatever the robot has, and we can find these.
HINTS = ("odom_frame", "base_frame", "scan_topic")

Offer = tuple[list[str], str, Any]  # their names, and our setting with its value


def lender_of(node: str) -> str:
    """The program whose section has this name, or nothing."""
    if re.fullmatch(r"(\w+_)?slam_toolbox(_node)?", node):
        return SLAM_TOOLBOX
    return AMCL if node == AMCL else ""


def unusual_topic(name: str) -> str:
    """Nothing for the stock /scan, which would take a robot in a namespace off its own lidar."""
    is_topic = re.fullmatch(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII)
    return str(name) if is_topic and name.lstrip("/") != "scan" else ""


def borrowed(
    lender: str, theirs: dict[str, Any], configs: Sequence[type[Config]]
) -> tuple[dict[str, Any], str]:
    """Our settings among these configs, and a line that lists the rest, if there is any."""
    owners = {item.name: config for config in configs for item in fields(config)}
    offers = _from_amcl(theirs) if lender == AMCL else _from_slam_toolbox(theirs)
    ours = {}
    rest = {name: name for name in theirs if name != "use_sim_time"}
    for names, setting, value in offers:
        if setting not in owners:
            continue
        try:
            if value is not None:
                value = getattr(owners[setting].pick({setting: value}), setting)
                ours[setting] = Hint(value) if setting in HINTS else value
        except InputError:
            rest.update({name: f"{name} (we cannot take {theirs[name]!r:.30})" for name in names})
        else:
            for name in names:
                del rest[name]
    if not rest:
        return ours, ""
    most = 100  # names in the line
    listed = ", ".join(list(rest.values())[:most]) + (", and more" if len(rest) > most else "")
    return ours, f"These settings of the section {lender} are not used: {listed}."


def _from_slam_toolbox(theirs: dict[str, Any]) -> list[Offer]:
    same = list(_SAME_IN_SLAM_TOOLBOX)
    if graph := _our_graph(theirs.get("map_file_name")):
        theirs = {**theirs, "map_file_name": graph}
        same += ["map_file_name", "map_start_pose", "mode"]
    offers: list[Offer] = [([name], name, theirs[name]) for name in same if name in theirs]
    if not graph and theirs.get("mode") == "mapping":
        offers.append((["mode"], "mode", None))  # as we do anyway
    return offers


def _our_graph(name: object) -> str:
    """The name, if it leads to a graph of ours. We cannot read slam_toolbox's."""
    if not isinstance(name, str) or "\0" in name:
        return ""
    try:
        path = Path(name).expanduser()
    except RuntimeError:
        return ""
    return name if holds(path, GRAPH) or holds(Path(f"{path}.polaris"), GRAPH) else ""


def _from_amcl(theirs: dict[str, Any]) -> list[Offer]:
    offers: list[Offer] = []
    for name, setting in _OURS_FOR_AMCL.items():
        if (value := theirs.get(name)) is not None:
            is_unset = name.startswith("laser_") and isinstance(value, int | float) and value <= 0
            offers.append(([name], setting, None if is_unset else value))
    if isinstance(is_sent := theirs.get("tf_broadcast"), bool):
        offers.append((["tf_broadcast"], "transform_publish_period", None if is_sent else 0.0))
    if theirs.get("set_initial_pose") is True:
        names = [name for name in theirs if name.startswith("initial_pose.")]
        pose = [theirs.get(f"initial_pose.{axis}", 0.0) for axis in ("x", "y", "yaw")]
        if "initial_pose" not in theirs:  # AMCL takes no list there
            offers.append((["set_initial_pose", *names], "start", pose))
    return offers
