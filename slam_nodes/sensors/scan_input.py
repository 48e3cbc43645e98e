"""The input layer: joins scans with the mount and the odometry, and accounts for every loss."""

import math
from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from slam_nodes.geometry import rigid, se2
from slam_nodes.sensors.readings import Reading, Scan, fault
from slam_nodes.sensors.robot_frames import FrameConfig, RobotFrames
from slam_nodes.sensors.sweep import Sweep, deskew, project
from slam_nodes.settings import Config, setting

PATIENCE = 1.0  # s of later scans for which a scan waits for its transforms
MAX_WAITING = 200  # scans
HOLD_ODOMETRY = 0.5  # s for which the nearest odometry stands in, after that wait
DESKEW_STEP = 0.05  # s between the odometry samples of one sweep


@dataclass(frozen=True)
class ScanConfig(Config):
    max_laser_range: float = setting(30.0, "Returns beyond this are not used.", "m", (0.5, 500))
    use_odometry: bool = setting(True, "If false, motion comes from the scans alone.")


class ScanInput:
    """Takes readings in arrival order, and gives sweeps in the order of their scans."""

    def __init__(self, config: ScanConfig, frames: FrameConfig) -> None:
        self.frames = RobotFrames(frames)
        self.dropped: Counter[str] = Counter()
        self.mount_problem = ""  # why the latest scan was dropped for lack of a mount
        self.odometry_problem = ""  # why the latest sweep has no odometry
        self._config = config
        self._waiting: deque[Scan] = deque()

    def process(self, reading: Reading) -> list[Sweep]:
        if reason := fault(reading):
            self.dropped[reason] += 1
        elif isinstance(reading, Scan):
            self._waiting.append(reading)
        else:
            self.frames.add(reading)
        return self._release(give_up=False)

    def flush(self) -> list[Sweep]:
        """Stop waiting, as at the end of a recording."""
        return self._release(give_up=True)

    def _release(self, give_up: bool) -> list[Sweep]:
        sweeps = []
        while self._waiting:
            scan = self._waiting[0]
            waited = abs(self._waiting[-1].stamp - scan.stamp)
            overdue = give_up or waited > PATIENCE or len(self._waiting) > MAX_WAITING
            if sweep := self._assemble(scan, overdue):
                sweeps.append(sweep)
            elif not overdue:
                break
            self._waiting.popleft()
        return sweeps

    def _assemble(self, scan: Scan, overdue: bool) -> Sweep | None:
        self.frames.find(scan.frame, settle=overdue)
        if (mount := self.frames.mount(scan.frame, scan.stamp)) is None:
            if overdue:
                self.dropped["scans with no transform to the lidar"] += 1
                self.mount_problem = self.frames.explain_missing_mount(scan.frame)
            return None
        self.mount_problem = ""
        # Once odometry is known to be absent, scans no longer wait for it.
        overdue = overdue or bool(self.odometry_problem)
        hold = HOLD_ODOMETRY if overdue else 0.0
        steps = math.ceil(scan.duration / DESKEW_STEP)
        times = [scan.duration * step / max(steps, 1) for step in range(steps + 1)]
        path = []
        for time in reversed(times):
            if (pose := self.frames.odometry(scan.stamp + time, hold)) is None:
                break
            path.append(rigid.to_planar(pose))
        if len(path) < len(times):
            if not overdue:
                return None
            self.odometry_problem = self.frames.explain_missing_odometry(scan.stamp)
            return project(scan, mount, self._config.max_laser_range, None)
        self.odometry_problem = ""
        poses = np.array(path[::-1])
        sweep = project(scan, mount, self._config.max_laser_range, poses[0])
        if steps and self._config.use_odometry:
            return deskew(sweep, np.array(times), se2.between(poses[0], poses))
        return sweep
