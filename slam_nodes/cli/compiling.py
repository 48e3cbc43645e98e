"""polaris-slam compile"""

import argparse
import itertools
from typing import Any

from slam_nodes.pipelines.table import DEFAULT_PIPELINE, PIPELINES

READINGS = 250  # about five seconds of a simulated drive


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--pipeline", choices=PIPELINES, default=DEFAULT_PIPELINE, help="default: %(default)s"
    )


def run(arguments: argparse.Namespace) -> None:
    """A short drive reaches most compiled code; the samples reach what only loops would."""
    from slam_nodes.arrays import COMPILING, on_first_compilation
    from slam_nodes.nodes import samples
    from slam_nodes.simulation.buildings import office
    from slam_nodes.simulation.robot import Simulation

    on_first_compilation(lambda: print(COMPILING, flush=True))
    entry = PIPELINES[arguments.pipeline]
    if rehearsal := entry.hook("rehearsal"):
        pipeline, readings = rehearsal()
    else:
        scene: Any = entry.hook("scene")
        pipeline, readings = entry.offline_class()({}), scene()[1] if scene else Simulation(office())
    for _, reading in itertools.islice(readings, READINGS):
        pipeline.process(reading)
    pipeline.finish()
    if "scan_matcher" in entry.nodes:
        samples.graph_once()
    print(f"{arguments.pipeline} is ready.")
