"""Options that several commands share."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from slam_nodes.errors import InputError
from slam_nodes.pipelines.table import DEFAULT_PIPELINE, LIVE_ONLY, PIPELINES


def add_recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="a ROS 2 bag, a ROS 1 bag or a CARMEN log")


def add_pipeline(parser: argparse.ArgumentParser, out: str) -> None:
    parser.add_argument(
        "--pipeline", choices=PIPELINES, default=DEFAULT_PIPELINE, help="default: %(default)s"
    )
    parser.add_argument(
        "--out", type=Path, default=Path(out), metavar="DIR", help="default: %(default)s"
    )


def add_plan_resolution(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--plan-resolution", type=float, metavar="M_PER_PIXEL", help="the scale of a plan's picture"
    )


def add_settings(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, metavar="YAML", help="a file of settings")
    parser.add_argument(
        "--set",
        action="extend",
        nargs="+",
        default=[],
        metavar="KEY=VALUE",
        help="settings, over those of the file",
    )


def read_values(
    arguments: argparse.Namespace, nodes: list[str], only: Sequence[Any] = ()
) -> dict[str, Any]:
    """The settings from --config and --set. With `only`, --set must keep to those configs."""
    from slam_nodes.io.settings_file import read_settings
    from slam_nodes.settings import refuse_unknown

    values = read_settings(arguments.config, nodes) if arguments.config else {}
    values = {key: value for key, value in values.items() if key not in LIVE_ONLY}
    for assignment in arguments.set:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set got {assignment!r}; write KEY=VALUE, after the input's name.")
        values[key.strip()] = value
        if only:
            refuse_unknown([key.strip()], only)
    return values
