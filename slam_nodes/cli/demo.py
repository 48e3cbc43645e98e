"""polaris-slam demo"""

import argparse
from pathlib import Path

from slam_nodes.cli import options
from slam_nodes.pipelines.table import PIPELINES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_pipeline(parser, out="out/demo")
    parser.add_argument("--bag", type=Path, metavar="DIR", help="keep the simulated bag here")


def run(arguments: argparse.Namespace) -> None:
    from slam_nodes.io.files import require_writable_folder
    from slam_nodes.runs.run import map_and_report
    from slam_nodes.runs.simulated import print_error, recorded
    from slam_nodes.simulation.buildings import office
    from slam_nodes.simulation.robot import Simulation

    require_writable_folder(arguments.out)
    if simulate := PIPELINES[arguments.pipeline].hook("simulate"):
        simulate(arguments.out, arguments.bag)
        return
    scene = PIPELINES[arguments.pipeline].hook("scene")
    place, simulation = scene() if scene else ("office", Simulation(office()))
    print(f"Driving through a simulated {place}.")
    with recorded(simulation, simulation.truth, arguments.out, arguments.bag) as bag:
        result = map_and_report(bag, arguments.pipeline, {}, arguments.out)
    print_error(result.trajectory, simulation)
