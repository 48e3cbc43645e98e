"""polaris-slam merge"""

import argparse
import math
from pathlib import Path

from slam_nodes.cli import options
from slam_nodes.diagnosis.findings import GOOD
from slam_nodes.errors import InputError
from slam_nodes.pipelines.table import PIPELINES
from slam_nodes.settings import user_path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "graphs", type=Path, nargs="+", metavar="GRAPH", help="the first one gives the frame"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("merged"), metavar="DIR", help="default: %(default)s"
    )
    parser.add_argument(
        "--hint",
        nargs=4,
        action="append",
        default=[],
        metavar=("GRAPH", "X", "Y", "YAW"),
        help="where that graph's drive began, in the first one's map [m, m, rad]",
    )
    options.add_settings(parser)
    options.add_strict(parser)


def run(arguments: argparse.Namespace) -> int:
    import numpy as np

    from slam_nodes.runs.merging import merge_into
    from slam_nodes.runs.run import print_outcome

    graphs = arguments.graphs
    places = [graph.resolve() for graph in graphs]
    if len(graphs) < 2 or len(set(places)) < len(places):
        raise InputError("merge needs two or more graphs; name each one once.")
    starts = {}
    for name, *numbers in arguments.hint:
        if (place := user_path(Path(name)).resolve()) not in places[1:]:
            raise InputError(f"--hint names {name}; name one of the graphs after the first.")
        starts[places.index(place)] = np.array([_number(word) for word in numbers])
    nodes = {node for name in ("slam2d", "slam3d") for node in PIPELINES[name].nodes}
    values = options.read_values(arguments, sorted(nodes))
    result, out = merge_into(arguments.out, graphs, starts, values)
    print_outcome(f"Merged {result.counts['graphs_merged']} of {len(graphs)} graphs.", result, out)
    return 3 if arguments.strict and result.verdict != GOOD else 0


def _number(word: str) -> float:
    try:
        number = float(word)
    except ValueError:
        number = math.nan
    if not abs(number) < 1e6:
        raise InputError(f"--hint has {word!r}; give x and y in metres and the yaw in radians.")
    return number
