"""The pipeline line_slam, against simulated truth and on the slow recordings."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import cli, error_of, map_report, run_pipeline
from scipy.stats import chi2
from slow_room import ROOM, ROUTE, WALLS, changed

from slam_nodes.evaluation.line_metrics import match_lines
from slam_nodes.filters import line_filter, pose_trail
from slam_nodes.geometry import rigid, se2
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.io.line_map_file import read_line_map
from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.io.tum import read_trajectory
from slam_nodes.maps.line_map import LineMap
from slam_nodes.sensors.readings import Cloud, Scan
from slam_nodes.simulation.buildings import Building, distance_to_segments, polyline
from slam_nodes.simulation.robot import START_TIME, Drive, Simulation
from slam_nodes.simulation.streets import RadarDrive, slow_lidar_drive, true_lines


def run(readings, **settings):
    return run_pipeline("line_slam", readings, **{"resolution": 0.5, **settings})


def sparse_error(trajectory, reference):
    """At the slow sweeps' stamps, which fall between those of the reference."""
    poses = [np.interp(trajectory.stamps, reference.stamps, axis) for axis in reference.planar().T]
    return error_of(trajectory, Trajectory.from_planar(trajectory.stamps, np.transpose(poses)))


def check_room(result, tolerance=0.04):
    positions = ROOM.pose_at(result.trajectory.stamps - START_TIME)[:, :2]
    assert np.hypot(*(result.trajectory.poses[:, :2] - positions).T).max() < 3 * tolerance
    assert len(result.lines) == len(WALLS)
    figures = match_lines(result.lines, LineMap.exact(WALLS), 3 * tolerance).figures()
    assert figures["overlap_truth"] > 0.9
    assert figures["matched"] == len(WALLS)


def as_parts(scan, beams=10):
    return [
        replace(
            scan,
            stamp=scan.stamp + k * scan.time_increment,
            angle_min=scan.angle_min + k * scan.angle_increment,
            ranges=scan.ranges[k : k + beams],
        )
        for k in range(0, len(scan.ranges), beams)
    ]


def by_scan_time(scan):
    return [replace(scan, time_increment=0.0, scan_time=1.0)]


def listed_backwards(scan):
    last = scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1)
    step = -scan.angle_increment
    return [replace(scan, angle_min=last, angle_increment=step, ranges=scan.ranges[::-1])]


def as_cloud(scan):
    """In no order, with a false return behind every fifth."""
    beams = np.flatnonzero(np.isfinite(scan.ranges))
    random = np.random.default_rng(0)
    ranges = np.append(
        scan.ranges[beams], scan.ranges[beams[::5]] + random.uniform(1, 9, len(beams[::5]))
    )
    beams, order = np.append(beams, beams[::5]), random.permutation(len(ranges))
    angles = scan.angle_min + beams * scan.angle_increment
    points = ranges[:, None] * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return [Cloud(scan.stamp, scan.frame, points[order], beams[order] * scan.time_increment)]


