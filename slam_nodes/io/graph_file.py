"""The saved graph: a ZIP archive of NumPy arrays, without pickle. docs/formats.md describes it."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from slam_nodes.backend.saved_graph import SavedGraph
from slam_nodes.backend.settings import GraphConfig
from slam_nodes.errors import InputError
from slam_nodes.graph.pose_graph import Edges
from slam_nodes.io.files import atomic_write, require_file
from slam_nodes.sensors.readings import MAX_BEAMS, MAX_COORDINATE
from slam_nodes.sensors.sweep import Sweep

SUFFIX = ".polaris"
VERSION = 1
MAX_BYTES = 4_000_000_000  # unpacked
MAX_BEAM_LENGTH = 2000.0  # m

# Each array's type, what its rows count, and the shape of a row.
_LAYOUT: dict[str, tuple[str, str, tuple[int, ...]]] = {
    "version": ("<i8", "one", ()),
    "stamps": ("<f8", "nodes", ()),
    "poses": ("<f8", "nodes", (3,)),
    "beam_counts": ("<i8", "nodes", ()),
    "hit_counts": ("<i8", "nodes", ()),
    "beam_ends": ("<f4", "beams", (2,)),
    "beam_origins": ("<f4", "beams", (2,)),
    "edge_ends": ("<i8", "edges", (2,)),
    "edge_poses": ("<f8", "edges", (3,)),
    "edge_information": ("<f8", "edges", (3, 3)),
    "edge_is_loop": ("|b1", "edges", ()),
    "directions": ("<f8", "directions", ()),
    "direction_links": ("<i8", "sightings", (2,)),
    "direction_sightings": ("<f8", "sightings", (2,)),
}


def write_graph(path: Path, graph: SavedGraph) -> None:
    sweeps, nothing = graph.sweeps, [np.empty((0, 2))]
    arrays: dict[str, Any] = {
        "version": [VERSION],
        "stamps": [sweep.stamp for sweep in sweeps],
        "poses": graph.poses,
        "beam_counts": [len(sweep.ends) for sweep in sweeps],
        "hit_counts": [sweep.hit_count for sweep in sweeps],
        "beam_ends": np.concatenate([s.ends for s in sweeps] or nothing, dtype=np.float32),
        "beam_origins": np.concatenate([s.origins for s in sweeps] or nothing, dtype=np.float32),
        "edge_ends": graph.edges.ends,
        "edge_poses": graph.edges.measured,
        "edge_information": graph.edges.information,
        "edge_is_loop": graph.edges.is_loop,
        "directions": graph.directions,
        "direction_links": graph.direction_links,
        "direction_sightings": graph.direction_sightings,
    }
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                array = np.ascontiguousarray(values, _LAYOUT[name][0])
                npy.write_array(member, array, version=(1, 0), allow_pickle=False)


def read_graph(path: Path) -> SavedGraph:
    if not path.exists() and path.with_name(path.name + SUFFIX).exists():
        path = path.with_name(path.name + SUFFIX)
    require_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{path} holds over {MAX_BYTES:,} bytes; map a smaller area.")
            if (version := int(_read_array(archive, "version")[0])) != VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this release reads {VERSION}; "
                    "update Polaris SLAM."
                )
            arrays = {name: _read_array(archive, name) for name in _LAYOUT}
        return _assembled(arrays)
    except InputError:
        raise
    except Exception:  # zipfile and numpy have a dozen kinds for a damaged file
        raise InputError(
            f"{path} is cut off, damaged or not a {SUFFIX} graph; use another save or an autosave."
        ) from None


def saved_graph_for(config: GraphConfig) -> SavedGraph | None:
    """The graph that the settings name, if they do."""
    if config.map_file_name:
        return read_graph(Path(config.map_file_name).expanduser())
    if config.mode == "localization" or config.map_start_pose:
        raise InputError("Settings mode and map_start_pose need a graph; give map_file_name.")
    return None


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    """The header's claims are checked before any memory is spent on them."""
    kind, _, row = _LAYOUT[name]
    with archive.open(f"{name}.npy") as member:
        _require(npy.read_magic(member) == (1, 0))
        shape, fortran_order, dtype = npy.read_array_header_1_0(member)
        _require(dtype.str == kind and shape[1:] == row and not fortran_order)
        return np.frombuffer(member.read(), dtype).reshape(shape)


def _require(condition: Any) -> None:
    if not np.all(condition):
        raise ValueError


def _assembled(arrays: dict[str, Any]) -> SavedGraph:
    sizes: dict[str, int] = {}
    for name, (_, counted, _) in _LAYOUT.items():
        _require(len(arrays[name]) == sizes.setdefault(counted, len(arrays[name])))
        _require(np.isfinite(arrays[name]))
    counts, hits, links = arrays["beam_counts"], arrays["hit_counts"], arrays["direction_links"]
    _require((hits >= 0) & (hits <= counts) & (counts <= 10 * MAX_BEAMS))
    _require(counts.sum() == sizes["beams"])
    for name, limit in {
        "poses": MAX_COORDINATE,
        "edge_poses": MAX_COORDINATE,
        "beam_ends": MAX_BEAM_LENGTH,
        "beam_origins": MAX_BEAM_LENGTH,
        "directions": 2 * math.tau,
    }.items():
        _require(abs(arrays[name]) < limit)
    _require((arrays["edge_ends"] >= 0) & (arrays["edge_ends"] < sizes["nodes"]))
    _require((links >= 0) & (links < [sizes["nodes"], sizes["directions"]]))
    _require(arrays["direction_sightings"][:, 1] >= 0)
    _require(np.linalg.eigvalsh(arrays["edge_information"]) > -1e-3)

    ends, origins = arrays["beam_ends"].astype(float), arrays["beam_origins"].astype(float)
    rows = zip(arrays["stamps"].tolist(), np.cumsum(counts), counts, hits.tolist(), strict=True)
    return SavedGraph(
        [Sweep(t, ends[end - n : end], origins[end - n : end], hit) for t, end, n, hit in rows],
        arrays["poses"],
        Edges(*(arrays[f"edge_{part}"] for part in ("ends", "poses", "information", "is_loop"))),
        arrays["directions"],
        links,
        arrays["direction_sightings"],
    )
