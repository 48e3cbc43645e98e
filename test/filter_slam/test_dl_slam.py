import math

import numpy as np
import pytest
from helpers import error_of, independent_score, map_report, run_pipeline
from scipy.stats import chi2

from slam_nodes.features.directions import Directions, dominant_directions
from slam_nodes.features.lines import LineConfig, extract_lines
from slam_nodes.filters.direction_association import Candidates
from slam_nodes.filters.direction_filter import DirectionFilter
from slam_nodes.frontend.dlmark_detector import DetectorConfig, DlmarkDetector
from slam_nodes.geometry import se2
from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.io.tum import read_relations
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.simulation.buildings import office, rotunda
from slam_nodes.simulation.robot import Simulation

NO_DIRECTIONS = "no distinguishable directions"


def sweep_of(bearings, ranges):
    points = ranges[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
    return Sweep(0.0, points, np.zeros_like(points), len(points))


def test_line_variance_matches_the_scatter_of_many_fits():
    random, bearings = np.random.default_rng(0), np.linspace(-0.2, 0.9, 60)
    errors = []
    for _ in range(400):
        true_bearings = bearings + random.normal(0, math.radians(0.1), 60)
        ranges = 3 / np.cos(true_bearings - 0.2) + random.normal(0, 0.01, 60)
        lines = extract_lines(sweep_of(bearings, ranges), LineConfig(split_distance=0.2))
        errors.append(se2.wrap_direction(lines.angles[0] - 0.2) ** 2 / lines.variances[0])
    assert chi2.ppf(0.001, 400) < sum(errors) < chi2.ppf(0.999, 400)


def test_corners_and_gaps_split_lines():
    bearings = np.linspace(-0.5, 1.5, 200)
    ranges = np.minimum(3 / np.cos(bearings), 3 / np.maximum(np.sin(bearings), 1e-9))
    ranges[:30] *= 2
    lines = extract_lines(sweep_of(bearings, ranges), LineConfig())
    assert sorted(np.round(abs(np.sin(lines.angles)), 2)) == [0, 0, 1]


def test_a_curved_wall_gives_no_direction():
    bearings = np.linspace(-0.6, 0.6, 300)
    curved, straight = (
        sweep_of(bearings, np.full(300, 15.0)),
        sweep_of(bearings, 15 / np.cos(bearings)),
    )
    detector = DlmarkDetector(DetectorConfig())
    assert extract_lines(curved, LineConfig()).lengths.max() > 2  # long enough to count
    assert len(detector.process(curved).weights) == 0
    assert len(detector.process(straight).weights) == 1


@pytest.mark.parametrize("dimension", [2, 3, 5])
def test_filter_step_by_hand_in_any_dimension(dimension):
    def unit(degrees):
        return np.pad(
            [np.cos(np.radians(degrees)), np.sin(np.radians(degrees))], (0, dimension - 2)
        )

    normals = np.array([unit(1), unit(177), unit(90), unit(45)])
    weights = np.array([3.0, 1.0, 2.5, 1.9])
    covariances = np.array([np.eye(dimension)] * 4) * 1e-4
    found = dominant_directions(Directions(0.0, normals, covariances, weights), 0.09, 2.0)
    assert found.weights.tolist() == [4.0, 2.5]
    assert np.allclose(abs(found.normals), [unit(0), unit(90)], atol=1e-4)
    assert found.covariances[0, 1, 1] == pytest.approx((9 + 1) / 16 * 1e-4, rel=0.01)


def test_filter_is_consistent():
    random, walls, total, runs = np.random.default_rng(1), np.array([0.3, 1.5]), 0.0, 200
    for _ in range(runs):
        heading, estimator = 0.0, DirectionFilter(0.0)
        for step in range(20):
            heading += 0.4
            estimator.predict(0.4 + random.normal(0, 0.05), 0.05**2)
            landmark = step // 3 % 2
            seen = walls[landmark] - heading + random.normal(0, 0.01) + np.pi * random.integers(2)
            if landmark < len(estimator.directions):
                estimator.update(landmark, seen, 0.01**2)
            else:
                estimator.augment(seen, 0.01**2)
        error = se2.wrap_direction(estimator.state - [heading, *walls])
        total += error @ np.linalg.solve(estimator.covariance, error)
    assert chi2.ppf(0.001, 3 * runs) < total < chi2.ppf(0.999, 3 * runs)


def test_only_a_direction_that_lasts_is_confirmed():
    def confirmed(angles, stride):
        candidates = Candidates()
        return any(candidates.advance(stride) or candidates.confirms(angle) for angle in angles)

    assert confirmed(np.zeros(60), 0.1)
    assert confirmed(np.zeros(6), 2.0)  # views far apart
    assert not confirmed(np.zeros(60), 0.0)  # seen from one spot
    assert not confirmed(np.arange(60) / 50, 0.1)  # a curve's tangent


def test_simulated_office():
    simulation = Simulation(office())
    result = run_pipeline("dl_slam_2d", simulation)
    assert error_of(result.trajectory, simulation.truth) < 0.12
    assert error_of(simulation.odometry, simulation.truth) > 1
    assert len(result.directions) == 2
    assert not result.warnings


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
    assert not result.warnings
    assert any("repaired" in warning for warning in recording.warnings) == (log == "fr079")


def test_the_report_says_that_intel_has_no_directions(data, tmp_path):
    report = map_report(data / "laser" / "intel.clf.gz", tmp_path, "--pipeline", "dl_slam_2d")
    assert NO_DIRECTIONS in report["warnings"][0]
    # Every scan has its row, also those whose stamps step back.
    assert report["counts"]["scans"] == 13631
    independent_score(data, tmp_path / "trajectory.tum", data / "laser" / "intel.relations")
