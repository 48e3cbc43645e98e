"""Makes odometry usable that misjudges travel or turn, or has frozen."""

import math
from dataclasses import replace

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.frontend.examiner import BlindTracker, is_same_pose, looks_same
from slam_nodes.geometry import rigid, se2
from slam_nodes.geometry.rigid import Rigid
from slam_nodes.matching.sight_lines import holds_position
from slam_nodes.sensors.readings import Cloud, Scan
from slam_nodes.sensors.scan_input import ScanConfig, SweepMaker
from slam_nodes.sensors.synchronizer import Located, Sensed


class MendedOdometry:
    """Adds up the odometry's steps anew, each divided by its ratios. It has a frame of its own."""

    def __init__(self, start: Rigid) -> None:
        self.travel_ratio = 1.0
        self.turn_ratio = 1.0
        self.raw = np.array(rigid.to_planar(start))  # at the latest reading
        self.mended = self.raw

    def process(self, located: Located[Sensed]) -> Located[Sensed]:
        if located.odom_from_base is None:
            return located
        raw = np.array(rigid.to_planar(located.odom_from_base))
        self.mended = self._at(raw)
        self.raw = raw
        path = [self._with_tilt(pose) for pose in located.path]
        return replace(located, odom_from_base=self._with_tilt(located.odom_from_base), path=path)

    def _at(self, raw: Floats) -> Floats:
        x, y, turn = se2.between(self.raw, raw).tolist()
        true_turn = turn / self.turn_ratio
        # The chord of an arc points halfway through its turn.
        shift = complex(x, y) / self.travel_ratio * np.exp(0.5j * (true_turn - turn))
        return se2.compose(self.mended, np.array([shift.real, shift.imag, true_turn]))

    def _with_tilt(self, raw: Rigid) -> Rigid:
        """Height, roll and pitch stay as the odometry gave them."""
        planar = rigid.to_planar(raw)
        level_from_base = rigid.compose(rigid.inverse(rigid.from_planar(*planar)), raw)
        mended = rigid.from_planar(*self._at(np.array(planar)).tolist())
        return rigid.compose(mended, level_from_base)


class FreezeWatch:
    """Notices that the scans move on while the odometry stands. It thaws when that moves again."""

    def __init__(self) -> None:
        self.is_frozen = False
        self.has_moved = False  # the odometry, ever
        self.frozen_at: list[float] = []  # s, the stamp at which each freeze began
        self.began_blind = False  # one began where the scans could not show motion
        self._still: Located[Scan | Cloud] | None = None  # the first reading at this odometry
        self._tracker: BlindTracker | None = None
        self._tracked_at = 0.0
        self._motion = np.zeros(3)  # by the scans, since then

    def process(self, located: Located[Scan | Cloud]) -> None:
        still = self._still
        if located.odom_from_base is None:
            return
        if still is None or not is_same_pose(located.odom_from_base, still.odom_from_base):
            self.has_moved |= still is not None
            self.is_frozen &= still is None
            self._still = located
            self._tracker = None
            if self.is_frozen:  # known in advance
                self.frozen_at.append(located.reading.stamp)
        elif not self.is_frozen and located.reading.frame == still.reading.frame:
            self.is_frozen = self._has_left(still, located)
            if self.is_frozen:
                self.frozen_at.append(still.reading.stamp)
                self.began_blind |= not holds_position(SweepMaker(ScanConfig()).process(still))

    def _has_left(self, still: Located[Scan | Cloud], located: Located[Scan | Cloud]) -> bool:
        reading = located.reading
        # Odometry that is out of step with the scans also stands for a moment.
        has_waited = reading.stamp - still.reading.stamp > 2.5
        if self._tracker is None:
            if looks_same(still.reading, reading):  # the usual case, which must cost little
                return False
            self._tracker = BlindTracker()
            self._motion = np.zeros(3)
        elif abs(reading.stamp - self._tracked_at) < 0.06 and reading.stamp != self._tracked_at:
            return False
        self._tracked_at = reading.stamp
        before = self._tracker.pose
        self._tracker.process(reading, located.base_from_sensor)
        if self._tracker.is_sure and has_waited:
            self._motion = se2.compose(self._motion, se2.between(before, self._tracker.pose))
        # Where most of the view is as before, the tracker may be following a passer-by.
        is_view_alike = looks_same(still.reading, reading, changed_share=0.4)
        return math.hypot(*self._motion) > (2.0 if is_view_alike else 0.5)  # m and rad
