"""Each of the robot's faults is named with its size and corrected, against simulated truth."""

import math
import re
import threading
from dataclasses import replace

import numpy as np
import pytest
from helpers import error_of, run_pipeline

from slam_nodes.diagnosis.robot import robot_findings
from slam_nodes.errors import InputError
from slam_nodes.frontend.checked_input import CheckedInput
from slam_nodes.geometry import rigid, se2
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.pipelines.offline import LOST
from slam_nodes.pipelines.slam2d import Slam2d
from slam_nodes.runs.examination import examined
from slam_nodes.sensors.floor_hits import FloorFinder
from slam_nodes.sensors.readings import Scan
from slam_nodes.simulation import faults
from slam_nodes.simulation.buildings import Building, box, corridor, office, ring
from slam_nodes.simulation.robot import START_TIME, Drive, Lidar, Simulation

LIDAR = Lidar(rate=5, beams=240)


@pytest.fixture(scope="module")
def drive():
    building = office()
    return Simulation(Building(building.walls, building.route[:7]), LIDAR, Drive(speed=1.0))


@pytest.fixture(scope="module")
def readings(drive):
    return list(drive)


def findings_in(readings, **settings):
    source, _ = examined(readings, settings, threading.Event())
    return {finding.code: finding for finding in robot_findings(source)}


def number_in(text, pattern):
    return float(re.search(pattern.replace("#", r"([-+]?[\d.]+\d)"), text)[1])


def mapped(readings, **settings):
    """As an offline run does it, with a first look."""
    pipeline = Slam2d(settings)
    pipeline.assume(examined(readings, settings, threading.Event())[1])
    for _, reading in readings:
        pipeline.process(reading)
    return pipeline.finish()


def error(result, drive):
    return error_of(Trajectory(drive.truth.stamps, result.trajectory.poses), drive.truth)


def heading_errors(result, drive):
    """Of the heading against the way that the path takes, which a turned lidar gets wrong."""
    ours = result.trajectory.planar()
    truth = drive.truth.planar()
    steps, true_steps = (se2.between(path[:-5], path[5:]) for path in (ours, truth))
    is_driving = np.hypot(*true_steps[:, :2].T) > 0.5
    turns = np.angle((steps[:, 0] + 1j * steps[:, 1]) / (true_steps[:, 0] + 1j * true_steps[:, 1]))
    return abs(turns[is_driving])


def test_a_sound_robot_has_no_finding_and_its_readings_are_untouched(readings):
    source = CheckedInput({}, Scan)
    released = [located for _, reading in readings for located in source.process(reading)]
    source.conclude()
    assert robot_findings(source) == []
    scans = [reading for _, reading in readings if isinstance(reading, Scan)]
    assert all(located.reading is scan for located, scan in zip(released, scans, strict=False))
    assert not source.has_own_odometry


@pytest.mark.parametrize("delay", [-1.9, -0.4, 0.3, 1.0, 2.0])
def test_a_time_offset_is_measured_to_20_ms(readings, delay):
    (finding,) = findings_in(faults.late(readings, delay)).values()
    assert finding.code == "time_offset"
    assert number_in(finding.remedy, "add # s") == pytest.approx(-delay, abs=0.02)


@pytest.mark.parametrize("degrees", [-5, 12, 90, 180])
def test_a_wrong_yaw_is_measured_to_a_degree(readings, degrees):
    (finding,) = findings_in(faults.turned(readings, math.radians(degrees))).values()
    assert finding.code == "mount_yaw"
    gap = se2.wrap(number_in(finding.remedy, "to # rad") - math.radians(degrees))
    assert abs(gap) < math.radians(1)


