"""polaris-slam calibrate"""

import argparse
import re
from pathlib import Path

from slam_nodes.cli import options
from slam_nodes.errors import InputError
from slam_nodes.pipelines.table import PIPELINES

CORNERS = (3, 50)  # along one side
SQUARES = (0.005, 0.5)  # m


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="BAG", help="scans and images of the board")
    parser.add_argument(
        "--board", required=True, metavar="COLUMNSxROWS", help="its inner corners, such as 8x6"
    )
    parser.add_argument(
        "--square", required=True, type=float, metavar="M", help="the side of a square, in metres"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("out/calibration"),
        metavar="DIR",
        help="default: %(default)s",
    )
    options.add_settings(parser)


def run(arguments: argparse.Namespace) -> None:
    from slam_nodes.calibration.checkerboard import Board
    from slam_nodes.runs.calibration import calibrate_recording

    size = re.fullmatch(r"([0-9]{1,3})[xX×]([0-9]{1,3})", arguments.board)
    if not size or not all(CORNERS[0] <= int(count) <= CORNERS[1] for count in size.groups()):
        raise InputError(
            f"--board is {arguments.board!r}; give the inner corners, such as 8x6, "
            f"with {CORNERS[0]} to {CORNERS[1]} a side."
        )
    if not SQUARES[0] <= arguments.square <= SQUARES[1]:
        raise InputError(
            f"--square is {arguments.square}; give {SQUARES[0]} to {SQUARES[1]} metres."
        )
    values = options.read_values(arguments, list(PIPELINES["hybrid"].nodes))
    board = Board(int(size[1]), int(size[2]), arguments.square)
    calibrate_recording(arguments.input, board, values, arguments.out)
