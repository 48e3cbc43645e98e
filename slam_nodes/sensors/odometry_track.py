"""The recent odometry as a function of time."""

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.compiled import kernel
from slam_nodes.sensors.readings import MAX_SWEEP_TIME

SPEED_WINDOW = 0.1  # s over which the speed at the track's end is taken


class OdometryTrack:
    def __init__(self) -> None:
        self._table = np.empty((4, 0))  # time, x, y, unwrapped yaw

    def __bool__(self) -> bool:
        return bool(self._table.size)

    def clear(self) -> None:
        self._table = np.empty((4, 0))

    def add(self, times: Floats, poses: Floats) -> None:
        """Poses (N, 3) at times (N,) [s], which may lie among those so far."""
        table = np.hstack([self._table, np.vstack([times, poses.T])])
        table = table[:, np.unique(table[0].round(4), return_index=True)[1]]
        table[3] = np.unwrap(table[3])
        stale = max(int(np.searchsorted(table[0], times[0] - MAX_SWEEP_TIME)) - 1, 0)
        self._table = np.ascontiguousarray(table[:, stale:])

    def at(self, times: Floats) -> Floats:
        """Poses (N, 3). Past its end the track goes on at its last speeds."""
        return _sample(self._table, times)


@kernel
def _sample(table: Floats, times: Floats) -> Floats:
    poses, end, after = np.empty((len(times), 3)), table[0, -1], 0
    for i in range(len(times)):
        time = times[i] if times[i] <= end else end - SPEED_WINDOW
        while after > 0 and table[0, after - 1] >= time:  # the times come nearly in order
            after -= 1
        while after < table.shape[1] - 1 and table[0, after] < time:
            after += 1
        before = max(after - 1, 0)
        share = (time - table[0, before]) / (table[0, after] - table[0, before]) if after else 0.0
        for axis in range(3):
            values = table[axis + 1]
            value = values[before] + share * (values[after] - values[before])
            if times[i] > end:
                value = values[-1] + (values[-1] - value) * (times[i] - end) / SPEED_WINDOW
            poses[i, axis] = value
    return poses
