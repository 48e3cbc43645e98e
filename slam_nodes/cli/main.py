"""The entry point: picks a command, and turns a user's mistake into one line."""

import argparse
import importlib
import sys
from collections.abc import Sequence
from typing import NoReturn

from slam_nodes import __version__
from slam_nodes.errors import InputError
from slam_nodes.process import prepare_process

COMMANDS = {
    "demo": ("demo", "map a simulated building and report the error against truth"),
    "map": ("mapping", "make a map and a trajectory from a recording"),
    "live": ("live", "run a pipeline's ROS 2 nodes in one process"),
    "play": ("play", "publish a recording on ROS 2 topics, with /clock"),
    "check": ("check", "say what a recording holds, and what would stop SLAM on it"),
    "compile": ("compiling", "compile the inner loops now, so that no first run has to"),
    "plan": ("plan", "draw the walls and corners found in a floor plan"),
    "eval": ("evaluate", "compare a trajectory or a line map with a reference"),
    "calibrate": ("calibrate", "find a camera's pose on the lidar, from views of a checkerboard"),
    "optimize": ("optimize", "solve a g2o pose graph"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="polaris-slam", description="Maps buildings by their structure.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, (module_name, summary) in COMMANDS.items():
        module = importlib.import_module(f"slam_nodes.cli.{module_name}")
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(words: Sequence[str] | None = None) -> int:
    prepare_process()
    words = list(sys.argv[1:] if words is None else words)
    split = words.index("--ros-args") if "--ros-args" in words else len(words)
    try:
        arguments = _parser().parse_args(words[:split])
        arguments.ros_args = words[split:]
        return arguments.run(arguments) or 0
    except InputError as error:
        print("polaris-slam:", *str(error).splitlines(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
