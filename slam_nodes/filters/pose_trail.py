"""Past poses that keep up with a filter: a few stay in its state, and the rest follow those."""

import math

import numpy as np

from slam_nodes.arrays import Floats, Growing, Ints
from slam_nodes.filters.compressed_gaussian import POSE, CompressedGaussian
from slam_nodes.geometry import se2

MAX_WAYPOINTS = 80  # then every second one goes, and the spacing doubles
FIRST_SPACING = 1.0  # m, or rad


class PoseTrail:
    """The filter's first three states are the pose."""

    def __init__(self, state: CompressedGaussian) -> None:
        self._state = state
        self._poses = Growing(4)  # x, y, yaw, and the way gone so far
        self._waypoints = np.empty((0, 5))  # id in the filter; pose and way, as in `_poses`
        self._spacing = FIRST_SPACING
        self._open = POSE

    def __len__(self) -> int:
        return len(self._poses)

    def open(self) -> None:
        """Copy the pose within the filter, where the updates that follow refine it."""
        slots = self._state.slots(POSE)
        copy = self._state.append(self._state.mean[slots], slots, np.eye(3), np.zeros((3, 3)))
        self._open = copy + POSE

    def opened(self) -> Floats:
        return self._state.mean[self._state.slots(self._open)]

    def opened_covariance(self) -> Floats:
        """(3, 3), in that pose's own frame."""
        slots, axes = self._state.slots(self._open), se2.adjoint(se2.inverse(self.opened()))
        return axes @ self._state.covariance[slots[:, None], slots] @ axes.T

    def close(self, offsets: Floats) -> Floats:
        """Record poses (N, 3) given relative to the opened one, and return them in the map."""
        pose, way = self.opened(), 0.0
        if len(self._waypoints):
            # From the last waypoint, not the last pose: noise must not add up to a way.
            x, y, turn = se2.between(self._waypoints[-1, 1:4], pose)
            way = max(
                self._waypoints[-1, 4] + math.hypot(x, y) + abs(turn), self._poses.rows[-1, 3]
            )
        poses = se2.compose(pose, offsets)
        for row in poses:
            self._poses.append([*row, way])
        if len(self._waypoints) and way < self._waypoints[-1, 4] + self._spacing:
            self._state.forget(self._open)
        else:
            self._waypoints = np.vstack([self._waypoints, [self._open[0], *pose, way]])
        return poses

    def thin(self) -> None:
        """Bound the number of poses in the filter."""
        if len(self._waypoints) > MAX_WAYPOINTS:
            self._poses.rows[:, :3] = self.poses(np.arange(len(self)))
            self._waypoints[:, 1:4] = self._state.means(self._ids())
            self._state.forget(self._ids()[1::2])
            self._waypoints, self._spacing = self._waypoints[::2], 2 * self._spacing

    def poses(self, rows: Ints) -> Floats:
        """The best estimates (N, 3) of recorded poses, by their order of recording."""
        recorded, then = self._poses.rows[rows], self._waypoints[:, 1:4]
        now = self._state.means(self._ids())
        place = np.interp(recorded[:, 3], self._waypoints[:, 4], np.arange(len(then)))
        before, after = (
            se2.compose(now[k], se2.between(then[k], recorded[:, :3]))
            for k in (np.floor(place).astype(int), np.ceil(place).astype(int))
        )
        change = after - before
        change[:, 2] = se2.wrap(change[:, 2])
        return before + (place % 1)[:, None] * change

    def _ids(self) -> Ints:
        return self._waypoints[:, :1].astype(int) + POSE
