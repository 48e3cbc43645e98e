"""What a robot or a recording delivers, before any processing."""

import math
from dataclasses import dataclass

from slam_nodes.arrays import Floats
from slam_nodes.geometry.rigid import Rigid
from slam_nodes.geometry.transform_buffer import Transform

MAX_BEAMS = 100_000
MAX_COORDINATE = 1e8  # m; leaves room for odometry in UTM or Earth-centred frames
MAX_SWEEP_TIME = 10.0  # s


@dataclass(frozen=True)
class Scan:
    """One sweep of a 2D lidar, with the meanings of sensor_msgs/LaserScan and REP 117."""

    stamp: float  # s, of the first beam
    frame: str
    angle_min: float  # rad
    angle_increment: float  # rad, of either sign
    time_increment: float  # s
    range_min: float  # m
    range_max: float  # m
    ranges: Floats  # (N,) m; +inf is no return, NaN is invalid

    @property
    def duration(self) -> float:
        """Seconds from the first beam to the last; 0 where the timing is absent or absurd."""
        duration = self.time_increment * (len(self.ranges) - 1)
        return duration if 0 < duration <= MAX_SWEEP_TIME else 0.0


@dataclass(frozen=True)
class Odometry:
    """A pose from an odometry topic. `child` may be empty."""

    stamp: float  # s
    parent: str
    child: str
    parent_from_child: Rigid


Reading = Scan | Odometry | Transform


def fault(reading: Reading) -> str | None:
    """Why the reading cannot be used, or None."""
    if isinstance(reading, Scan):
        if not 1 < len(reading.ranges) <= MAX_BEAMS:
            return f"scans with under 2 or over {MAX_BEAMS:,} beams"
        if not (abs(reading.angle_min) < 100 and 0 < abs(reading.angle_increment) < math.pi):
            return "scans with impossible angles"
        return None
    pose = reading.parent_from_child
    if not (math.hypot(*pose[:3]) < MAX_COORDINATE and 0.5 < math.hypot(*pose[3:]) < 2):
        return "poses that are not finite or have no valid quaternion"
    return None
