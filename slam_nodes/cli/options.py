"""Options that several commands share."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from slam_nodes.pipelines.table import DEFAULT_PIPELINE, PIPELINES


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
    """The settings for these nodes. With `only`, --set must keep to those configs."""
    from slam_nodes.cli.given_settings import given_settings

    return given_settings(arguments, nodes, only)
