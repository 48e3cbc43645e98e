"""polaris-slam play"""

import argparse

from slam_nodes.cli import options
from slam_nodes.cli.live import require_ros
from slam_nodes.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording(parser)
    parser.add_argument("--rate", type=float, default=1.0, help="speed, as a factor (1)")
    parser.add_argument(
        "--wait-for",
        nargs="+",
        default=[],
        metavar="NODE",
        help="start only once these nodes are ready",
    )
    options.add_settings(parser)


def run(arguments: argparse.Namespace) -> None:
    from slam_nodes.io.recording import RecordingConfig, open_recording
    from slam_nodes.settings import refuse_unknown

    if not arguments.rate > 0:
        raise InputError(f"--rate is {arguments.rate}; give a factor above 0.")
    values = options.read_values(arguments, [])
    refuse_unknown(values, [RecordingConfig])
    recording = open_recording(arguments.input, RecordingConfig.pick(values))
    require_ros()
    from slam_nodes.nodes.player import play

    play(recording, arguments.rate, arguments.wait_for, arguments.ros_args)
