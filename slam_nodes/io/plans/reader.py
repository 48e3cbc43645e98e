"""Any floor plan as walls and corners: a picture, a Nav2 map or a DXF drawing."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.features.plan_outline import trace_walls
from slam_nodes.io.plans.dxf import read_strokes
from slam_nodes.io.plans.nav2 import read_map
from slam_nodes.io.plans.picture import read_picture
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.grid_walls import wall_cells

SCALE_REMEDY = "check its scale (--plan-resolution, or the setting plan_resolution)"


def is_picture(path: Path) -> bool:
    """Whether the file can hold no scale of its own."""
    return path.suffix.lower() not in (".yaml", ".yml", ".dxf")


MAX_WALLS = 50_000  # a plan with more is refused, which bounds the graph's size


def read_plan(path: Path, resolution: float | None = None) -> FloorPlan:
    """`resolution` is metres per pixel, or per drawing unit in place of a DXF file's own.

    A picture's frame has its origin at the lower left corner; the other kinds bring their own.
    """
    if resolution is not None and not 0 < resolution < np.inf:
        raise InputError(f"The plan's resolution is {resolution}; give a positive number.")
    if is_picture(path):
        plan = _from_picture(path, resolution)
    elif path.suffix.lower() == ".dxf":
        plan = _from_drawing(path, read_strokes(path, resolution))
    else:
        plan = _from_map(path, resolution)
    if not len(plan.nodes):
        raise InputError(
            f"No walls were found in {path}; give a plan whose walls stand out, or {SCALE_REMEDY}."
        )
    if len(plan.nodes) > MAX_WALLS:
        raise InputError(f"{path} has over {MAX_WALLS:,} walls; crop it, or {SCALE_REMEDY}.")
    return plan


MAX_SIDE = 500.0  # m; a larger plan most likely has a wrong scale


def _require_size(path: Path, side: float) -> None:
    min_side = 1.0  # m
    if not min_side <= side <= MAX_SIDE:
        raise InputError(
            f"{path} would span {side:.4g} m, outside {min_side:g} to {MAX_SIDE:g} m; "
            f"{SCALE_REMEDY}."
        )


def _from_picture(path: Path, resolution: float | None) -> FloorPlan:
    from slam_nodes.features.plan_ink import find_walls

    picture, _ = read_picture(path)
    if resolution is None:
        raise InputError(
            f"{path} has no scale; give metres per pixel with --plan-resolution, or the setting "
            "plan_resolution."
        )
    _require_size(path, max(picture.shape[:2]) * resolution)
    return trace_walls(find_walls(picture, resolution), resolution, (0.0, 0.0))


def _from_map(path: Path, resolution: float | None) -> FloorPlan:
    grid, warnings = read_map(path)
    if resolution not in (None, grid.resolution):
        warnings.append(f"{path} has a resolution of its own, so plan_resolution was not used.")
    _require_size(path, max(grid.cells.shape) * grid.resolution)
    plan = trace_walls(wall_cells(grid), grid.resolution, grid.origin)
    return replace(plan, grid=grid, warnings=warnings)


def _from_drawing(path: Path, strokes: Floats) -> FloorPlan:
    """Drawn and traced again, which joins loose lines into walls that have a free side."""
    import cv2

    from slam_nodes.features.plan_ink import close_slits, fill_hollow_walls

    if not len(strokes):
        return FloorPlan(np.empty((0, 2)), np.empty(0, int))
    low = strokes.min(axis=(0, 1))
    span = np.ptp(strokes, axis=(0, 1))
    _require_size(path, span.max())
    finest_pixel = 0.01  # m
    max_pixels = 5000  # along a side
    pixel = max(finest_pixel, span.max() / max_pixels)
    canvas = np.zeros((span[::-1] / pixel).astype(int) + 6, np.uint8)
    cv2.polylines(canvas, list(np.rint((strokes - low) / pixel + 2).astype(np.int32)), False, (1,))
    solid = close_slits(fill_hollow_walls(canvas > 0, pixel), pixel)
    x, y = (low - 2.5 * pixel).tolist()
    return trace_walls(solid, pixel, (x, y))
