"""Reads Nav2's map files, in the modes trinary, scale and raw."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slam_nodes.arrays import Bools, Floats, Ints
from slam_nodes.errors import InputError
from slam_nodes.geometry import se2
from slam_nodes.io.nav2_map import FREE_THRESHOLD, UNKNOWN_PIXEL
from slam_nodes.io.plans.picture import read_picture
from slam_nodes.io.yaml_file import read_yaml
from slam_nodes.maps.occupancy import FREE, OCCUPIED, UNKNOWN, GridMap
from slam_nodes.sensors.readings import MAX_PIXELS
from slam_nodes.settings import Config, setting


@dataclass(frozen=True)
class _Description(Config):
    """The keys of a Nav2 map's YAML file, checked as settings are."""

    image: str = setting("", "The picture, relative to the YAML file.")
    resolution: float = setting(0.05, "Side of a pixel.", "m", (0.001, 5))
    origin: tuple[float, ...] = setting((), "Pose of the lower left corner.", "m, rad")
    mode: str = setting("trinary", "How shades become occupancies.")
    negate: bool = setting(False, "White is occupied.")
    occupied_thresh: float = setting(0.65, "Darker is occupied.", "", (0, 1))
    free_thresh: float = setting(FREE_THRESHOLD, "Lighter is free.", "", (0, 1))


def read_map(path: Path) -> tuple[GridMap, list[str]]:
    """The map, and warnings. In the modes scale and raw, cells also take the values 1 to 99."""
    description = _describe(path)
    colours, opaque = read_picture(path.parent / description.image)
    cells, warnings = _cells(colours.sum(axis=2, dtype=np.uint16), opaque, description)
    x, y, yaw = description.origin
    grid = GridMap(cells, description.resolution, (x, y))
    return (_upright(grid, yaw) if yaw else grid), [f"{path}: {text}" for text in warnings]


def _describe(path: Path) -> _Description:
    values = read_yaml(path)
    for key in ("image", "resolution", "origin"):
        if not values.get(key):
            raise InputError(f"{path} has no {key}; give a Nav2 map file, which has one.")
    for key, value in values.items():
        # Aliases let a short file hold a list too large to print.
        items = value if isinstance(value, list) else [value]
        if key in vars(_Description) and any(isinstance(item, list | dict) for item in items):
            raise InputError(f"{path}: {key} is nested; give a plain value.")
    negate = str(values.get("negate", False))
    values["negate"] = {"0": False, "1": True}.get(negate, negate)
    try:
        description = _Description.pick(values)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix('Setting ')}") from None
    max_origin = 1e7  # m
    if len(description.origin) != 3 or max(map(abs, description.origin)) > max_origin:
        raise InputError(f"{path}: origin is not a pose; give [x, y, yaw] in metres and radians.")
    modes = ("trinary", "scale", "raw")
    if description.mode.lower() not in modes:
        raise InputError(f"{path}: mode is {description.mode!r}; give one of {', '.join(modes)}.")
    if description.free_thresh >= description.occupied_thresh:
        raise InputError(f"{path}: free_thresh is not below occupied_thresh; lower it.")
    if "\0" in description.image:
        raise InputError(f"{path}: image is not a file name; correct it.")
    return description


def _cells(sums: Ints, opaque: Bools, description: _Description) -> tuple[Ints, list[str]]:
    """From each pixel's sum over three channels, through a table of all the sums."""
    shades = np.arange(766) / 3
    mode = description.mode.lower()
    warnings = []
    if mode == "raw":
        return np.where(shades.round() <= 100, shades.round(), UNKNOWN).astype(np.int8)[sums], []
    occupancy = shades / 255 if description.negate else 1 - shades / 255
    free = description.free_thresh
    occupied = description.occupied_thresh
    table = np.rint(100 * (occupancy - free) / (occupied - free))
    if mode == "trinary":
        table[:] = UNKNOWN
    table[occupancy < free] = FREE
    table[occupancy > occupied] = OCCUPIED
    grey = 3 * UNKNOWN_PIXEL
    if mode == "trinary" and table[grey] == FREE and (sums == grey).any():
        table[grey] = UNKNOWN
        warnings.append(
            f"free_thresh {free:g} would make the unknown grey {UNKNOWN_PIXEL} free, so it was "
            f"kept unknown; write free_thresh: {FREE_THRESHOLD}."
        )
    cells = table.astype(np.int8)[sums]
    cells[~opaque] = UNKNOWN
    return cells, warnings


def _upright(grid: GridMap, yaw: float) -> GridMap:
    """Resampled along the frame's axes, since Nav2's costmaps ignore an origin's yaw."""
    from scipy.ndimage import affine_transform

    rows, columns = grid.cells.shape
    corners: Floats = np.array([[0, 0], [columns, 0], [0, rows], [columns, rows]])
    corners = se2.rotate(np.array(yaw), corners).round(6)
    low = corners.min(axis=0)
    width, height = np.ceil(corners.max(axis=0) - low).astype(int)
    if width * height > MAX_PIXELS:
        raise InputError(f"Turned upright the map has over {MAX_PIXELS:,} cells; scale it down.")
    back = np.array([[np.cos(yaw), -np.sin(yaw)], [np.sin(yaw), np.cos(yaw)]])  # on row, column
    offset = back @ (low[::-1] + 0.5) - 0.5
    cells = affine_transform(
        grid.cells, back, offset, (height, width), order=0, mode="grid-constant", cval=UNKNOWN
    )
    x, y = (grid.origin + low * grid.resolution).tolist()
    return GridMap(cells, grid.resolution, (x, y))
