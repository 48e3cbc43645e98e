"""The recent odometry as a function of time."""

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.compiled import kernel
from slam_nodes.sensors.readings import MAX_SWEEP_TIME


class OdometryTrack:
    """Recent planar odometry, to be interpolated at the time of each beam."""

    def __init__(self) -> None:
        self._times = np.empty(0)  # (N,) s, rising
        self._poses = np.empty((0, 3))  # odom_from_base, with unwrapped yaw

    def __bool__(self) -> bool:
        return bool(len(self._times))

    def clear(self) -> None:
        self._times = np.empty(0)
        self._poses = np.empty((0, 3))

    def add(self, times: Floats, poses: Floats) -> None:
        """Poses (N, 3) at times (N,) [s], which may lie among those so far."""
        all_times = np.concatenate([self._times, times])
        distinct = np.unique(all_times.round(4), return_index=True)[1]
        all_times = all_times[distinct]
        all_poses = np.concatenate([self._poses, poses])[distinct]
        all_poses[:, 2] = np.unwrap(all_poses[:, 2])
        stale = max(int(np.searchsorted(all_times, times[0] - MAX_SWEEP_TIME)) - 1, 0)
        self._times = all_times[stale:]
        self._poses = all_poses[stale:]

    def at(self, times: Floats) -> Floats:
        """Poses (N, 3) at times (N,) [s]. Past its end the track goes on at its last speeds."""
        return _sample(self._times, self._poses, times)


@kernel
def _sample(known_times: Floats, known_poses: Floats, times: Floats) -> Floats:
    poses = np.empty((len(times), 3))
    end = known_times[-1]
    after = 0
    speed_window = 0.1  # s over which the speed at the track's end is taken
    for i in range(len(times)):
        time = times[i] if times[i] <= end else end - speed_window
        while after > 0 and known_times[after - 1] >= time:  # the times come nearly in order
            after -= 1
        while after < len(known_times) - 1 and known_times[after] < time:
            after += 1
        before = max(after - 1, 0)
        share = (
            (time - known_times[before]) / (known_times[after] - known_times[before])
            if after
            else 0.0
        )
        for axis in range(3):
            values = known_poses[:, axis]
            value = values[before] + share * (values[after] - values[before])
            if times[i] > end:
                value = values[-1] + (values[-1] - value) * (times[i] - end) / speed_window
            poses[i, axis] = value
    return poses
