"""The files of a 3D map: its points as PLY, its planes as JSON."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.features.plane_table import MappedPlane
from slam_nodes.io.files import atomic_write, write_text

FORMAT_VERSION = 1  # written into both files


def write_ply(path: Path, points: Floats) -> None:
    """Points (N, 3) [m] as binary PLY, in single precision where that is enough."""
    single_precision_reach = 10_000.0  # m, within which a float resolves a millimetre
    is_far = abs(points).max(initial=0) > single_precision_reach
    name, kind = ("double", "<f8") if is_far else ("float", "<f4")
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"comment polaris_slam map, format_version {FORMAT_VERSION}, metres",
        f"element vertex {len(points)}",
        *(f"property {name} {axis}" for axis in "xyz"),
        "end_header\n",
    ]
    with atomic_write(path) as stream:
        stream.write("\n".join(header).encode())
        stream.write(np.asarray(points, kind).tobytes())


def write_planes(path: Path, planes: Sequence[MappedPlane]) -> None:
    rows = [
        {
            "normal": plane.normal.tolist(),
            "offset": plane.offset,
            "sightings": plane.sightings,
            "outline": plane.outline.round(4).tolist(),
        }
        for plane in planes
    ]
    write_text(path, json.dumps({"format_version": FORMAT_VERSION, "planes": rows}) + "\n")
