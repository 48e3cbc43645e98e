"""What several drives add to the result of an offline graph pipeline."""

from dataclasses import replace

import numpy as np

from slam_nodes.backend.backend import Backend
from slam_nodes.backend.saved_graph import SavedGraph
from slam_nodes.diagnosis.drives import drive_findings
from slam_nodes.pipelines.graph_path import GraphPath
from slam_nodes.pipelines.offline import MapResult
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

    parts = []
    for part in log.parts:
        keyframe_poses = np.full_like(backend.keyframe_poses(), np.nan)
        keyframe_poses[part.first :][: len(part.keyframe_poses)] = part.keyframe_poses
        parts.append(redrawn(part.graph, values, path.trajectory(path.poses(keyframe_poses))[0]))
    earlier = None
    if saved and has_changes:  # at the nodes' present poses, so that only the building differs
        earlier = grid_of(replace(saved, poses=backend.graph.poses[: len(saved.poses)]), values)
    return replace(result, parts=parts, earlier=earlier)