@pytest.mark.parametrize(("travel", "turn"), [(1.3, 1.3), (1.0, 0.7), (0.5, 1.0)])
def test_the_remedy_for_wrong_wheels_would_mend_them(readings, travel, turn):
    (finding,) = findings_in(faults.misjudged(readings, lambda _: (travel, turn))).values()
    radius = number_in(finding.remedy, "radius by #") if "radius" in finding.remedy else 1
    separation = number_in(finding.remedy, "ation by #") if "separation" in finding.remedy else 1
    assert travel * radius == pytest.approx(1, abs=0.03)
    assert turn * radius / separation == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_three_faults_at_once_are_named_and_corrected_from_the_first_scan(drive, readings):
    wrong = faults.late(faults.turned(faults.misjudged(readings, lambda _: (1, 1.4)), 0.5), -1.2)
    result = mapped(wrong)
    assert [(one.code, one.corrected) for one in result.findings] == [
        ("mount_yaw", True),
        ("time_offset", True),
        ("odometry_scale", True),
    ]
    assert result.verdict == "good"
    assert error(result, drive) < 0.02
    assert heading_errors(result, drive).max() < 0.03

    left = mapped(wrong, correct_faults=False)
    assert not any(one.corrected for one in left.findings)
    assert left.verdict != "good"
    assert error(left, drive) > 3 * error(result, drive)


@pytest.mark.parametrize("yaw", [0.3, math.pi / 2])
def test_without_a_first_look_the_correction_starts_in_mid_drive(drive, readings, yaw):
    result = run_pipeline("slam2d", faults.late(faults.turned(readings, yaw), 0.3))
    errors = heading_errors(result, drive)
    assert np.median(errors[:10]) == pytest.approx(yaw, abs=0.1)
    assert errors[-40:].max() < 0.03
    # The change itself is no motion, so the lidar's own pose goes on smoothly.
    assert np.hypot(*np.diff(result.trajectory.poses[-100:, :2], axis=0).T).max() < 0.3


def as_static_link(readings):
    link = Transform(START_TIME, "odom", "base_link", rigid.IDENTITY, static=True)
    return [(START_TIME, link), *faults.without_odometry(readings)]


@pytest.mark.parametrize(
    "freeze",
    [as_static_link, faults.frozen, lambda r: faults.frozen(r, START_TIME + 3, START_TIME + 25)],
    ids=["static", "stuck", "stuck for a while"],
)
def test_frozen_odometry_is_set_aside(drive, readings, freeze):
    result = mapped(freeze(readings))
    assert [one.code for one in result.findings] == ["odometry_frozen"]
    assert error(result, drive) < 0.05


def test_a_robot_that_stands_among_people_has_no_frozen_odometry(readings):
    random = np.random.default_rng(0)
    scan = next(reading for _, reading in readings if isinstance(reading, Scan))
    standing = [readings[0]]
    for step in range(100):
        ranges = scan.ranges + random.normal(0, 0.01, len(scan.ranges))
        ranges[step : step + 40] = 0.7
        stamp = START_TIME + step / 5
        standing.append((stamp, Transform(stamp, "odom", "base_link", rigid.IDENTITY)))
        standing.append((stamp, replace(scan, stamp=stamp, ranges=ranges)))
    assert findings_in(standing) == {}


def test_a_freeze_in_a_smooth_corridor_makes_the_map_doubtful():
    drive = Simulation(corridor(24), replace(LIDAR, max_range=4.0), Drive(speed=1.0))
    result = mapped(faults.frozen(list(drive), START_TIME + 8))
    assert error(result, drive) > 0.5
    assert result.verdict == "doubtful"


def test_a_mirrored_scan_is_named_with_both_causes_and_left(readings):
    (finding,) = findings_in(faults.mirrored(readings)).values()
    assert (finding.code, finding.verdict, finding.corrected) == ("scan_mirrored", "bad", False)
    assert "beams" in finding.message
    assert "sign" in finding.message


@pytest.mark.parametrize(("per_metre", "scale"), [(100, "0.01"), (1000, "0.001")])
def test_other_units_are_refused_with_the_setting_that_converts_them(
    drive, readings, per_metre, scale
):
    wrong = faults.in_units(readings, per_metre)
    with pytest.raises(InputError, match=rf"range_scale={scale}\."):
        run_pipeline("slam2d", wrong)
    assert error(run_pipeline("slam2d", wrong, range_scale=scale), drive) < 0.02


