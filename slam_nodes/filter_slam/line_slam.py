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

WHOLE_SWEEP = math.radians(170)  # a narrower reading is taken for a part of a turn
LONGEST_SECTOR = 1.0  # s for which readings narrower than a sector are gathered
FRESH_VIEW = 1.0  # s after which a wall's roughness gives the same sector another error
LOST_HEADING = math.radians(20)
FEW_MATCHES = 0.25  # of the lines seen
ENOUGH_SECTORS = 100  # to judge that by


@dataclass(frozen=True)
class LineSlamConfig(Config):
    sector_deg: float = setting(25.0, "Turn of the sensor between two updates.", "°", (5, 360))
    compensate_motion: bool = setting(True, "If false, all beams count as fired at the stamp.")
    last_beam_first: bool = setting(
        False, "The driver lists ranges against their firing order; if false, that is found out."
    )


@dataclass(frozen=True)
class _Part:
    stamp: float  # s
    frame: str
    beams: Beams
    span: float  # rad
    odom_from_base: Floats | None


class LineSlam:
    configs = (ScanConfig, LineSlamConfig, LineConfig, VehicleConfig, KeyframeConfig)

    def __init__(self, values: Values) -> None:
        self._config, self._scans = LineSlamConfig.pick(values), ScanConfig.pick(values)
        self._extraction, self._keyframes = LineConfig.pick(values), KeyframeConfig.pick(values)
        self._sweeps, self.beam_order = SweepMaker(self._scans), BeamOrderFinder()
        self._vehicle = Vehicle(VehicleConfig.pick(values))
        self._lines = LineFilter(self._vehicle)
        self._trail = PoseTrail(self._vehicle.state)
        self._map_from_start = np.zeros(3)  # the filter works in the frame of the first pose
        self._waiting: list[_Part] = []
        self._stamps: list[float] = []
        self._keyframe_rows: list[int] = []
        # By the sensor's frame: its last keyframe's pose, and the angle drawn since.
        self._drawn: dict[str, tuple[Floats | None, float]] = {}
        self._latest: dict[str, float] = {}  # stamps, likewise
        self.sectors = self._untimed = self._coasted = 0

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
        parts, self._waiting = self._waiting, []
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
        counts, warnings = self._lines.counts, []
        if self._untimed and self._config.compensate_motion:
            warnings.append(
                f"{self._untimed} scans have no beam times, so their distortion stays; have the "
                "driver fill in time_increment, scan_time or a time field."
            )
        if self._coasted and self._scans.use_odometry:
            warnings.append(f"{self._coasted} scans have no odometry; constant velocity stood in.")
        if self._vehicle.heading_deviation > LOST_HEADING:
            warnings.append(
                "The filter has lost its heading, so the map is unreliable; provide odometry, "
                "or turn more gently."
            )
        few = counts["lines_matched"] <= FEW_MATCHES * counts["lines_seen"]
        if self.sectors > ENOUGH_SECTORS and few:
            warnings.append(
                "Few straight walls were seen twice, so the path is little better than dead "
                "reckoning; check range_noise, or use the pipeline slam2d."
            )
        return warnings

    def _is_reversed(self, located: Located[Scan | Cloud]) -> bool:
        """Whether the driver lists the ranges against their firing order."""
        finder, scan = self.beam_order, located.reading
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
        reading, pose = located.reading, located.odom_from_base
        beams, span = beams_of(located, self._scans, self._is_reversed(located))
        self._untimed += len(beams.times) > 1 and beams.times[0] == beams.times[-1]
        if not self._config.compensate_motion:
            beams = replace(beams, times=np.full(len(beams.times), reading.stamp))
        beams = replace(beams, swept=beams.swept + sum(part.span for part in self._waiting))
        odometry = np.array(rigid.to_planar(pose)) if pose else None
        return _Part(reading.stamp, reading.frame, beams, span, odometry)

    def _update_by_sector(self, parts: list[_Part]) -> tuple[Floats, Beams]:
        """The poses (N, 3) at the parts' stamps, and their beams, in the trail's opened pose."""
        beams, span = concatenated([part.beams for part in parts]), sum(p.span for p in parts)
        count = max(round(math.degrees(span) / self._config.sector_deg), 1)
        cuts = [0, *beams.swept.searchsorted(np.arange(1, count) * span / count), len(beams.swept)]
        stamps, offsets = np.array([part.stamp for part in parts]), np.zeros((len(parts), 3))
        placed, is_pending, step = [], np.ones(len(parts), bool), beams.step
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
        """How often the sensor looks the same way within FRESH_VIEW; at least 1."""
        interval = abs(first.stamp - self._latest.get(first.frame, -math.inf))
        self._latest[first.frame] = first.stamp
        period = interval if span >= WHOLE_SWEEP else interval * math.tau / max(span, 0.01)
        return max(FRESH_VIEW / max(period, 0.02), 1.0)

    def _interrupts(self, located: Located[Scan | Cloud]) -> bool:
        """Whether a reading cannot share a sector with those that wait."""
        if not self._waiting:
            return False
        first, reading = self._waiting[0], located.reading
        follows = reading.frame == first.frame and 0 <= reading.stamp - first.stamp < LONGEST_SECTOR
        return located.jumped or located.torn or not follows

    def _take_odometry(self, located: Located[Scan | Cloud], part: _Part) -> None:
        vehicle, odometry = self._vehicle, part.odom_from_base
        start = float(part.beams.times.min(initial=part.stamp))
        times, path = located.reading.stamp + np.array(located.times), planar_path(located)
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
        """`offsets` (N, 3) and `beams` are relative to the trail's opened pose."""
        covariance, keyframe = self._trail.opened_covariance(), None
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
        """After a partial sweep the rest of its turn is drawn too, or the grid would have holes."""
        last, drawn = self._drawn.get(frame, (None, 0.0))
        if self._keyframes.is_due(last, pose):
            last, drawn = pose, 0.0
        elif span >= WHOLE_SWEEP or drawn >= math.tau:
            return False
        self._drawn[frame] = last, drawn + span
        return True
