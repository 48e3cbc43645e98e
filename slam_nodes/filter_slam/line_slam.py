"""The stage of on-the-fly line SLAM (Vivet et al., section III)."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.features.lines import LineConfig
from slam_nodes.features.sector_lines import Sector, sector_lines
from slam_nodes.filters.line_filter import LineFilter
from slam_nodes.filters.pose_trail import PoseTrail
from slam_nodes.filters.vehicle_motion import Vehicle, VehicleConfig
from slam_nodes.frontend.beam_order_finder import BeamOrderFinder
from slam_nodes.frontend.estimate import Estimate
from slam_nodes.geometry import rigid, se2
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.maps.line_map import LineMap
from slam_nodes.sensors.beams import Beams, beams_of, concatenated
from slam_nodes.sensors.keyframes import Keyframe, KeyframeConfig
from slam_nodes.sensors.readings import MAX_SWEEP_TIME, Cloud, Scan
from slam_nodes.sensors.scan_input import ScanConfig, SweepMaker
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.sensors.synchronizer import Located, planar_path
from slam_nodes.settings import Config, Values, setting

# A reading at least this wide [rad] is all that the sensor sees; a narrower one is part of a turn.
WHOLE_SWEEP = math.radians(170)


@dataclass(frozen=True)
class LineSlamConfig(Config):
    """How the sensor's beams are timed and cut into sectors."""

    sector_deg: float = setting(25.0, "Turn of the sensor between two updates.", "°", (5, 360))
    compensate_motion: bool = setting(True, "If false, all beams count as fired at the stamp.")
    last_beam_first: bool = setting(
        False, "The driver lists ranges against their firing order; if false, that is found out."
    )


@dataclass(frozen=True)
class _Part:
    """One reading of the sensor: a whole turn, or any part of one."""

    stamp: float  # s
    frame: str
    beams: Beams
    span: float  # rad
    odom_from_base: Floats | None


@dataclass(frozen=True)
class _Drawn:
    """What one sensor has given to keyframes since the robot last moved far enough for one."""

    map_from_base: Floats | None = None  # (3,) at that time
    span: float = 0.0  # rad


