"""dl_slam_2d, against simulated truth and on real logs."""

import pytest
from helpers import error_of, independent_score, map_report, run_pipeline

from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.io.tum import read_relations
from slam_nodes.simulation.buildings import office, rotunda
from slam_nodes.simulation.robot import Simulation

NO_DIRECTIONS = "no distinguishable directions"


@pytest.mark.slow
def test_simulated_office():
    simulation = Simulation(office())
    result = run_pipeline("dl_slam_2d", simulation)
    assert error_of(result.trajectory, simulation.truth) < 0.12
    assert error_of(simulation.odometry, simulation.truth) > 1
    assert len(result.directions) == 2
    assert {finding.code for finding in result.findings} <= {"position_unmeasured"}


def test_a_short_drive_along_a_bent_wall_is_noticed(data):
    recording = open_recording(data / "bags" / "turtlebot4", RecordingConfig())
    assert NO_DIRECTIONS in run_pipeline("dl_slam_2d", recording).warnings[0]


def test_a_round_building_is_noticed():
    assert NO_DIRECTIONS in run_pipeline("dl_slam_2d", Simulation(rotunda())).warnings[0]


@pytest.mark.parametrize(
    ("log", "metres", "degrees"),
    [("aces", 0.094, 0.63), ("fr079", 0.263, 1.41), ("killian", 0.141, 0.68)],  # the paper's
)
def test_real_logs(data, log, metres, degrees):
    from slam_nodes.evaluation.metrics import relation_errors

    recording = open_recording(data / "laser" / f"{log}.clf.gz", RecordingConfig())
    result = run_pipeline("dl_slam_2d", recording)
    errors = relation_errors(result.trajectory, read_relations(data / "laser" / f"{log}.relations"))
    assert errors.coverage > 0.99
    assert errors.metres.mean() <= metres
    assert errors.degrees.mean() <= degrees
    # It corrects no position, so on such long drives the walls are doubled, and it says so.
    assert {finding.code for finding in result.findings} == {"map_conflict", "position_unmeasured"}
    assert any("repaired" in warning for warning in recording.warnings) == (log == "fr079")


def test_the_report_says_that_intel_has_no_directions(data, tmp_path):
    report = map_report(data / "laser" / "intel.clf.gz", tmp_path, "--pipeline", "dl_slam_2d")
    assert NO_DIRECTIONS in report["warnings"][0]
    # Every scan has its row, also those whose stamps step back.
    assert report["counts"]["scans"] == 13631
    independent_score(data, tmp_path / "trajectory.tum", data / "laser" / "intel.relations")
