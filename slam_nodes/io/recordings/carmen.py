"""CARMEN logs: the FLASER and ROBOTLASER1 scans, each with the odometry logged beside it."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.geometry import rigid, se2
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.io.files import CutOffError, text_rows
from slam_nodes.io.recordings.messages import SCAN
from slam_nodes.sensors.readings import MAX_COORDINATE, Reading, Scan


class _Parsed(NamedTuple):
    """What one laser line of the log holds."""

    scan: Scan
    odom_from_laser: Floats  # (3,)
    odom_from_base: Floats  # (3,)


class CarmenLog:
    """A CARMEN log as a Recording, with the frames odom, base_link and laser."""

    def __init__(self, path: Path, repair_odometry: bool) -> None:
        self.path = path
        self.topics: dict[str, str] = {}
        self.kinds = {SCAN}
        self.dropped: Counter[str] = Counter()
        self.scan_count: int | None = None
        self._repair = _ReversingRepair() if repair_odometry else None
        self._ranges = _Numbers()
        self._front_offset = 0.0
        self._cut_off = ""

    @property
    def warnings(self) -> list[str]:
        notes = [self._cut_off] if self._cut_off else []
        if self._repair and self._repair.count:
            notes.append(
                f"Odometry repaired: {self._repair.count} steps were logged as forward motion "
                "while the logged velocity was negative, and were reversed."
            )
        return notes

    def __iter__(self) -> Iterator[tuple[float, Reading]]:
        """(time of arrival, reading), in file order."""
        base_from_laser = None
        for scan, odom_from_laser, odom_from_base in self._scans():
            if base_from_laser is None:
                base_from_laser = se2.between(odom_from_base, odom_from_laser)
                if not base_from_laser.any():  # older loggers write the robot's pose twice
                    base_from_laser[0] = self._front_offset
                pose = rigid.from_planar(*base_from_laser.tolist())
                yield scan.stamp, Transform(scan.stamp, "base_link", "laser", pose, static=True)
            if self._repair:
                odom_from_base = self._repair.repaired(odom_from_base)
            pose = rigid.from_planar(*odom_from_base.tolist())
            yield scan.stamp, Transform(scan.stamp, "odom", "base_link", pose)
            yield scan.stamp, scan

    def _scans(self) -> Iterator[_Parsed]:
        parsers = {"FLASER": self._flaser, "ROBOTLASER1": _robot_laser}
        patience = 100_000  # lines without a scan, after which this is no CARMEN log
        try:
            for number, words in text_rows(self.path):
                if "\0" in words[0] or "\0" in words[-1]:  # blocks that were never written
                    self._cut_off = f"{self.path} is cut off or damaged at line {number}."
                kind = words[0].lstrip("\0")
                try:
                    # Loggers often write each scan in both forms: keep to the first one met.
                    if kind in parsers and self.topics.get("scan", kind) == kind:
                        parsed = _validated(parsers[kind](words))
                        self.topics["scan"] = kind
                        yield parsed
                    elif kind == "ODOM" and self._repair:
                        self._repair.speed = float(words[4])
                    elif words[:2] == ["PARAM", "robot_frontlaser_offset"]:
                        self._front_offset = float(words[2])
                except (ValueError, IndexError):
                    self.dropped[f"{kind} lines that are cut short or hold a non-number"] += 1
                if not self.topics and number > patience:
                    break
        except CutOffError as error:
            if not self.topics:
                raise
            self._cut_off = f"{error} What came before was used."
        if not self.topics:
            raise InputError(
                f"{self.path} is not a bag and has no readable FLASER or ROBOTLASER1 line; "
                "give a ROS 2 bag, a ROS 1 bag or a CARMEN log."
            )

    def _flaser(self, words: list[str]) -> _Parsed:
        count = _count(words[1])
        if len(words) < count + 10:  # a host name follows, so the stamp is known to be whole
            raise ValueError
        ranges = np.fromiter(map(self._ranges.__getitem__, words[2 : count + 2]), float, count)
        poses = np.array([float(word) for word in words[count + 2 : count + 9]])
        sick_limit = 50.0  # m; these lidars report no return as some value from here up
        # FLASER states no limit. A lidar's "no return" is the largest value it ever gives.
        ranges[ranges >= min(self._ranges.largest, sick_limit)] = np.inf
        # 181 and 361 beams include both ends of the half turn; 180 and 360 leave one out.
        increment = math.pi / (count - count % 2)
        scan = Scan(float(poses[6]), "laser", -math.pi / 2, increment, 0.0, 0.0, sick_limit, ranges)
        return _Parsed(scan, poses[:3], poses[3:6])


class _Numbers(dict[str, float]):
    """A cache of parsed ranges: a log repeats a few thousand, and a look-up beats parsing."""

    largest = 0.0

    def __missing__(self, word: str) -> float:
        max_remembered = 100_000
        if len(self) > max_remembered:
            self.clear()
        number = self[word] = float(word)
        self.largest = max(self.largest, number)
        return number


def _count(word: str, least: int = 2) -> int:
    if (count := int(word)) < least:
        raise ValueError
    return count


def _robot_laser(words: list[str]) -> _Parsed:
    start, _, increment, limit = map(float, words[2:6])
    count = _count(words[8])
    ranges = np.array(words[9 : 9 + count], dtype=float)
    rest = words[10 + count + _count(words[9 + count], least=0) :]  # past the remissions
    poses = np.array(rest[:6], dtype=float)
    if len(rest) < 13:
        raise ValueError
    scan = Scan(float(rest[-3]), "laser", start, increment, 0.0, 0.0, limit, ranges)
    return _Parsed(scan, poses[:3], poses[3:])


def _validated(parsed: _Parsed) -> _Parsed:
    scan, laser, base = parsed
    max_stamp = 2.0**32  # s
    if not (
        abs(scan.stamp) < max_stamp and math.hypot(*laser.tolist(), *base.tolist()) < MAX_COORDINATE
    ):
        raise ValueError
    return parsed


class _ReversingRepair:
    """Turns round the odometry's forward steps that were made at a negative speed.

    Some base drivers integrate the size of the speed, and so log reversing as going forward.
    """

    def __init__(self) -> None:
        self.speed = 0.0  # m/s, as last logged
        self.count = 0
        self._logged: Floats | None = None
        self._offset = np.zeros(3)

    def repaired(self, logged: Floats) -> Floats:
        before = logged if self._logged is None else self._logged
        reversing_speed = -0.01  # m/s; a logged speed below this means that the robot backs up
        if self.speed < reversing_speed and se2.between(before, logged)[0] > 0:
            self._offset[:2] -= 2 * (logged - before)[:2]
            self.count += 1
        self._logged = logged
        return logged + self._offset
