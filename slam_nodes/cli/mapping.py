"""polaris-slam map"""

import argparse

from slam_nodes.cli import options
from slam_nodes.diagnosis.findings import GOOD
from slam_nodes.errors import InputError
from slam_nodes.pipelines.table import PIPELINES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording(parser)
    options.add_pipeline(parser, out="out")
    options.add_settings(parser)
    parser.add_argument("--plan", metavar="FILE", help="a floor plan or a Nav2 map's YAML file")
    options.add_plan_resolution(parser)
    options.add_plan_reading(parser)
    parser.add_argument(
        "--start", type=float, nargs=3, metavar=("X", "Y", "YAW"), help="in the plan [m, m, rad]"
    )
    options.add_strict(parser)


def run(arguments: argparse.Namespace) -> int:
    entry = PIPELINES[arguments.pipeline]
    values = options.read_values(arguments, list(entry.nodes_of("all", has_plan=True)))
    for key, value in options.plan_values(arguments).items():
        if key not in entry.launch_settings and getattr(arguments, key) is not None:
            raise InputError(
                f"{arguments.pipeline} takes no --{key.replace('_', '-')}; "
                "use --pipeline prior_map, slam2d, hybrid or localize."
            )
        values[key] = value
    from slam_nodes.runs.run import map_and_report  # slow to import, so a refusal comes first

    result = map_and_report(arguments.input, arguments.pipeline, values, arguments.out)
    return 3 if arguments.strict and result.verdict != GOOD else 0
