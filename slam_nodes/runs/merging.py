"""`merge`: saved graphs go in, and a folder like that of `map` comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.graph.spaces import PLANAR
from slam_nodes.io.graph_file import read_graph
from slam_nodes.io.result_folder import result_folder
from slam_nodes.io.result_record import usual_files
from slam_nodes.pipelines.merging import Piece, merged
from slam_nodes.pipelines.offline import MapResult
from slam_nodes.pipelines.table import PIPELINES
from slam_nodes.runs.finishing import path_beside
from slam_nodes.runs.result_files import Origin, publish_map
from slam_nodes.settings import Values, refuse_unknown


def merge_into(
    out: Path, sources: Sequence[Path], starts: Mapping[int, Floats], values: Values
) -> tuple[MapResult, Path]:
    """The result and its folder. `starts` has x, y, yaw for some of the sources, by their index."""
    graphs = [read_graph(source) for source in sources]
    pipeline = "slam2d" if graphs[0].space is PLANAR else "slam3d"
    configs = PIPELINES[pipeline].offline_class().configs
    refuse_unknown(values, configs)
    for name in ("plan", "map_file_name", "map_start_pose"):
        if values.get(name):
            raise InputError(f"merge has no use for the setting {name}; leave it out.")
    values = {**values, "mode": "mapping"}
    pieces = [
        Piece(graph, path_beside(Path(graph.source)), starts.get(index))
        for index, graph in enumerate(graphs)
    ]
    settings = {k: v for kind in configs for k, v in asdict(kind.pick(values)).items()}
    origin = Origin(sources[0], pipeline, settings=settings)
    with result_folder(out) as folder:
        folder.require_room_for(usual_files(pipeline))
        return publish_map(folder, merged(pieces, values), origin), folder.path
