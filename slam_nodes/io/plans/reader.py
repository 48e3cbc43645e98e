"""Any floor plan as walls and corners: a picture, a PDF, SVG or DXF drawing, or a Nav2 map."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from slam_nodes.arrays import Bools
from slam_nodes.errors import InputError
from slam_nodes.features.plan_outline import trace_walls
from slam_nodes.io.plans.dxf import DxfSource
from slam_nodes.io.plans.nav2 import read_map
from slam_nodes.io.plans.pdf import PdfSource
from slam_nodes.io.plans.picture import PictureSource
from slam_nodes.io.plans.source import INCH, PlanSource, Sheet
from slam_nodes.io.plans.svg import SvgSource
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.grid_walls import wall_cells
from slam_nodes.maps.plan_settings import PlanFileConfig

SCALE_REMEDY = "check its scale (--plan-resolution, or the setting plan_resolution)"
MAX_WALLS = 50_000  # a plan with more is refused, which bounds the graph's size
MIN_SIDE = 1.0  # m
MAX_SIDE = 500.0  # m; a larger plan most likely has a wrong scale

_DRAWINGS: dict[str, type[DxfSource | PdfSource | SvgSource]] = {
    ".dxf": DxfSource,
    ".pdf": PdfSource,
    ".svg": SvgSource,
    ".svgz": SvgSource,
}


@dataclass(frozen=True)
class Reading:
    """A plan, with what it was read from."""

    plan: FloorPlan
    sheet: Sheet
    ink: Bools  # (rows, columns), the sheet's pixels that are drawn on
    walls: Bools  # (rows, columns), those that lie within walls


def is_nav2_map(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml")


def is_picture(path: Path) -> bool:
    """Whether the file is nothing but pixels."""
    return not is_nav2_map(path) and path.suffix.lower() not in _DRAWINGS


def read_plan(
    path: Path, resolution: float | None = None, config: PlanFileConfig | None = None
) -> FloorPlan:
    """`resolution` is metres per unit of the file, in place of what the file or `config` says."""
    require_resolution(resolution)
    config = config or PlanFileConfig()
    if is_nav2_map(path):
        return _from_map(path, resolution or config.plan_resolution, config)
    source = open_plan(path, config)
    return read_walls(source, resolution or required_unit(source)).plan


def require_resolution(resolution: float | None) -> None:
    if resolution is not None and not 0 < resolution < np.inf:
        raise InputError(f"The plan's resolution is {resolution}; give a positive number.")


def open_plan(path: Path, config: PlanFileConfig) -> PlanSource:
    """Any plan but a Nav2 map."""
    if path.suffix.lower() == ".dwg":
        raise InputError(f"{path} is a DWG file, whose format is closed; export it as DXF or PDF.")
    source = _DRAWINGS.get(path.suffix.lower(), PictureSource)(path, config)
    if is_picture(path) and (config.plan_layers or config.plan_exclude_layers):
        raise InputError(f"{path} is a picture, which has no layers; name none.")
    return source


def known_unit(source: PlanSource) -> float | None:
    """Metres per unit of the file, as the user or else the file says."""
    config = source.config
    if not config.printed_scale:
        return config.plan_resolution or config.measured_resolution or source.stated_unit
    # A drawing at 1:100 has the units of its paper.
    if not (paper_unit := source.paper_unit or source.stated_unit):
        raise InputError(
            f"{source.path} does not say how large its paper is, so {config.plan_scale} gives no "
            "scale; give plan_scale as two points and their distance, x1,y1,x2,y2,metres."
        )
    return config.printed_scale * paper_unit


def required_unit(source: PlanSource) -> float:
    if unit := known_unit(source):
        return unit
    lack = "names no unit, so its units are unknown" if _is_dxf(source) else "has no scale"
    ratio = "1:100 or " if source.paper_unit else ""
    width, height = source.size
    raise InputError(
        f"{source.path} {lack}, and measures {width:.5g} × {height:.5g}; give metres per "
        f"{source.unit_name} with --plan-resolution, or {ratio}x1,y1,x2,y2,metres with "
        "--plan-scale (the settings plan_resolution and plan_scale)."
    )


def read_walls(source: PlanSource, unit: float) -> Reading:
    """With `unit` metres for each unit of the file."""
    from slam_nodes.features.plan_ink import find_ink
    from slam_nodes.features.plan_walls import find_walls, solid_walls

    if not max(source.size):
        raise _no_walls(source.path, bool(source.layers))
    _require_size(source.path, max(source.size) * unit, _likely_units(source))
    sheet = source.sheet(unit)
    ink = find_ink(sheet.picture, sheet.pixel, keeps_colours=sheet.has_only_walls)
    walls = (solid_walls if sheet.has_only_walls else find_walls)(ink, sheet.pixel)
    plan = trace_walls(walls, sheet.pixel, sheet.origin)
    _require_walls(source.path, plan, bool(source.layers))
    kept = float((ink & walls).sum() / ink.sum())
    return Reading(replace(plan, warnings=list(source.warnings), ink_kept=kept), sheet, ink, walls)


def _from_map(path: Path, resolution: float, config: PlanFileConfig) -> FloorPlan:
    grid, warnings = read_map(path)
    if resolution not in (0, grid.resolution):
        warnings.append(f"{path} has a resolution of its own, so plan_resolution was not used.")
    for name in ("plan_scale", "plan_page", "plan_layers", "plan_exclude_layers"):
        if getattr(config, name):
            warnings.append(f"{path} is a Nav2 map, so {name} was not used.")
    # A map states its own scale, so however large, it is not taken for wrongly scaled.
    _require_size(path, min(max(grid.cells.shape) * grid.resolution, MAX_SIDE))
    plan = trace_walls(wall_cells(grid), grid.resolution, grid.origin)
    _require_walls(path, plan)
    return replace(plan, grid=grid, warnings=warnings)


def _is_dxf(source: PlanSource) -> bool:
    return isinstance(source, DxfSource)


def _likely_units(source: PlanSource) -> str:
    """The end of a message: the usual units of CAD in which the drawing would be a building."""
    units = {"millimetres": 0.001, "centimetres": 0.01, "inches": INCH, "metres": 1.0}
    side = max(source.size)
    return "".join(
        f" In {name}, {unit:g}, it would span {side * unit:.3g} m."
        for name, unit in units.items()
        if _is_dxf(source) and 5 < side * unit < 200
    )


def _require_size(path: Path, side: float, hint: str = "") -> None:
    if not MIN_SIDE <= side <= MAX_SIDE:
        raise InputError(
            f"{path} would span {side:.4g} m, outside {MIN_SIDE:g} to {MAX_SIDE:g} m; "
            f"{SCALE_REMEDY}.{hint}"
        )


def _require_walls(path: Path, plan: FloorPlan, has_layers: bool = False) -> None:
    if not len(plan.nodes):
        raise _no_walls(path, has_layers)
    if len(plan.nodes) > MAX_WALLS:
        raise InputError(f"{path} has over {MAX_WALLS:,} walls; crop it, or {SCALE_REMEDY}.")


def _no_walls(path: Path, has_layers: bool) -> InputError:
    first = (
        "name their layers in plan_layers" if has_layers else "give a plan whose walls stand out"
    )
    return InputError(f"No walls were found in {path}; {first}, or {SCALE_REMEDY}.")
