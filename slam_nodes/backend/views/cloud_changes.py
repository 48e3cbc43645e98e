"""Brings old clouds up to date with a new pass: points on what has gone are deleted, and what has
appeared is copied in."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from slam_nodes.arrays import Floats, Ints, at_most
from slam_nodes.backend.views.base import Witness
from slam_nodes.geometry import se3, voxels
from slam_nodes.matching.sight_lines_3d import RangeImage, upright
from slam_nodes.sensors.cloud_input import CloudSweep

# Clouds that must agree on a change. A person who walks is in none of them at the same spot.
MIN_WITNESSES = 3
# m round the pass within which change is looked for. Farther off, the rings are too sparse.
REACH = 9.0
# m from which an old cloud may reach into that area.
OLD_REACH = 20.0
VOXEL = 0.1  # m; the points in one are judged together


def revised_clouds(
    sweeps: Sequence[CloudSweep], poses: Floats, old_count: int, witnesses: Sequence[Witness]
) -> dict[int, CloudSweep]:
    """The new cloud of each of the first `old_count` nodes that has to change."""
    if len(witnesses) < MIN_WITNESSES or not old_count:
        return {}
    centre = np.mean([witness.pose[:3, 3] for witness in witnesses], axis=0)
    distances = np.linalg.norm((poses[:old_count, :3, 3] - centre) * [1, 1, 3], axis=1)
    order = np.argsort(distances)
    old = order[distances[order] < REACH + OLD_REACH].tolist()
    if not old:
        return {}
    now = _Jury([one.sweep for one in witnesses], [one.pose for one in witnesses])
    jurors = at_most(np.array(old[:48]), 8).tolist()
    before = _Jury([sweeps[node] for node in jurors], [poses[node] for node in jurors])

    def within_reach(points: Floats) -> Floats:
        points = points[np.linalg.norm(points - centre, axis=1) < REACH]
        return voxels.thin(points, VOXEL)

    seen = within_reach(np.concatenate([se3.apply(w.pose, w.sweep.points) for w in witnesses]))
    seen = seen[upright(seen)]
    appeared = seen[now.confirms(seen) & before.rules_out(seen)]
    sample = within_reach(np.concatenate([se3.apply(poses[k], sweeps[k].points) for k in jurors]))
    if len(appeared) + np.count_nonzero(now.rules_out(sample)) < 20:  # fewer than a post has
        return {}

    revised = {}
    for node in old:
        sweep = sweeps[node]
        placed = se3.apply(poses[node], sweep.points)
        is_gone = np.linalg.norm(placed - centre, axis=1) < REACH
        is_gone[is_gone] = now.rules_out(placed[is_gone])
        # Every second cloud gets the newcomer. The others keep the wall behind it on the grid.
        added = se3.apply(se3.inverse(poses[node]), appeared if node % 2 else appeared[:0])
        if len(added):
            added = added[RangeImage(sweep.points, sweep.origin).judge(added)[1]]
            added = voxels.thin(added, 0.15)
        if len(added) or is_gone.any():
            points = np.concatenate([sweep.points[~is_gone], added], dtype=np.float32)
            revised[node] = replace(sweep, points=points)
    return revised


class _Jury:
    """A few clouds at their poses (4, 4), which judge points (N, 3) in the map."""

    def __init__(self, sweeps: Sequence[CloudSweep], poses: Sequence[Floats]) -> None:
        self._images = [RangeImage(sweep.points, sweep.origin) for sweep in sweeps]
        self._from_map = [se3.inverse(pose) for pose in poses]

    def confirms(self, points: Floats) -> Floats:
        hits, passes = self._votes(points)
        return (hits >= MIN_WITNESSES) & (hits > 3 * passes)

    def rules_out(self, points: Floats) -> Floats:
        hits, passes = self._votes(points)
        return (passes >= MIN_WITNESSES) & (passes > hits)

    def _votes(self, points: Floats) -> Ints:
        """(2, N) how many may have hit each point, and how many saw through it."""
        pairs = zip(self._images, self._from_map, strict=True)
        return np.sum([image.judge(se3.apply(pose, points)) for image, pose in pairs], axis=0)
