"""Past poses that keep up with a filter: a few stay in its state, and the rest follow those."""

import math
from dataclasses import dataclass, replace

import numpy as np

from slam_nodes.arrays import Floats, Growing, Ints
from slam_nodes.filters.compressed_gaussian import POSE, CompressedGaussian
from slam_nodes.geometry import se2

# The filter holds at most this many past poses. Then every second goes, and the spacing doubles.
MAX_WAYPOINTS = 80


@dataclass(frozen=True)
class _Waypoint:
    """A past pose that stays in the filter."""

    ids: Ints  # (3,) of its states
    pose: Floats  # (3,) as estimated when the poses near it were recorded
    way: float  # m plus rad gone from the start


class PoseTrail:
    """Records the vehicle's poses, so that the filter's later corrections reach them too.

    The filter's first three states are the vehicle's pose.
    """

    def __init__(self, state: CompressedGaussian) -> None:
        self._state = state
        self._poses = Growing(3)
        self._ways = Growing()  # m plus rad gone from the start, for each pose
        self._waypoints: list[_Waypoint] = []
        self._spacing = 1.0  # m plus rad between waypoints
        self._open = POSE
        self.marked_ids: Ints = np.empty(0, int)  # of the pose that `mark` holds in the filter
        self._marked_covariance = np.zeros((3, 3))  # its map twist's, when it was marked

    def __len__(self) -> int:
        return len(self._poses)

    def open(self) -> None:
        """Copy the pose within the filter, where the updates that follow refine it."""
        self._open = self._copy(POSE)

    def opened(self) -> Floats:
        """The present estimate (3,) of the pose that `open` copied."""
        return self._state.mean[self._state.slots(self._open)]

    def opened_covariance(self) -> Floats:
        """The opened pose's covariance (3, 3), in its own frame."""
        slots = self._state.slots(self._open)
        axes = se2.adjoint(se2.inverse(self.opened()))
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

    def close(self, offsets: Floats) -> None:
        """Record poses (N, 3) given relative to the opened one, which may become a waypoint."""
        pose = self.opened()
        way = 0.0
        last = self._waypoints[-1] if self._waypoints else None
        if last:
            # Summed from pose to pose, noise would add up to a way. So measure from the waypoint.
            x, y, turn = se2.between(last.pose, pose)
            way = max(last.way + math.hypot(x, y) + abs(turn), self._ways.rows[-1])
        for row in se2.compose(pose, offsets):
            self._poses.append(row)
            self._ways.append(way)
        if last and way < last.way + self._spacing:
            self._state.forget(self._open)
        else:
            self._waypoints.append(_Waypoint(self._open, pose, way))

    def thin(self) -> None:
        """Bound the number of poses in the filter."""
        if len(self._waypoints) > MAX_WAYPOINTS:
            self._poses.rows[:] = self.poses(np.arange(len(self)))
            now = self._state.means(self._ids())
            self._state.forget(self._ids()[1::2])
            kept = zip(self._waypoints[::2], now[::2], strict=True)
            self._waypoints = [replace(waypoint, pose=pose) for waypoint, pose in kept]
            self._spacing *= 2

    def poses(self, rows: Ints) -> Floats:
        """The best estimates (N, 3) of recorded poses, by their order of recording.

        Each moves as the waypoints before and after it have moved since.
        """
        recorded = self._poses.rows[rows]
        then = np.array([waypoint.pose for waypoint in self._waypoints])
        now = self._state.means(self._ids())
        ways = [waypoint.way for waypoint in self._waypoints]
        place = np.interp(self._ways.rows[rows], ways, np.arange(len(ways)))
        before, after = (
            se2.compose(now[k], se2.between(then[k], recorded))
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
        return np.array([waypoint.ids for waypoint in self._waypoints], int).reshape(-1, 3)
