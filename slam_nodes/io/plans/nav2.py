"""Reads Nav2's map files, in the modes trinary, scale and raw."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.errors import InputError
from slam_nodes.geometry import se2
from slam_nodes.io.files import require_file
from slam_nodes.io.nav2_map import FREE_THRESHOLD, UNKNOWN_PIXEL
from slam_nodes.io.plans.picture import read_picture
from slam_nodes.io.yaml_file import read_yaml
from slam_nodes.maps.occupancy import FREE, MAX_CELLS, OCCUPIED, UNKNOWN, GridMap
from slam_nodes.settings import Config, setting

MAX_MAP_CELLS = MAX_CELLS * 11 // 10  # our largest grid, with the border that it is saved with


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
    picture = _picture_of(path, description)
    if (greys := _plain_greys(picture)) is not None:
        cells, warnings = _cells(greys, 1, description)
    else:
        colours, opaque = read_picture(picture)
        cells, warnings = _cells(colours.sum(axis=2, dtype=np.uint16), 3, description)
        if description.mode.lower() != "raw":
            cells[~opaque] = UNKNOWN
    x, y, yaw = description.origin
    grid = GridMap(cells, description.resolution, (x, y))
    return (_upright(grid, yaw) if yaw else grid), [f"{path}: {text}" for text in warnings]


def picture_of(path: Path) -> Path:
    """The picture that a map's YAML file names."""
    return _picture_of(path, _describe(path))


def _picture_of(path: Path, description: _Description) -> Path:
    picture = path.parent / description.image
    # A YAML file in Latin-1 may name a file whose name has those very bytes.
    as_bytes = path.parent / os.fsdecode(description.image.encode("cp1252", "replace"))
    return as_bytes if os.path.lexists(as_bytes) and not os.path.lexists(picture) else picture


def _plain_greys(picture: Path) -> Ints | None:
    """Of an 8-bit binary PGM, bottom row first; else None. It may be as large as any we write."""
    require_file(picture)
    with picture.open("rb") as stream:
        gap = rb"(?:\s|#[^\n]*\n)+"
        header = re.match(rb"P5%b(\d{1,9})%b(\d{1,9})%b255\s" % ((gap,) * 3), stream.read(1000))
        if not header:
            return None
        columns, rows = map(int, header.groups())
        if columns * rows > MAX_MAP_CELLS:
            raise InputError(f"{picture} has over {MAX_MAP_CELLS:,} pixels; scale it down.")
        stream.seek(header.end())
        pixels = np.fromfile(stream, np.uint8, columns * rows)
    if not 0 < len(pixels) == columns * rows:
        raise InputError(f"{picture} is damaged or cut off; save the map again.")
    return pixels.reshape(rows, columns)[::-1]


def _describe(path: Path) -> _Description:
    values = read_yaml(path)
    for key in ("image", "resolution", "origin"):
        if not values.get(key):
            raise InputError(f"{path} has no {key}; give a Nav2 map file, which has one.")
    for key, value in values.items():
        items = value if isinstance(value, list) else [value]
        if key in vars(_Description) and any(isinstance(item, list | dict) for item in items):
            raise InputError(f"{path}: {key} is nested; give a plain value.")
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
    return description


def _cells(sums: Ints, channels: int, description: _Description) -> tuple[Ints, list[str]]:
    """From each pixel's sum over its channels, through a table of all the sums."""
    shades = np.arange(255 * channels + 1) / channels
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
    grey = channels * UNKNOWN_PIXEL
    if mode == "trinary" and table[grey] == FREE and (sums == grey).any():
        table[grey] = UNKNOWN
        warnings.append(
            f"free_thresh {free:g} would make the unknown grey {UNKNOWN_PIXEL} free, so it was "
            f"kept unknown; write free_thresh: {FREE_THRESHOLD}."
        )
    return table.astype(np.int8)[sums], warnings


def _upright(grid: GridMap, yaw: float) -> GridMap:
    """Resampled along the frame's axes, since Nav2's costmaps ignore an origin's yaw."""
    from scipy.ndimage import affine_transform

    rows, columns = grid.cells.shape
    corners: Floats = np.array([[0, 0], [columns, 0], [0, rows], [columns, rows]])
    corners = se2.rotate(np.array(yaw), corners).round(6)
    low = corners.min(axis=0)
    width, height = np.ceil(corners.max(axis=0) - low).astype(int)
    if width * height > MAX_MAP_CELLS:
        raise InputError(f"Turned upright the map has over {MAX_MAP_CELLS:,} cells; scale it down.")
    back = np.array([[np.cos(yaw), -np.sin(yaw)], [np.sin(yaw), np.cos(yaw)]])  # on row, column
    offset = back @ (low[::-1] + 0.5) - 0.5
    cells = affine_transform(
        grid.cells, back, offset, (height, width), order=0, mode="grid-constant", cval=UNKNOWN
    )
    x, y = (grid.origin + low * grid.resolution).tolist()
    return GridMap(cells, grid.resolution, (x, y))