class LineSlam:
    """Maps straight walls with a sensor that turns slowly against the robot's motion.

    It updates an EKF after every sector of a turn, with the beams carried to one instant.
    """

    configs = (ScanConfig, LineSlamConfig, LineConfig, VehicleConfig, KeyframeConfig)

    def __init__(self, values: Values) -> None:
        self._config = LineSlamConfig.pick(values)
        self._scans = ScanConfig.pick(values)
        self._extraction = LineConfig.pick(values)
        self._keyframes = KeyframeConfig.pick(values)
        self._sweeps = SweepMaker(self._scans)
        self.beam_order = BeamOrderFinder()
        self._vehicle = Vehicle(VehicleConfig.pick(values))
        self._lines = LineFilter(self._vehicle)
        self._trail = PoseTrail(self._vehicle.state)
        self._map_from_start = np.zeros(3)  # the filter works in the frame of the first pose
        self._waiting: list[_Part] = []
        self._stamps: list[float] = []
        self._keyframe_rows: list[int] = []
        self._drawn: dict[str, _Drawn] = {}  # by the sensor's frame
        self._latest: dict[str, float] = {}  # the latest stamp [s], by the sensor's frame
        self.sectors = 0
        self._untimed = 0  # readings without beam times
        self._coasted = 0  # readings without odometry

    def process(self, located: Located[Scan | Cloud]) -> list[tuple[Estimate, Floats | None]]:
        """Estimates, each with its odometry. A reading narrower than a sector waits for more."""
        done = self.flush() if self._interrupts(located) else []
        part = self._part_of(located)
        self._take_odometry(located, part)
        self._waiting.append(part)
        with_half_the_next = sum(one.span for one in self._waiting) + part.span / 2
        is_due = with_half_the_next >= math.radians(self._config.sector_deg)
        return done + self.flush() if is_due else done

    def flush(self) -> list[tuple[Estimate, Floats | None]]:
        """Use the readings that wait."""
        parts = self._waiting
        self._waiting = []
        if not parts:
            return []
        offsets, beams = self._update_by_sector(parts)
        self._lines.close_loops()
        estimates = self._conclude(parts, offsets, beams)
        self._trail.thin()
        self._lines.refocus(self._trail.marked_ids)
        return estimates

    def trajectory(self) -> Trajectory:
        """The pose at every reading's stamp, with all that was learnt since."""
        return self._path(list(range(len(self._stamps))))

    def keyframe_poses(self) -> Trajectory:
        return self._path(self._keyframe_rows)

    def line_map(self) -> LineMap:
        return self._lines.line_map().moved(self._map_from_start)

    @property
    def counts(self) -> dict[str, float]:
        return {
            "keyframes": len(self._keyframe_rows),
            "sectors": self.sectors,
            **self._lines.counts,
        }

    @property
    def warnings(self) -> list[str]:
        warnings = []
        if self._untimed and self._config.compensate_motion:
            warnings.append(
                f"{self._untimed} scans have no beam times, so their distortion stays; have the "
                "driver fill in time_increment, scan_time or a time field."
            )
        if self._coasted and self._scans.use_odometry:
            warnings.append(f"{self._coasted} scans have no odometry; constant velocity stood in.")
        return warnings + self.doubts

    @property
    def doubts(self) -> list[str]:
        """The warnings which mean that the map may be wrong."""
        counts = self._lines.counts
        warnings = []
        if self._vehicle.heading_deviation > math.radians(20):
            warnings.append(
                "The filter has lost its heading, so the map is unreliable; provide odometry, "
                "or turn more gently."
            )
        has_few_matches = counts["lines_matched"] <= 0.25 * counts["lines_seen"]
        if has_few_matches and self.sectors > 100:  # in the first turns all walls are new
            warnings.append(
                "Few straight walls were seen twice, so the path is little better than dead "
                "reckoning; check range_noise, or use the pipeline slam2d."
            )
        return warnings

    def _is_reversed(self, located: Located[Scan | Cloud]) -> bool:
        """Whether the driver lists the ranges against their firing order."""
        finder = self.beam_order
        scan = located.reading
        if self._config.last_beam_first or not isinstance(scan, Scan):
            return self._config.last_beam_first
        is_whole = len(scan.ranges) * abs(scan.angle_increment) >= WHOLE_SWEEP
        if is_whole and self._config.compensate_motion and not finder.is_done:
            finder.process(self._sweeps.process(located))
        return finder.order.seems_reversed

    def _path(self, rows: list[int]) -> Trajectory:
        poses = se2.compose(self._map_from_start, self._trail.poses(np.array(rows)))
        return Trajectory.from_planar([self._stamps[row] for row in rows], poses)

    def _part_of(self, located: Located[Scan | Cloud]) -> _Part:
        reading = located.reading
        pose = located.odom_from_base
        beams, span = beams_of(located, self._scans, self._is_reversed(located))
        self._untimed += len(beams.times) > 1 and beams.times[0] == beams.times[-1]
        if not self._config.compensate_motion:
            beams = replace(beams, times=np.full(len(beams.times), reading.stamp))
        beams = replace(beams, swept=beams.swept + sum(part.span for part in self._waiting))
        odometry = np.array(rigid.to_planar(pose)) if pose else None
        return _Part(reading.stamp, reading.frame, beams, span, odometry)

    def _update_by_sector(self, parts: list[_Part]) -> tuple[Floats, Beams]:
        """Update the filter with each sector of the parts.

        Returns the poses (N, 3) at the parts' stamps, and all beams, in the frame of the pose at
        the first beam, which stays open in the trail.
        """
        beams = concatenated([part.beams for part in parts])
        span = sum(p.span for p in parts)
        count = max(round(math.degrees(span) / self._config.sector_deg), 1)
        cuts = [0, *beams.swept.searchsorted(np.arange(1, count) * span / count), len(beams.swept)]
        stamps = np.array([part.stamp for part in parts])
        offsets = np.zeros((len(parts), 3))
        placed = []
        is_pending = np.ones(len(parts), bool)
        step = beams.step
        self._vehicle.advance(float(beams.times.min(initial=stamps[0])))
        repeats = self._repeats(parts[0], span)
        self._trail.open()
        for first, last in pairwise(cuts):
            carried = self._update(beams[first:last], span / count, step, repeats)
            opened_from_base = se2.between(self._trail.opened(), self._vehicle.mean[:3])
            placed.append(carried.moved(opened_from_base))
            due = is_pending & ((stamps <= self._vehicle.time) | (last == cuts[-1]))
            if due.any():
                offsets[due] = se2.compose(opened_from_base, self._vehicle.carry(stamps[due]))
                is_pending &= ~due
        return offsets, concatenated(placed)

    def _update(self, beams: Beams, span: float, beam_step: float, repeats: float) -> Beams:
        """One sector: predict, carry its beams to now, find lines, correct. Returns those beams."""
        if not len(beams.times):
            return beams
        self.sectors += 1
        self._vehicle.advance(float(beams.times.max()))
        carried = beams.moved(self._vehicle.carry(beams.times))
        hits = carried[beams.is_hit]
        sector = Sector(hits.ends, hits.origins, hits.times - self._vehicle.time, beam_step)
        self._lines.correct(
            sector, sector_lines(sector, self._extraction), span / math.tau, repeats
        )
        return carried

    def _repeats(self, first: _Part, span: float) -> float:
        """How often the sensor looks the same way within a second; at least 1.

        Views so close in time see the same roughness of a wall, so they share that error.
        """
        interval = abs(first.stamp - self._latest.get(first.frame, -math.inf))
        self._latest[first.frame] = first.stamp
        period = interval if span >= WHOLE_SWEEP else interval * math.tau / max(span, 0.01)
        return max(1.0 / max(period, 0.02), 1.0)

    def _interrupts(self, located: Located[Scan | Cloud]) -> bool:
        """Whether a reading cannot share a sector with those that wait."""
        if not self._waiting:
            return False
        first = self._waiting[0]
        reading = located.reading
        longest_sector = 1.0  # s
        follows = reading.frame == first.frame and 0 <= reading.stamp - first.stamp < longest_sector
        return located.jumped or located.torn or not follows

    def _take_odometry(self, located: Located[Scan | Cloud], part: _Part) -> None:
        vehicle = self._vehicle
        odometry = part.odom_from_base
        start = float(part.beams.times.min(initial=part.stamp))
        times = located.reading.stamp + np.array(located.times)
        path = planar_path(located)
        if vehicle.time == -math.inf:  # the map starts as the odometry's frame
            self._map_from_start = np.array(path[0]) if path else np.zeros(3)
        if not -math.inf < vehicle.time < start + 2 * MAX_SWEEP_TIME:  # or the stamps went back
            vehicle.set_clock(start)
        self._coasted += odometry is None
        if odometry is None or located.jumped or located.torn:
            vehicle.lose_odometry()
        if odometry is not None and self._scans.use_odometry and not located.torn:
            vehicle.add_odometry(times, np.array(path))

    def _conclude(
        self, parts: list[_Part], offsets: Floats, beams: Beams
    ) -> list[tuple[Estimate, Floats | None]]:
        """Record the parts' poses, and make their estimates and perhaps a keyframe.

        `offsets` (N, 3) and `beams` are relative to the trail's opened pose.
        """
        covariance = self._trail.opened_covariance()
        keyframe = None
        poses = se2.compose(self._map_from_start, se2.compose(self._trail.opened(), offsets))
        if self._is_keyframe(parts[0].frame, poses[0], sum(part.span for part in parts)):
            beams = beams[np.argsort(~beams.is_hit, kind="stable")].moved(se2.inverse(offsets[0]))
            sweep = Sweep(parts[0].stamp, beams.ends, beams.origins, int(beams.is_hit.sum()))
            keyframe = Keyframe(len(self._keyframe_rows), sweep, poses[0], self._trail.mark())
            self._keyframe_rows.append(len(self._stamps))
        self._trail.close(offsets)
        self._stamps += [part.stamp for part in parts]
        return [
            (Estimate(part.stamp, pose, covariance, None if k else keyframe), part.odom_from_base)
            for k, (part, pose) in enumerate(zip(parts, poses, strict=True))
        ]

    def _is_keyframe(self, frame: str, pose: Floats, span: float) -> bool:
        """A part of a turn would leave holes in the grid, so the rest become keyframes too."""
        drawn = self._drawn.get(frame, _Drawn())
        if self._keyframes.is_due(drawn.map_from_base, pose):
            drawn = _Drawn(pose)
        elif span >= WHOLE_SWEEP or drawn.span >= math.tau:
            return False
        self._drawn[frame] = replace(drawn, span=drawn.span + span)
        return True
