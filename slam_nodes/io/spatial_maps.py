"""The files of a 3D map: its points as PLY, its planes as JSON."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.features.plane_table import MappedPlane
from slam_nodes.io.files import atomic_write, write_text

PLY_VERSION = PLANES_VERSION = 1
SINGLE_PRECISION_REACH = 10_000.0  # m, within which a float resolves a millimetre


def write_ply(path: Path, points: Floats) -> None:
    is_far = abs(points).max(initial=0) > SINGLE_PRECISION_REACH
    name, kind = ("double", "<f8") if is_far else ("float", "<f4")
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"comment polaris_slam map, format_version {PLY_VERSION}, metres",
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
    write_text(path, json.dumps({"format_version": PLANES_VERSION, "planes": rows}) + "\n")
