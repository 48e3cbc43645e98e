"""What several drives add to the result of an offline graph pipeline."""

from dataclasses import replace

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.backend.backend import Backend
from slam_nodes.backend.drive_log import Part
from slam_nodes.backend.saved_graph import SavedGraph
from slam_nodes.diagnosis.drives import drive_findings
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.pipelines.graph_path import GraphPath
from slam_nodes.pipelines.offline import MapResult, Progress
from slam_nodes.settings import Values


def with_drives(
    result: MapResult, backend: Backend, path: GraphPath, values: Values, saved: SavedGraph | None
) -> MapResult:
    """With the findings, the drives that stay apart, and the map that the run went on from."""
    log = backend.log
    findings = drive_findings(log)
    result.findings.extend(findings)
    result.warnings.extend(map(str, findings))
    has_changes = saved is not None and len(saved.poses) > 0 and not backend.is_frozen
    if not (log.parts or has_changes):
        return result
    from slam_nodes.pipelines.redrawing import grid_of, redrawn  # imports the parts of 3D and plans

    parts = [redrawn(part.graph, values, _path_of(part, backend, path)) for part in log.parts]
    earlier = None
    if saved and has_changes:  # at the nodes' present poses, so that only the building differs
        earlier = grid_of(replace(saved, poses=backend.graph.poses[: len(saved.poses)]), values)
    return replace(result, parts=parts, earlier=earlier)


def graph_progress(backend: Backend, path: GraphPath, poses: Floats) -> Progress:
    """Of a back end that has concluded, with the sweeps at these poses."""
    log = backend.log
    trajectory, _ = path.trajectory(poses, may_be_empty=bool(log.parts))
    parts = [Progress(_path_of(part, backend, path), part.graph) for part in log.parts]
    return Progress(trajectory, backend.saved(), drive_findings(log), parts)


def _path_of(part: Part, backend: Backend, path: GraphPath) -> Trajectory:
    keyframe_poses = np.full_like(backend.keyframe_poses(), np.nan)
    keyframe_poses[part.first :][: len(part.keyframe_poses)] = part.keyframe_poses
    return path.trajectory(path.poses(keyframe_poses))[0]
