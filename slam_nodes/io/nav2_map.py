"""Nav2's map files: a YAML description and a PGM picture."""

from pathlib import Path

import numpy as np
import yaml

from slam_nodes.io.files import atomic_write, write_text
from slam_nodes.maps.occupancy import FREE, OCCUPIED, GridMap

UNKNOWN_PIXEL = 205  # the grey that Nav2's map saver gives to unknown cells
# 205 reads as an occupancy of 0.19608. Under Nav2's usual 0.25 the unknown would load as free.
FREE_THRESHOLD = 0.196


def write_map(path: Path, grid: GridMap) -> None:
    """Write the YAML file at `path`, and the picture beside it."""
    pixels = np.full(grid.cells.shape, UNKNOWN_PIXEL, np.uint8)
    pixels[grid.cells == FREE] = 254
    pixels[grid.cells == OCCUPIED] = 0
    picture = path.with_suffix(".pgm")
    with atomic_write(picture) as stream:
        stream.write(f"P5\n{grid.cells.shape[1]} {grid.cells.shape[0]}\n255\n".encode())
        stream.write(pixels[::-1].tobytes())
    description = {
        "image": picture.name,
        "mode": "trinary",
        "resolution": grid.resolution,
        "origin": [round(grid.origin[0], 6), round(grid.origin[1], 6), 0.0],
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": FREE_THRESHOLD,
    }
    text = yaml.safe_dump(description, sort_keys=False, default_flow_style=None, allow_unicode=True)
    write_text(path, text)
