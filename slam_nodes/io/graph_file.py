"""The saved graph: a ZIP archive of NumPy arrays, without pickle. docs/formats.md describes it."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from slam_nodes.backend.saved_graph import (
    Arrays,
    Column,
    Layout,
    SavedGraph,
    damaged_graph,
    require,
    require_information,
    require_rigid,
)
from slam_nodes.backend.settings import GraphConfig
from slam_nodes.errors import InputError
from slam_nodes.graph.pose_graph import Edges
from slam_nodes.graph.spaces import PLANAR, SPACES, Space
from slam_nodes.io.files import atomic_write, require_file
from slam_nodes.io.graph_sweeps import pack_sweeps, unpack_sweeps
from slam_nodes.sensors.readings import MAX_COORDINATE

SUFFIX = ".polaris"
VERSION = 2
MAX_BYTES = 4_000_000_000  # unpacked


def _layout(space: Space) -> Layout:
    """Of the graph itself. The sweeps and each cue have arrays of their own."""
    pose = space.identity.shape
    return Layout(
        version=Column("<i8", "one"),
        dimension=Column("<i8", "one"),
        stamps=Column("<f8", "nodes"),
        poses=Column("<f8", "nodes", pose, limit=MAX_COORDINATE),
        drives=Column("<i8", "nodes"),
        edge_ends=Column("<i8", "edges", (2,), refers_to="nodes"),
        edge_poses=Column("<f8", "edges", pose, limit=MAX_COORDINATE),
        edge_information=Column("<f8", "edges", (space.axes, space.axes)),
        edge_is_loop=Column("|b1", "edges"),
    )


def write_graph(path: Path, graph: SavedGraph) -> None:
    arrays = _layout(graph.space).pack(
        version=VERSION,
        dimension=graph.space.dimension,
        stamps=[sweep.stamp for sweep in graph.sweeps],
        poses=graph.poses,
        drives=graph.drives,
        edge_ends=graph.edges.ends,
        edge_poses=graph.edges.measured,
        edge_information=graph.edges.information,
        edge_is_loop=graph.edges.is_loop,
    )
    arrays.update(pack_sweeps(graph.sweeps, graph.space.dimension))
    for cue, own in graph.cues.items():
        arrays.update({f"cues/{cue}/{name}": array for name, array in own.items()})
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, np.ascontiguousarray(array), (1, 0), allow_pickle=False)


def read_graph(path: Path) -> SavedGraph:
    """Of any version so far. A cue's arrays are checked by that cue, when it restores them."""
    if not path.exists() and path.with_name(path.name + SUFFIX).exists():
        path = path.with_name(path.name + SUFFIX)
    require_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{path} holds over {MAX_BYTES:,} bytes; map a smaller area.")
            if (version := int(_read_array(archive, "version")[0])) > VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this release reads up to "
                    f"{VERSION}; update Polaris SLAM."
                )
            require(version >= 1)
            names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
            arrays = {name: _read_array(archive, name) for name in names}
        return _assembled(_from_version_1(arrays) if version == 1 else arrays, str(path))
    except InputError:
        raise
    except Exception:  # zipfile and numpy have a dozen kinds for a damaged file
        raise damaged_graph(path) from None


def saved_graph_for(config: GraphConfig) -> SavedGraph | None:
    """The graph that the settings name, if they do."""
    if config.map_file_name:
        return read_graph(Path(config.map_file_name).expanduser())
    if config.mode == "localization" or config.map_start_pose:
        raise InputError("Settings mode and map_start_pose need a graph; give map_file_name.")
    return None


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    """Takes what the member holds, so a header that claims more costs no memory."""
    with archive.open(f"{name}.npy") as member:
        require(npy.read_magic(member) == (1, 0))
        shape, fortran_order, dtype = npy.read_array_header_1_0(member)
        require(dtype.kind in "biuf" and len(shape) > 0 and not fortran_order)
        return np.frombuffer(member.read(), dtype).reshape(shape)


def _from_version_1(arrays: Arrays) -> Arrays:
    """That had one planar drive, and the directions as its only cue."""
    nodes, landmarks = arrays["direction_links"].T
    angles, information = arrays["direction_sightings"].T
    return {
        **arrays,
        "dimension": np.array([PLANAR.dimension], "<i8"),
        "drives": np.zeros(len(arrays["poses"]), "<i8"),
        "cues/directions/angles": arrays["directions"],
        "cues/directions/sighting_nodes": nodes,
        "cues/directions/sighting_landmarks": landmarks,
        "cues/directions/sighting_angles": angles,
        "cues/directions/sighting_information": information,
    }


def _assembled(arrays: Arrays, source: str) -> SavedGraph:
    space = SPACES[int(arrays["dimension"][0])]
    _layout(space).check(arrays, one=1)
    require(np.isin(np.diff(arrays["drives"], prepend=0), (0, 1)))
    require_information(arrays["edge_information"])
    if space is not PLANAR:
        require_rigid(arrays["poses"])
        require_rigid(arrays["edge_poses"])
    edges = Edges(*(arrays[f"edge_{part}"] for part in ("ends", "poses", "information", "is_loop")))
    cues: dict[str, dict[str, Any]] = {}
    for key, array in arrays.items():
        if key.startswith("cues/"):
            _, cue, name = key.split("/")
            cues.setdefault(cue, {})[name] = array
    sweeps = unpack_sweeps(arrays, space.dimension)
    return SavedGraph(sweeps, arrays["poses"], arrays["drives"], edges, cues, source)
