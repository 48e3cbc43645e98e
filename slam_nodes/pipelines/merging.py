"""Several saved graphs in, one map out, in the first one's frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Floats
from slam_nodes.backend.arrival import Seen
from slam_nodes.backend.assembly import backend_2d, backend_3d
from slam_nodes.backend.backend import Backend
from slam_nodes.backend.cues.camera import CameraCue
from slam_nodes.backend.cues.directions import DirectionCue
from slam_nodes.backend.cues.planes import PlaneCue
from slam_nodes.backend.merging import as_drive, join
from slam_nodes.backend.saved_graph import SavedGraph
from slam_nodes.diagnosis.drives import hint_dropped, left_out, plan_dropped
from slam_nodes.diagnosis.findings import Finding
from slam_nodes.errors import InputError
from slam_nodes.features.planes import PlaneConfig
from slam_nodes.frontend.dlmark_detector import DetectorConfig, DlmarkDetector
from slam_nodes.frontend.plane_extractor import (
    PlaneDirectionConfig,
    PlaneExtractor,
    plane_directions,
)
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.graph.spaces import PLANAR
from slam_nodes.pipelines.offline import MapResult
from slam_nodes.pipelines.redrawing import redrawn
from slam_nodes.settings import Values


@dataclass(frozen=True, eq=False)
class Piece:
    """One of the graphs."""

    graph: SavedGraph
    path: Trajectory | None = None  # of its scans, in its own frame
    start: Floats | None = None  # (3,) x, y, yaw of its first node in the merged map, if known


def merged(pieces: Sequence[Piece], values: Values) -> MapResult:
    first = pieces[0].graph
    _require_alike(pieces)
    backend = _opened(first, values)
    builder = backend.builder
    first_nodes = {pieces[0]: 0}  # of each piece that is in the map
    findings: list[Finding] = []
    refusals: dict[Piece, Finding] = {}
    waiting = list(pieces[1:])
    # A graph may overlap only one that comes after it, so each success gives the rest a new try.
    while piece := next((one for one in waiting if one not in refusals), None):
        drive = as_drive(builder, piece.graph, piece.start)
        if (place := drive.rivals.winner(is_final=True)) is None:
            refusals[piece] = left_out(piece.graph.source, len(drive.rivals.candidates()))
            continue
        if drive.given and drive.given is not place:
            findings.append(hint_dropped(piece.graph.source, drive.given.conflict))
        if "plan" in piece.graph.cues:
            findings.append(plan_dropped(piece.graph.source))
        first_nodes[piece] = len(builder.graph)
        join(builder, piece.graph, drive, place, _detector(piece.graph, values))
        waiting.remove(piece)
        refusals.clear()
    if len(first_nodes) > 1:
        backend.refine()
        backend.settle()
    paths = [_carried(one, builder.graph.poses[node:]) for one, node in first_nodes.items()]
    paths.sort(key=lambda path: path.stamps[0])
    path = Trajectory(
        *(np.concatenate(part) for part in zip(*((p.stamps, p.poses) for p in paths), strict=True))
    )
    result = redrawn(backend.saved(), values, path)
    findings = [*refusals.values(), *findings, *result.findings]
    counts = {**result.counts, **backend.counts, "graphs_merged": len(first_nodes)}
    return replace(result, counts=counts, findings=findings, warnings=list(map(str, findings)))


def _require_alike(pieces: Sequence[Piece]) -> None:
    first = pieces[0].graph
    for graph in (piece.graph for piece in pieces):
        if not len(graph.poses):
            raise InputError(f"{graph.source} holds no keyframes; leave it out.")
        if graph.space is not first.space:
            raise InputError(
                f"{graph.source} is a {graph.space.dimension}D graph, and {first.source} is "
                f"{first.space.dimension}D; merge graphs of one kind."
            )


def _opened(graph: SavedGraph, values: Values) -> Backend:
    if graph.space is PLANAR:
        return backend_2d(values, graph, has_camera=True)
    return backend_3d(values, graph)


def _detector(graph: SavedGraph, values: Values) -> Callable[[int], Seen]:
    """Landmarks belong to a map, so they are found anew. Only the images cannot be."""
    if graph.space is PLANAR:
        directions = DlmarkDetector(DetectorConfig.pick(values))
        images = _opened(graph, values).cue(CameraCue).store.keyframes
        return lambda node: {
            DirectionCue.name: directions.process(graph.sweeps[node]),
            CameraCue.name: images.get(node),
        }
    extractor = PlaneExtractor(PlaneConfig.pick(values))
    config = PlaneDirectionConfig.pick(values)

    def seen_at(node: int) -> Seen:
        planes = extractor.process(graph.sweeps[node])
        return {PlaneCue.name: planes, DirectionCue.name: plane_directions(planes, config)}

    return seen_at


def _carried(piece: Piece, new_poses: Floats) -> Trajectory:
    """Its path, with each pose moved as the nearest of its nodes has."""
    graph = piece.graph
    space = graph.space
    stamps = np.array([sweep.stamp for sweep in graph.sweeps])
    new_poses = new_poses[: len(stamps)]
    if piece.path is None:
        return space.trajectory(stamps, new_poses)
    poses = np.array([space.from_row(row) for row in piece.path.poses])
    # Nearest in time and in space: in a well-known room, the latest node may be long ago.
    seconds_per_metre = 10.0
    nodes = cKDTree(
        np.column_stack([stamps / seconds_per_metre, space.positions(graph.poses)])
    ).query(np.column_stack([piece.path.stamps / seconds_per_metre, space.positions(poses)]))[1]
    far = np.linalg.norm(space.positions(graph.poses[nodes]) - space.positions(poses), axis=1) > 2.0
    nodes[far] = cKDTree(space.positions(graph.poses)).query(space.positions(poses[far]))[1]
    offsets = space.between(graph.poses[nodes], poses)
    return space.trajectory(piece.path.stamps, space.compose(new_poses[nodes], offsets))
