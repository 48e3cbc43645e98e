"""Pictures of a line map, and of its matching with the truth."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from slam_nodes.arrays import Floats
from slam_nodes.evaluation.line_metrics import LineMatching
from slam_nodes.evaluation.overview import DPI, map_axes, save
from slam_nodes.maps.line_map import LineMap
from slam_nodes.maps.occupancy import GridMap

RED = "#d55e00"  # the map's lines
SKY = "#a6d4ef"  # what is in doubt: their uncertainty, and true lines that were missed


def write_lines(path: Path, lines: LineMap, grid: GridMap) -> None:
    axes = map_axes(grid, f"{len(lines)} lines")
    _draw(axes, lines.outlines(), "two standard deviations", color=SKY, lw=0.6)
    _draw(axes, lines.segments, "lines", color=RED, lw=1.5)
    save(path, axes)


def write_matching(path: Path, matching: LineMatching) -> None:
    axes = Figure(figsize=(12, 10), dpi=DPI).add_axes((0.06, 0.08, 0.92, 0.88))
    estimate = matching.estimate
    truth = matching.truth
    ours, theirs = matching.pairs.T
    _draw(axes, truth.segments[theirs], "truth, matched", color="#0072b2", lw=3)
    _draw(axes, np.delete(truth.segments, theirs, axis=0), "undetected", color=SKY, lw=3)
    _draw(axes, estimate.segments[ours], "map, matched", color=RED, lw=1.2)
    _draw(axes, np.delete(estimate.segments, ours, axis=0), "unmatched", color="#e69f00", lw=1.2)
    links = np.stack([estimate.middles[ours], truth.middles[theirs]], axis=1)
    _draw(axes, links, "pairs", color="#009e73", lw=1)
    axes.set(
        title=f"{len(ours)} of {len(truth)} true lines matched", xlabel="x [m]", ylabel="y [m]"
    )
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale()
    save(path, axes)


def _draw(axes: Axes, segments: Floats, label: str, **style: Any) -> None:
    axes.add_collection(LineCollection(list(segments), label=label, **style))
