"""Planes as messages for other nodes, as polygons for RViz, and as a file on request."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from visualization_msgs.msg import MarkerArray

from polaris_slam import msg, srv
from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.features.plane_table import PlaneTable
from slam_nodes.features.planes import MAX_PLANES, Planes
from slam_nodes.geometry import spatial_poses
from slam_nodes.io.recordings.messages import read_rigid, seconds
from slam_nodes.io.spatial_maps import write_planes
from slam_nodes.nodes.messages.conversions import build, packed, unpacked
from slam_nodes.nodes.outputs.graph_output import MAX_DRAWN, ROSE_RADIUS, line_marker
from slam_nodes.nodes.outputs.map_output import requested_path
from slam_nodes.nodes.runtime.base import StageNode
from slam_nodes.sensors.readings import is_valid_pose

YELLOW, BLUE = (0.94, 0.89, 0.26), (0.34, 0.71, 0.91)
MAX_CORNERS = 8  # of a polygon, where there are too many to draw in full


def planes_message(planes: Planes, frame: str) -> Any:
    entries = [
        msg.Plane(
            frame=build.pose(pose),
            covariance=planes.covariances[k].ravel(),
            spread=np.array(planes.spreads[k]),
            point_count=int(planes.counts[k]),
            area=float(planes.areas[k]),
            hull=packed(planes.hulls[k], "f"),
        )
        for k, pose in enumerate(spatial_poses.rows(planes.frames).tolist())
    ]
    return msg.Planes(header=build.header(planes.stamp, frame), planes=entries)


def read_planes(message: Any) -> Planes:
    entries = message.planes[:MAX_PLANES]
    poses = [read_rigid(entry.frame.position, entry.frame.orientation) for entry in entries]
    covariances = unpacked([entry.covariance for entry in entries], -1, 3, 3)
    covariances = (covariances + covariances.swapaxes(1, 2)) / 2
    spreads = unpacked([entry.spread for entry in entries], -1, 3)
    counts = np.array([entry.point_count for entry in entries], dtype=int)
    areas = unpacked([entry.area for entry in entries], -1)
    hulls = [unpacked(entry.hull, -1, 2) for entry in entries]
    sizes = np.column_stack([spreads[:, :2], counts, areas])
    variances = np.column_stack([spreads[:, 2], np.linalg.eigvalsh(covariances)])
    is_whole = all(map(is_valid_pose, poses)) and all(len(hull) >= 3 for hull in hulls)
    if not is_whole or (sizes <= 0).any() or (variances < 0).any():
        raise InputError("A Planes message has a plane with no pose or extent; check its sender.")
    frames = spatial_poses.matrices(np.reshape(poses, (-1, 7)))
    return Planes(seconds(message.header.stamp), frames, covariances, spreads, counts, areas, hulls)


def offer_plane_saving(node: StageNode, table: PlaneTable) -> None:
    def save(request: Any) -> str:
        path, planes = requested_path(request.path, ".json"), table.mapped()
        write_planes(path, planes)
        return f"Saved {len(planes)} planes to {path}."

    node.serve(srv.File, "save_planes", save)


def polygon_edges(outlines: Sequence[Floats]) -> Floats:
    """Segments (K, 2, 3) round polygons (H, 3); of a large map, round the first ones given."""
    if sum(map(len, outlines)) > MAX_DRAWN:
        fitting = outlines[: MAX_DRAWN // MAX_CORNERS]
        outlines = [corners[:: -(-len(corners) // MAX_CORNERS)] for corners in fitting]
    edges = [np.stack([corners, np.roll(corners, -1, axis=0)], axis=1) for corners in outlines]
    return np.concatenate([np.empty((0, 2, 3)), *edges])


def plane_markers(planes: Planes, frame: str) -> Any:
    marker = line_marker("planes", polygon_edges(planes.outlines()), YELLOW)
    marker.header = build.header(planes.stamp, frame)
    return MarkerArray(markers=[marker])


def normal_rose(pose: Floats, normals: Sequence[Floats]) -> Floats:
    """Segments (K, 2, 3) through a pose (4, 4), along directions (3,)."""
    arms = ROSE_RADIUS * np.reshape(normals, (-1, 3))
    return pose[:3, 3] + np.stack([-arms, arms], axis=1)