def pitched(readings, pitch):
    """With the pitch [rad] for each stamp on TF, and the lidar 0.1 m above the base."""

    def change(reading):
        if not isinstance(reading, Transform):
            return reading
        tilt = rigid.from_euler(0, 0, 0.1, 0, 0, 0)
        if not reading.static:
            tilt = rigid.from_euler(0, 0, 0, 0, pitch(reading.stamp), 0)
        return replace(reading, parent_from_child=rigid.compose(reading.parent_from_child, tilt))

    return [(at, change(reading)) for at, reading in readings]


@pytest.mark.parametrize("kind", ["at times", "at times, on TF", "always"])
def test_the_floor_is_taken_out_of_the_scans(kind):
    building = corridor(30)
    if kind == "always":  # between smooth walls, that could not be told from spinning wheels
        posts = [box(x, side, x + 0.3, 1.2 * side) for x in range(0, 30, 2) for side in (-0.8, 0.8)]
        building = replace(building, walls=np.concatenate([building.walls, *posts]))
    drive = Simulation(building, replace(LIDAR, rate=8, max_range=40), Drive(speed=1.0))

    def is_dipping(stamp):
        return kind == "always" or 2 < (stamp - START_TIME) % 6 < 5

    wrong = faults.dipping(list(drive), lambda stamp: 3.0 if is_dipping(stamp) else math.inf)
    if "TF" in kind:
        wrong = pitched(wrong, lambda stamp: 0.07 * is_dipping(stamp))

    def walls_in_the_corridor(result):
        grid = result.grid
        x, y = ((np.argwhere(grid.cells == 100)[:, ::-1] + 0.5) * grid.resolution + grid.origin).T
        return ((abs(y) < 0.6) & (x > 6) & (x < 27)).sum()

    result = run_pipeline("slam2d", wrong)
    assert [one.code for one in result.findings if one.corrected] == ["floor_hits"]
    assert error(result, drive) < 0.15
    assert walls_in_the_corridor(result) == 0
    left = run_pipeline("slam2d", wrong, correct_faults=False)
    assert walls_in_the_corridor(left) > 0 or left.dropped[LOST] or error(left, drive) > 0.5


def test_a_dead_end_is_no_floor():
    assert findings_in(list(Simulation(corridor(14), replace(LIDAR, max_range=8.0)))) == {}


def test_odometry_is_used_under_a_clock_that_stands_still():
    """One scan every 1.3 m, all with one stamp."""
    drive = Simulation(office(), replace(LIDAR, rate=50), Drive(speed=1.0))
    drive._scan_times = np.arange(0, 40, 1.3)
    scans = [reading for _, reading in drive if isinstance(reading, Scan)]
    readings = [next(iter(drive))]
    for scan, pose in zip(scans, drive.odometry.poses.tolist(), strict=True):
        readings.append((0.0, Transform(START_TIME, "odom", "base_link", tuple(pose))))
        readings.append((0.0, replace(scan, stamp=START_TIME, time_increment=0.0)))
    result = run_pipeline("slam2d", readings)
    assert not result.counts.get("scans_without_odometry")
    assert error(result, drive) < 0.05


def test_the_wall_round_a_corner_is_no_floor():
    building = ring(14, 10, 1)
    drive = Simulation(building, Lidar(rate=6, beams=300, max_range=5), Drive(speed=1.2), 1)
    finder = FloorFinder()
    source = CheckedInput({"correct_faults": False}, Scan)
    for _, reading in drive:
        for located in source.process(reading):
            finder.process(located)
    assert finder.scan_count == 0


def test_a_lidar_turned_across_a_smooth_corridor_is_doubtful_and_sees_no_floor():
    drive = Simulation(
        corridor(30, 3.0), Lidar(rate=6, beams=300, max_range=5), Drive(speed=1.2), 2
    )
    result = mapped(faults.turned(list(drive), math.pi / 2))
    assert [one.code for one in result.findings] == ["odometry_conflict"]
    assert result.verdict == "doubtful"
