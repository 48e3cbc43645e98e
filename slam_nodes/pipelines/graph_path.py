"""The pose of every sweep, from the front end's poses and the graph's corrections."""

from itertools import pairwise

import numpy as np

from slam_nodes.arrays import Floats, Growing
from slam_nodes.errors import InputError
from slam_nodes.frontend.estimate import Estimate
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.graph.spaces import Space


class GraphPath:
    """Keeps what the front end said of each sweep until the graph is finished."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._stamps = Growing()
        self._tracked = Growing(*space.identity.shape)
        self._keyframes = Growing(dtype=int)  # which sweeps became one

    def append(self, estimate: Estimate) -> None:
        if estimate.keyframe:
            self._keyframes.append(len(self._stamps))
        self._stamps.append(estimate.stamp)
        self._tracked.append(estimate.pose)

    def poses(self, keyframe_poses: Floats) -> Floats:
        """Each sweep follows the keyframe before it; NaN where that was never placed."""
        space = self._space
        tracked = self._tracked.rows
        corrections = space.compose(keyframe_poses, space.inverse(tracked[self._keyframes.rows]))
        repeats = np.diff(self._keyframes.rows, append=len(tracked))
        return space.compose(corrections.repeat(repeats, axis=0), tracked)

    def smoothed(self, poses: Floats) -> Floats:
        """Spread the jump in position at each keyframe over the sweeps that lead up to it."""
        space = self._space
        tracked = self._tracked.rows
        steps = np.linalg.norm(np.diff(space.positions(tracked), axis=0), axis=1)
        travel = np.cumsum([0, *steps + 1e-6])
        poses = poses.copy()
        positions = space.positions(poses)
        for start, end in pairwise(self._keyframes.rows):
            arrival = space.compose(poses[start], space.between(tracked[start], tracked[end]))
            jump = np.nan_to_num(positions[end] - space.positions(arrival))
            shares = (travel[start:end] - travel[start]) / (travel[end] - travel[start])
            positions[start:end] += np.outer(shares, jump)
        return poses

    def trajectory(self, poses: Floats, may_be_empty: bool = False) -> tuple[Trajectory, int]:
        """Of the sweeps that have a pose; and how many have none."""
        is_placed = np.isfinite(self._space.positions(poses)).all(axis=1)
        if not (is_placed.any() or may_be_empty):
            raise InputError(
                "The robot never found itself in the saved graph; check that it is of this "
                "building, or give the setting map_start_pose=X,Y,YAW."
            )
        placed = self._space.trajectory(self._stamps.rows[is_placed], poses[is_placed])
        return placed, int((~is_placed).sum())
