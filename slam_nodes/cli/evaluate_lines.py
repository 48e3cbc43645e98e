"""The part of polaris-slam eval that compares line maps."""

import argparse
import math
from pathlib import Path

from slam_nodes.cli import options
from slam_nodes.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("line maps")
    group.add_argument(
        "--transform",
        type=float,
        nargs=3,
        default=[0.0, 0.0, 0.0],
        metavar=("X", "Y", "YAW"),
        help="pose of the estimate's frame in the reference's, in metres and radians",
    )
    group.add_argument(
        "--max-distance",
        type=float,
        default=1.0,
        metavar="M",
        help="lines farther apart are never matched (%(default)s)",
    )
    options.add_plan_resolution(parser)
    group.add_argument("--picture", type=Path, metavar="PNG", help="draw the matching")


def is_line_map(path: Path) -> bool:
    return path.name.lower().endswith((".json", ".json.gz", ".json.bz2"))


def refuse_options(arguments: argparse.Namespace) -> None:
    """For trajectories, on which they would silently do nothing."""
    if arguments.picture or arguments.plan_resolution or any(arguments.transform):
        raise InputError(
            "--picture, --plan-resolution and --transform are for line maps; "
            "leave them out, or give a .json estimate."
        )


def figures(arguments: argparse.Namespace) -> dict[str, float]:
    import numpy as np

    from slam_nodes.evaluation.line_metrics import match_lines
    from slam_nodes.io.files import require_writable_folder
    from slam_nodes.io.line_map_file import SHORTEST, read_line_map
    from slam_nodes.maps.line_map import LineMap
    from slam_nodes.sensors.readings import MAX_COORDINATE

    if not all(abs(value) < MAX_COORDINATE for value in arguments.transform):
        raise InputError("--transform is not a pose; give X Y YAW in metres and radians.")
    if not 0 < arguments.max_distance < math.inf:
        raise InputError(f"--max-distance is {arguments.max_distance}; give metres above 0.")
    estimate = read_line_map(arguments.estimate).moved(np.array(arguments.transform))
    if is_line_map(arguments.reference):
        truth = read_line_map(arguments.reference)
    else:
        from slam_nodes.io.plans.reader import read_plan

        walls = LineMap.exact(read_plan(arguments.reference, arguments.plan_resolution).segments)
        truth = LineMap.exact(walls.segments[walls.lengths >= SHORTEST])
    matching = match_lines(estimate, truth, arguments.max_distance)
    if arguments.picture:
        from slam_nodes.evaluation.line_pictures import write_matching

        require_writable_folder(arguments.picture.parent)
        write_matching(arguments.picture, matching)
    return matching.figures()
