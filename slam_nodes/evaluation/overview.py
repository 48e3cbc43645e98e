"""The picture of a run: map, path, odometry, wall directions, loop closures and a scale bar."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from slam_nodes.io.files import atomic_write
from slam_nodes.maps.occupancy import FREE, OCCUPIED, GridMap
from slam_nodes.pipelines.offline import MapResult


class _Pixels(Artist):
    """Grey levels, pixel for pixel. Matplotlib's own images take half a gigabyte to resample."""

    zorder = -1

    def __init__(self, shades: np.ndarray, left: int, bottom: int) -> None:
        super().__init__()
        self._rgba = np.dstack([shades] * 3 + [np.full_like(shades, 255)])
        self._corner = left, bottom

    def draw(self, renderer: Any) -> None:
        renderer.draw_image(renderer.new_gc(), *self._corner, self._rgba)


def write_overview(path: Path, result: MapResult, title: str) -> None:
    axes = map_axes(result.grid, title)
    if len(result.odometry):
        axes.plot(*result.odometry.T, color="#e69f00", lw=0.6, alpha=0.6, label="odometry")
    positions = result.trajectory.poses[:, :2]
    axes.plot(*positions.T, color="#0072b2", lw=0.8, label="path")
    axes.plot(*positions[:1].T, "o", color="#0072b2", ms=5, label="start")
    if len(result.loops):
        label = f"{len(result.loops)} loop closures"
        axes.add_collection(LineCollection(list(result.loops), color="#009e73", lw=1, label=label))
    if result.directions:
        reach = 0.03 * max(result.grid.cells.shape) * result.grid.resolution
        centre = np.array([axes.get_xlim()[1], axes.get_ylim()[1]]) - 1.3 * reach
        along = [reach * np.array([-math.sin(a), math.cos(a)]) for a in result.directions]
        rose = [(centre - arm, centre + arm) for arm in along]
        axes.add_collection(LineCollection(rose, color="#cc79a7", lw=2, label="wall directions"))
    if places := [place for finding in result.findings for place in finding.places]:
        x, y = np.transpose(places)
        axes.plot(x, y, "o", ms=22, mfc="none", mec="#d55e00", mew=2, label="doubtful")
    save(path, axes)


MIN_PIXELS = 900  # along the map's longer side; a smaller map is enlarged
DPI = 100  # pixels an inch, since Matplotlib sizes figures in inches
UNKNOWN_GREY = 215  # shade of unknown cells and of the background


def map_axes(grid: GridMap, title: str) -> Axes:
    """Axes in metres over the grid, with a scale bar."""
    shades, pixel_size = _shades(grid)
    rows, columns = shades.shape
    margin = 60  # pixels above and below the map, for the title and the legend
    width, height = max(columns, MIN_PIXELS), rows + 2 * margin
    figure = Figure(figsize=(width / DPI, height / DPI), dpi=DPI, facecolor=f"{UNKNOWN_GREY / 255}")
    left = (width - columns) // 2
    figure.add_artist(_Pixels(shades, left, margin))
    axes = figure.add_axes((left / width, margin / height, columns / width, rows / height))
    x, y = grid.origin
    axes.set(xlim=(x, x + columns * pixel_size), ylim=(y, y + rows * pixel_size))
    axes.set_axis_off()
    figure.text(0.5, 1 - margin / 2 / height, title, ha="center", va="center", parse_math=False)
    quarter = columns * pixel_size / 4
    decade = 10.0 ** math.floor(math.log10(quarter))
    bar = max(step * decade for step in (1, 2, 5) if step * decade <= quarter * 1.001)
    start = x + 10 * pixel_size
    level = y - 20 * pixel_size
    axes.plot([start, start + bar], [level, level], color="black", lw=3, clip_on=False)
    axes.text(start + bar / 2, level + 6 * pixel_size, f"{bar:g} m", ha="center")
    return axes


def save(path: Path, axes: Axes) -> None:
    """Add the legend and write a PNG."""
    figure = axes.figure
    assert isinstance(figure, Figure)
    figure.legend(loc="lower right", ncol=6, frameon=False, fontsize=9)
    with atomic_write(path) as stream:
        figure.savefig(stream, format="png", pil_kwargs={"compress_level": 1})


def _shades(grid: GridMap) -> tuple[np.ndarray, float]:
    """Grey levels at a size fit for a screen, and a pixel's side [m]. Walls survive shrinking."""
    cells = grid.cells
    max_pixels = 2000  # along the map's longer side; a larger map is shrunk
    shrink = -(-max(cells.shape) // max_pixels)
    grow = -(-MIN_PIXELS // max(cells.shape))
    cells = np.pad(cells, [(0, -size % shrink) for size in cells.shape], constant_values=-1)
    cells = np.max([cells[i::shrink, j::shrink] for i in range(shrink) for j in range(shrink)], 0)
    shades = np.full(cells.shape, UNKNOWN_GREY, np.uint8)
    shades[cells == FREE] = 255
    shades[cells == OCCUPIED] = 0
    return shades.repeat(grow, axis=0).repeat(grow, axis=1), grid.resolution * shrink / grow