FORMS = {
    "whole": lambda scan: [scan],
    "scan_time": by_scan_time,
    "parts": as_parts,
    "quarters": lambda scan: as_parts(scan, 90),
    "parts with the turn's scan_time": lambda s: [by_scan_time(p)[0] for p in as_parts(s)],
    "negative time_increment": lambda s: [
        replace(listed_backwards(s)[0], stamp=s.stamp + s.span[1], time_increment=-s.time_increment)
    ],
    "cloud": as_cloud,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_every_form_of_input_gives_the_room(form):
    readings = list(changed(FORMS[form]))
    result = run(readings, resolution=0.1)
    check_room(result)
    stamps = [reading.stamp for _, reading in readings if isinstance(reading, Scan | Cloud)]
    assert result.trajectory.stamps.tolist() == stamps
    assert not result.warnings
    if form != "cloud":
        cells = (np.argwhere(result.grid.cells == 100)[:, ::-1] + 0.5) * 0.1 + result.grid.origin
        assert len(cells) > 400
        assert np.mean(distance_to_segments(cells, WALLS) < 0.15) > 0.98


def test_either_direction_of_turn():
    check_room(run(changed(listed_backwards), last_beam_first=True))

    def mirrored(reading):
        if isinstance(reading, Scan):
            return replace(reading, angle_min=np.pi, angle_increment=-reading.angle_increment)
        x, y, yaw = rigid.to_planar(reading.parent_from_child)
        return replace(reading, parent_from_child=rigid.from_planar(x, -y, -yaw))

    result = run((arrival, mirrored(reading)) for arrival, reading in ROOM)
    result.trajectory.poses[:, 1] *= -1
    result.lines.segments[..., 1] *= -1
    check_room(result)


def test_it_runs_on_constant_velocity_alone():
    result = run(
        pair for pair in ROOM if isinstance(pair[1], Scan) or getattr(pair[1], "static", False)
    )
    assert error_of(result.trajectory, ROOM.truth) < 0.1
    assert "no odometry" in result.warnings[0]


@pytest.mark.parametrize("fault", ["late", "jump", "far"])
def test_faulty_odometry(fault):
    def spoiled(reading):
        if isinstance(reading, Scan) or getattr(reading, "static", False):
            return reading
        if fault == "late":
            return replace(reading, stamp=reading.stamp + 0.1)
        if fault == "jump" and reading.stamp < START_TIME + 4.01:
            return reading
        far = rigid.from_planar(5e5, 5e6, 1.0)
        return replace(reading, parent_from_child=rigid.compose(far, reading.parent_from_child))

    result = run((arrival, spoiled(reading)) for arrival, reading in ROOM)
    assert error_of(result.trajectory, ROOM.truth) < 0.05
    assert len(result.lines) == len(WALLS)


def test_a_wall_that_is_taken_away_leaves_the_map():
    screen = polyline((3.5, 3), (3.5, 5))
    before = Simulation(Building(np.concatenate([WALLS, screen]), ROUTE), ROOM.lidar, Drive(1.2))
    early = [pair for pair in before if pair[0] < START_TIME + 2]
    assert len(match_lines(run(early).lines, LineMap.exact(screen), 0.2).pairs) == 1
    check_room(run(early + [pair for pair in ROOM if pair[0] >= START_TIME + 2]))


@pytest.mark.parametrize("seed", range(3))
def test_odd_scans_leave_everything_finite(seed):
    random = np.random.default_rng(seed)
    oddities = [
        lambda s: replace(s, ranges=np.full(360, random.choice([np.nan, np.inf, 0, 2]))),
        lambda s: replace(s, ranges=random.uniform(0, 12, 5000), angle_increment=1e-4),
        lambda s: replace(s, ranges=s.ranges[:2]),
        lambda s: replace(s, time_increment=random.choice([0, np.nan, 1e9, 1e-12])),
        lambda s: replace(s, stamp=s.stamp + random.choice([-100, -1, 0.5])),
        lambda s: replace(s, angle_increment=3.0),
        lambda s: Cloud(s.stamp, s.frame, np.ones((9, 3)), np.zeros(9)),
        lambda s: Cloud(s.stamp, s.frame, random.normal(0, 90, (9, 3))),
    ]
    result = run(changed(lambda scan: [scan, oddities[random.integers(len(oddities))](scan)]))
    assert len(result.trajectory.stamps) == 2 * len(ROOM.truth.stamps)
    assert np.isfinite(result.trajectory.poses).all()
    assert np.isfinite(result.lines.segments).all()
    assert (np.linalg.eigvalsh(result.lines.covariances) > 0).all()


def test_it_warns_where_it_sees_no_walls():
    result = run(changed(lambda scan: [replace(scan, ranges=np.full(360, np.inf))]))
    assert "Few straight walls" in result.warnings[0]


@pytest.mark.parametrize(("make", "limit"), [(slow_lidar_drive, 0.5), (RadarDrive, 1.0)])
@pytest.mark.slow
def test_streets(make, limit):
    drives, nees, scores = [make(seed) for seed in range(3)], [], []
    for drive in drives:
        result, plain = run(drive), run(drive, compensate_motion=False)
        assert (
            error_of(result.trajectory, drive.truth) < limit < error_of(drive.odometry, drive.truth)
        )
        errors = se2.between(np.array([e.pose for e in result.estimates]), drive.truth.planar())
        information = np.linalg.inv([e.covariance for e in result.estimates])
        nees.append(np.einsum("ni,nij,nj->n", errors, information, errors).mean())
        truth = true_lines(drive)
        scores.append(
            [match_lines(r.lines, truth, 10).figures()["score_d"] for r in (result, plain)]
        )
    assert chi2.ppf(0.025, 9) < sum(nees) < chi2.ppf(0.975, 9)
    with_compensation, without = np.sum(scores, axis=0)
    assert with_compensation < 0.44 * without


def test_the_filter_stays_small_while_the_map_grows(monkeypatch):
    for name, limit in (("NEAR_LINES", 25), ("CORRELATED_LINES", 40), ("MAX_ACTIVE_STATES", 130)):
        monkeypatch.setattr(line_filter, name, limit)
    monkeypatch.setattr(pose_trail, "MAX_WAYPOINTS", 10)
    sizes, refocus = [], line_filter.LineFilter.refocus

    def watched(self, pinned):
        refocus(self, pinned)
        sizes.append(self._state.active_count + len(self._state._resting))

    monkeypatch.setattr(line_filter.LineFilter, "refocus", watched)
    drive = RadarDrive()
    result = run(drive)
    assert max(sizes) < 240 < 3 * len(result.lines)
    assert error_of(result.trajectory, drive.truth) < 1.0
    assert match_lines(result.lines, true_lines(drive), 3).figures()["unmatched_share"] < 0.2


@pytest.mark.parametrize(("pipeline", "limit"), [("line_slam", 0.30), ("slam2d", 0.15)])
def test_stage_slow(data, tmp_path, pipeline, limit):
    map_report(data / "bags" / "stage-slow", tmp_path, "--pipeline", pipeline)
    truth = read_trajectory(data / "bags" / "stage.truth.tum")
    assert sparse_error(read_trajectory(tmp_path / "trajectory.tum"), truth) < limit


def test_pioneer_slow_agrees_with_the_full_rate_bag(data):
    full = run_pipeline("slam2d", open_recording(data / "bags" / "pioneer", RecordingConfig()))
    slow = run(open_recording(data / "bags" / "pioneer-slow", RecordingConfig()), resolution=0.05)
    assert sparse_error(slow.trajectory, full.trajectory) < 0.30
    walls = [(grid.cells == 100).sum() for grid in (slow.grid, full.grid)]
    assert 0.7 < walls[0] / walls[1] < 1.3  # doubled walls would take twice the cells


def test_the_demo_writes_a_line_map_that_eval_takes(tmp_path, capsys):
    assert cli("demo", "--pipeline", "line_slam", "--out", tmp_path) == 0
    assert len(read_line_map(tmp_path / "lines.json")) > 80
    assert {"lines.png", "matching.png", "map.pgm"} <= {path.name for path in tmp_path.iterdir()}
    assert cli("eval", tmp_path / "lines.json", tmp_path / "truth.json") == 0
    assert "score_m" in capsys.readouterr().out
