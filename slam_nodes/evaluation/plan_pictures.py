"""Pictures of floor plans: what was read from one, and how one was corrected."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from slam_nodes.arrays import Floats, Ints
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.io.files import atomic_write
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.grid_walls import wall_points
from slam_nodes.pipelines.offline import PlanResult


def write_found(
    path: Path, plan: FloorPlan, title: str, under: tuple[Ints, Floats] | None = None
) -> None:
    """`under` is the picture that the plan was read from, and its left, right, bottom and top."""
    figure, (axes,) = _panels(plan.nodes if under is None else under[1].reshape(2, 2).T, 1)
    if under is not None:
        step = -(-max(under[0].shape) // 2000)  # no more pixels a side can be seen
        axes.imshow(under[0][::step, ::step], extent=tuple(under[1]), origin="lower", alpha=0.3)
    corners = plan.corners
    arms = 0.25 * np.column_stack([np.cos(corners.orientations), np.sin(corners.orientations)])
    ticks = np.stack([corners.positions, corners.positions + arms], axis=1)
    _lines(axes, plan.segments, "#0072b2", f"{len(plan.nodes)} wall faces")
    _lines(axes, ticks[corners.openings < np.pi], "#d55e00", "inner corners")
    _lines(axes, ticks[corners.openings >= np.pi], "#009e73", "outer corners")
    axes.set_title(title, parse_math=False)
    _save(path, figure)


def write_before_and_after(path: Path, result: PlanResult, trajectory: Trajectory) -> None:
    walls = wall_points(result.sensed)
    positions = trajectory.poses[:, :2]
    seen = result.corrected.segments[result.seen > 0].reshape(-1, 2)
    figure, panels = _panels(np.vstack([seen, positions]), 2)
    for axes, plan, title in zip(
        panels, (result.drawn, result.corrected), ("As drawn", "Corrected"), strict=True
    ):
        axes.plot(*walls.T, ".", color="black", ms=1.2, mew=0, zorder=0, label="mapped walls")
        _lines(axes, plan.segments[result.seen > 0], "#d55e00", "plan, seen")
        _lines(axes, plan.segments[result.seen == 0], "#56b4e9", "plan, not seen")
        axes.plot(*positions.T, color="#009e73", lw=0.6, label="path")
        axes.set_title(title)
    _save(path, figure)


def _panels(points: Floats, count: int) -> tuple[Figure, list[Axes]]:
    border = 3.0  # m round the points
    longer_side = 13.0  # inches, of a single panel
    low = points.min(axis=0) - border
    high = points.max(axis=0) + border
    width, height = longer_side * (high - low) / max(high - low) / count**0.5
    figure = Figure(figsize=(max(width * count + 1, 8), height + 1.5), dpi=110)
    panels = list(figure.subplots(1, count, squeeze=False)[0])
    for axes in panels:
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect=1, xlabel="m")
    return figure, panels


def _lines(axes: Axes, segments: Floats, colour: str, label: str) -> None:
    axes.add_collection(LineCollection(list(segments), color=colour, lw=0.9, label=label))


def _save(path: Path, figure: Figure) -> None:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="lower center", ncol=4)
    figure.tight_layout(rect=(0, 0.4 / figure.get_figheight(), 1, 1))
    with atomic_write(path) as stream:
        figure.savefig(stream, format="png", pil_kwargs={"compress_level": 3})
