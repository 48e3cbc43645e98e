"""The solver's cost and time beside GTSAM's, on standard pose graphs."""

import gzip
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import TypeVar

import gtsam

from benchmarks.measuring import DATA
from slam_nodes.graph.cold_start import solve_cold
from slam_nodes.io.g2o import read_g2o, write_g2o

GRAPHS = ("intel", "MIT", "M3500", "sphere2500", "parking-garage")
_Result = TypeVar("_Result")


def _timed(work: Callable[[], _Result]) -> tuple[_Result, float]:
    """The result, and the median CPU seconds of three runs, which leaves out compilation."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return result, median(seconds)


def _row(name: str, scratch: Path) -> str:
    source, solved = scratch / "source.g2o", scratch / "solved.g2o"
    source.write_bytes(gzip.decompress((DATA / "graphs" / f"{name}.g2o.gz").read_bytes()))
    graph = read_g2o(source)
    ours, our_seconds = _timed(lambda: solve_cold(graph.variables, graph.edges, graph.sightings))
    write_g2o(solved, replace(graph, poses=ours.variables["poses"]))

    spatial = graph.poses.manifold.dimension == 6
    factors, start = gtsam.readG2o(str(source), spatial)
    theirs, their_seconds = _timed(
        lambda: gtsam.LevenbergMarquardtOptimizer(factors, start).optimize()
    )
    our_cost = factors.error(gtsam.readG2o(str(solved), spatial)[1])
    return (
        f"| {name} | {len(graph.pose_ids):,} | {len(graph.edges.first):,} | {our_cost:.6g} "
        f"| {factors.error(theirs):.6g} | {our_seconds:.3f} | {their_seconds:.3f} |"
    )


def report() -> str:
    """A Markdown table. GTSAM runs with its defaults, and evaluates both costs."""
    if not (DATA / "graphs").is_dir():
        return f"Skipped: {DATA / 'graphs'} is missing; set POLARIS_DATA to the data folder."
    with tempfile.TemporaryDirectory() as scratch:
        rows = [_row(name, Path(scratch)) for name in GRAPHS]
    header = "| graph | poses | edges | our cost | GTSAM's cost | our CPU s | GTSAM's CPU s |"
    return "\n".join([header, "| --- " * 7 + "|", *rows])


if __name__ == "__main__":
    print(report())
