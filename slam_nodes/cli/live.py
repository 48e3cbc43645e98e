"""polaris-slam live"""

import argparse
import importlib.util
from functools import partial

from slam_nodes.errors import InputError
from slam_nodes.pipelines.table import PARTS, PIPELINES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("pipeline", choices=PIPELINES)
    parser.add_argument("--part", choices=PARTS, default="all", help="for two machines")
    parser.epilog = "Settings and remappings follow --ros-args, as for any ROS 2 node."


def require_ros() -> None:
    for module in ("rclpy", "polaris_slam"):
        if importlib.util.find_spec(module) is None:
            raise InputError(
                f"This command needs ROS 2, but {module} is not installed; source ROS 2 and the "
                "workspace in which polaris_slam was built, or run `make setup` in a checkout."
            )


def run(arguments: argparse.Namespace) -> None:
    entry = PIPELINES[arguments.pipeline]
    if not entry.nodes_of(arguments.part):
        raise InputError(
            f"{arguments.pipeline} has no nodes for the part {arguments.part}; leave --part out."
        )
    require_ros()
    from slam_nodes.nodes.runtime.runner import run_nodes

    run_nodes(partial(entry.nodes_of, arguments.part), arguments.ros_args)
