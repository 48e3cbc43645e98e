"""polaris-slam map"""

import argparse

from slam_nodes.cli import options
from slam_nodes.pipelines.table import PIPELINES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording(parser)
    options.add_pipeline(parser, out="out")
    options.add_settings(parser)


def run(arguments: argparse.Namespace) -> None:
    from slam_nodes.cli.run import map_recording

    values = options.read_values(arguments, list(PIPELINES[arguments.pipeline].nodes))
    map_recording(arguments.input, arguments.pipeline, values, arguments.out)
