"""polaris-slam demo"""

import argparse
import tempfile
from pathlib import Path

from slam_nodes.cli import options
from slam_nodes.pipelines.table import PIPELINES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_pipeline(parser, out="out/demo")
    parser.add_argument("--bag", type=Path, metavar="DIR", help="keep the simulated bag here")


def run(arguments: argparse.Namespace) -> None:
    from slam_nodes.cli.run import map_recording
    from slam_nodes.evaluation.metrics import absolute_errors, rms
    from slam_nodes.io.bag_writer import write_bag
    from slam_nodes.io.files import require_writable_folder
    from slam_nodes.io.tum import write_trajectory
    from slam_nodes.simulation.buildings import office
    from slam_nodes.simulation.robot import Simulation

    require_writable_folder(arguments.out)
    if simulate := PIPELINES[arguments.pipeline].hook("simulate"):
        simulate(arguments.out, arguments.bag)
        return
    scene = PIPELINES[arguments.pipeline].hook("scene")
    place, simulation = scene() if scene else ("office", Simulation(office()))
    print(f"Driving through a simulated {place}.")
    with tempfile.TemporaryDirectory() as scratch:
        bag = arguments.bag or Path(scratch) / "office"
        write_bag(bag, simulation)
        result = map_recording(bag, arguments.pipeline, {}, arguments.out)
    write_trajectory(arguments.out / "truth.tum", simulation.truth)
    ours, wheels = (
        rms(absolute_errors(path, simulation.truth).metres)
        for path in (result.trajectory, simulation.odometry)
    )
    print(f"Error against truth: {ours:.3f} m RMSE (odometry alone: {wheels:.3f} m)")
