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
        self.marked_ids: Ints = np.empty(0, int)  # of the pose that `mark` holds in the filter
        self._marked_covariance = np.zeros((3, 3))  # its map twist's, when it was marked

    def __len__(self) -> int:
        return len(self._poses)

    def open(self) -> None:
        """Copy the pose within the filter, where the updates that follow refine it."""
        self._open = self._copy(POSE)

    def opened(self) -> Floats:
        return self._state.mean[self._state.slots(self._open)]

    def opened_covariance(self) -> Floats:
        """(3, 3), in that pose's own frame."""
        slots, axes = self._state.slots(self._open), se2.adjoint(se2.inverse(self.opened()))
        return axes @ self._state.covariance[slots[:, None], slots] @ axes.T

    def mark(self) -> Floats:
        """Mark the opened pose. Returns the covariance (3, 3) of the step from the mark before.

        The step runs between the two poses as each was estimated at its own time, and the
        covariance is in the opened pose's frame. What the two errors share cancels. To know that
        share, a copy of the marked pose stays in the filter, where it must be kept active.
        """
        state = self._state
        slots = state.slots(self._open)
        own = state.covariance[slots[:, None], slots]
        step = own + self._marked_covariance
        if len(self.marked_ids):
            shared = state.covariance[slots[:, None], state.slots(self.marked_ids)]
            step -= shared + shared.T
            state.forget(self.marked_ids)
        self.marked_ids = self._copy(self._open)
        self._marked_covariance = own
        axes = se2.adjoint(se2.inverse(self.opened()))
        return axes @ step @ axes.T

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

    def _copy(self, ids: Ints) -> Ints:
        """Add a copy of a pose to the filter, and return its ids (3,)."""
        slots = self._state.slots(ids)
        return (
            self._state.append(self._state.mean[slots], slots, np.eye(3), np.zeros((3, 3))) + POSE
        )

    def _ids(self) -> Ints:
        return self._waypoints[:, :1].astype(int) + POSE
