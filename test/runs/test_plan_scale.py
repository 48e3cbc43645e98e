"""A run finds its plan's scale and its start from the drive, or says that it cannot."""

import numpy as np
import pytest
from helpers import map_report, refusal

from slam_nodes.io.tum import read_trajectory
from slam_nodes.runs.simulated import recorded
from slam_nodes.simulation.buildings import Building, box, polyline
from slam_nodes.simulation.drawn_plans import PIXEL, write_drawing
from slam_nodes.simulation.robot import Lidar, Simulation

pytestmark = pytest.mark.slow

SHELL = polyline((1, 1), (13, 1), (13, 5), (9, 5), (9, 8), (1, 8), (1, 1))
WALLS = np.concatenate([SHELL, box(4, 1, 4.2, 3), box(5.5, 5.5, 7, 8)])
DRIVE = Simulation(Building(WALLS, np.array([(2.5, 6.0), (3, 4.2), (10, 3)])), Lidar(rate=5))


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    with recorded(DRIVE, DRIVE.truth, tmp_path_factory.mktemp("drive"), None) as source:
        yield source


def test_a_wrong_scale_is_corrected(bag, tmp_path):
    write_drawing(tmp_path / "plan.png", WALLS)
    words = ["--plan", tmp_path / "plan.png", "--plan-resolution", 0.55 * PIXEL]
    report = map_report(bag, tmp_path / "out", *words)
    assert report["settings"]["plan_resolution"] == pytest.approx(PIXEL, rel=0.01)
    assert [(one["code"], one["corrected"]) for one in report["findings"]] == [("plan_scale", True)]
    path = read_trajectory(tmp_path / "out/trajectory.tum").planar()
    assert abs(path - DRIVE.truth.planar())[:, :2].max() < 0.15


def test_a_plan_that_fits_twice_needs_a_start(bag, tmp_path, capsys):
    write_drawing(tmp_path / "plan.png", np.concatenate([WALLS, WALLS + np.array([14, 0])]))
    words = ["--plan", tmp_path / "plan.png"]
    assert "several places" in refusal(capsys, "map", bag, "--out", tmp_path / "out", *words)
    report = map_report(bag, tmp_path / "out", *words, "--start", 16, 6.5, -1.2)
    assert report["settings"]["plan_resolution"] == pytest.approx(PIXEL, rel=0.01)
    assert report["settings"]["start"][:2] == pytest.approx((16.5, 6), abs=0.15)


def test_another_buildings_plan_is_not_scaled_to_fit(bag, tmp_path, capsys):
    write_drawing(tmp_path / "plan.png", polyline((1, 1), (12, 2), (5, 9), (1, 1)))
    words = ["map", bag, "--out", tmp_path / "out", "--plan", tmp_path / "plan.png"]
    assert "cannot be found from the drive" in refusal(capsys, *words)


def test_a_doubtful_reading_reaches_the_verdict(bag, tmp_path):
    write_drawing(tmp_path / "plan.png", np.delete(WALLS, [1, 4, 5], axis=0))
    words = ["--plan", tmp_path / "plan.png", "--plan-resolution", PIXEL, "--pipeline", "localize"]
    report = map_report(bag, tmp_path / "out", *words, "--start", *DRIVE.truth.planar()[0])
    assert [finding["code"] for finding in report["findings"]] == ["plan_no_rooms"]
    assert report["verdict"] != "good"
