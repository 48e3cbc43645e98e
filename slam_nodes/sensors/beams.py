"""Beams with their own times, from whole or partial sweeps with one return a beam or several."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from slam_nodes.arrays import Bools, Floats
from slam_nodes.compiled import kernel
from slam_nodes.geometry import se3
from slam_nodes.geometry.rigid import Rigid
from slam_nodes.sensors.readings import MAX_SWEEP_TIME, Cloud, Reading, Scan
from slam_nodes.sensors.scan_input import ScanConfig, SweepMaker
from slam_nodes.sensors.sweep import project
from slam_nodes.sensors.synchronizer import Located


@dataclass(frozen=True)
class Beams:
    """Lidar beams in firing order, each in the base frame of its own instant."""

    times: Floats  # (N,) s
    swept: Floats  # (N,) rad that the sensor has turned since the first beam, in either direction
    origins: Floats  # (N, 2) m
    ends: Floats  # (N, 2) m; a beam with no return ends where it stops clearing space
    is_hit: Bools  # (N,)

    def __getitem__(self, rows: slice | Floats) -> "Beams":
        return Beams(*[column[rows] for column in vars(self).values()])

    @property
    def step(self) -> float:
        """The usual angle [rad] between two beams."""
        steps = np.diff(self.swept)
        steps = np.sort(steps[steps > 1e-5])  # the returns of one beam have none between them
        return float(steps[len(steps) // 2]) if len(steps) else 0.0

    def moved(self, poses: Floats) -> "Beams":
        """The beams transformed by one pose (3,), or by one for each beam (N, 3)."""
        origins, ends = _moved(poses.reshape(-1, 3), self.origins, self.ends)
        return Beams(self.times, self.swept, origins, ends, self.is_hit)


def concatenated(parts: list[Beams]) -> Beams:
    """All the parts' beams, one part after the other."""
    return Beams(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Beams)))


class BeamClock:
    """Gives a scan that lacks `time_increment` one from its `scan_time`."""

    def __init__(self) -> None:
        self._stamps: dict[str, float] = {}  # the latest, by the sensor's frame

    def process(self, reading: Reading) -> Reading:
        if not isinstance(reading, Scan) or not len(reading.ranges):
            return reading
        interval = reading.stamp - self._stamps.get(reading.frame, -math.inf)
        self._stamps[reading.frame] = reading.stamp
        if any(reading.span) or not 0 < reading.scan_time <= MAX_SWEEP_TIME:
            return reading
        step = reading.scan_time / len(reading.ranges)
        # Some drivers of partial sweeps state the time of the whole turn.
        if 0 < interval < 0.75 * reading.scan_time:
            step = min(step, reading.scan_time * abs(reading.angle_increment) / math.tau)
        return replace(reading, time_increment=step)


def beams_of(
    located: Located[Scan | Cloud], config: ScanConfig, last_first: bool
) -> tuple[Beams, float]:
    """The beams, and the angle [rad] that the reading spans. `last_first` turns a scan's timing."""
    if isinstance(located.reading, Scan):
        return _scan_beams(located.reading, located.base_from_sensor, config, last_first)
    return _cloud_beams(located, located.reading, config)


def _scan_beams(
    scan: Scan, base_from_sensor: Rigid, config: ScanConfig, last_first: bool
) -> tuple[Beams, float]:
    count = len(scan.ranges)
    duration = sum(scan.span)  # negative if the last beam came first
    span = min(count * abs(scan.angle_increment), 2 * math.tau)
    parts: list[Beams] = []
    for ranges in [scan.ranges, *([] if scan.later_echoes is None else scan.later_echoes.T)]:
        # Over a sweep of one second, the delays are the beams' shares of it.
        echo = replace(scan, ranges=ranges, time_increment=1 / (count - 1))
        sweep = project(echo, base_from_sensor, config.max_laser_range, config.min_laser_range)
        assert sweep.delays is not None
        shares = 1 - sweep.delays if last_first else sweep.delays
        swept = (1 - shares if duration < 0 else shares) * span * (1 - 1 / count)
        is_hit = np.arange(len(swept)) < sweep.hit_count
        part = Beams(scan.stamp + duration * shares, swept, sweep.origins, sweep.ends, is_hit)
        parts.append(part[is_hit] if parts else part)
    beams = concatenated(parts)
    return beams[np.argsort(beams.swept, kind="stable")], span


def _cloud_beams(
    located: Located[Scan | Cloud], cloud: Cloud, config: ScanConfig
) -> tuple[Beams, float]:
    base_from_sensor = np.array(located.base_from_sensor)
    planar_thickness = 1e-3  # m; a cloud no thicker than this comes from a 2D lidar
    if np.ptp(cloud.points[:, 2]) <= planar_thickness:
        rays = (cloud.points @ se3.rotation_from_quaternion(base_from_sensor[3:]).T)[:, :2]
        delays = cloud.delays
    else:
        band = SweepMaker(replace(config, use_odometry=False)).process(located)
        rays = band.ends - band.origins
        delays = band.delays
    ranges = np.hypot(rays[:, 0], rays[:, 1])
    kept = (ranges > config.min_laser_range) & (ranges <= config.max_laser_range)
    rays = rays[kept]
    delays = np.zeros(kept.sum()) if delays is None else delays[kept]
    swept = _swept(np.arctan2(rays[:, 1], rays[:, 0]), delays)
    origins = np.tile(base_from_sensor[:2], (len(rays), 1))
    is_hit = np.ones(len(rays), bool)
    beams = Beams(cloud.stamp + delays.astype(float), swept, origins, origins + rays, is_hit)
    return beams[np.lexsort((swept, delays))], float(swept.max(initial=0.0))


def _swept(bearings: Floats, delays: Floats) -> Floats:
    """The angle (N,) [rad] that the sensor had turned at each point.

    A cloud does not say where its sweep starts. Its delays tell where it has any; otherwise the
    sweep is taken to start after the widest empty angle.
    """
    if not len(bearings):
        return bearings
    ordered = np.sort(bearings)
    first = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - math.tau))]
    swept = (bearings - first) % math.tau
    return swept.max() * (delays - delays.min()) / np.ptp(delays) if np.ptp(delays) else swept


@kernel
def _moved(poses: Floats, origins: Floats, ends: Floats) -> tuple[Floats, Floats]:
    moved = np.empty((2, len(ends), 2))
    x, y = 0.0, 0.0
    cos, sin = 1.0, 0.0
    for i in range(len(ends)):
        if i < len(poses):
            x, y = poses[i, 0], poses[i, 1]
            cos, sin = math.cos(poses[i, 2]), math.sin(poses[i, 2])
        for k, (u, v) in enumerate(((origins[i, 0], origins[i, 1]), (ends[i, 0], ends[i, 1]))):
            moved[k, i, 0] = x + cos * u - sin * v
            moved[k, i, 1] = y + sin * u + cos * v
    return moved[0], moved[1]
