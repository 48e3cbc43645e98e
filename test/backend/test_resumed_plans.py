"""A floor plan with slam2d, and graphs that go on with their plan, another, or their first."""

import json
from dataclasses import replace

import numpy as np
import pytest
from graph_runs import (
    OFFICE,
    assert_same_arrays,
    exact_plan,
    fed,
    office_drive,
    reopened,
    rough_plan,
)
from helpers import error_of, independent_score, map_report

from slam_nodes.geometry import se2
from slam_nodes.io.graph_file import read_graph
from slam_nodes.io.plans.nav2 import read_map
from slam_nodes.io.recordings.bag_writer import write_bag
from slam_nodes.io.tum import read_trajectory
from slam_nodes.pipelines.prior_map import PriorMap
from slam_nodes.pipelines.slam2d import Slam2d
from slam_nodes.simulation import drawn_plans

pytestmark = pytest.mark.slow

FIRST = office_drive((2.5, 6.6), (9, 6.6), (9, 3), (9, 6.6), (16, 6.6), (7, 6.6))
FIRST_START = (*drawn_plans.misplaced(FIRST.building.route[0]), 0.0)
SECOND = office_drive((9, 3.5), (9, 6.6), (3, 6.6), seed=3)
SECOND_START = (*drawn_plans.misplaced(SECOND.building.route[0]), np.pi / 2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the first drive's bag and plan, and what slam2d makes of them."""
    folder = tmp_path_factory.mktemp("with-plan")
    write_bag(folder / "bag", FIRST)
    drawn_plans.write_drawing(folder / "plan.png", drawn_plans.rough_walls(OFFICE))
    words = "--plan", folder / "plan.png", "--plan-resolution", drawn_plans.PIXEL
    map_report(folder / "bag", folder, *words, "--start", *FIRST_START)
    return folder


@pytest.fixture(scope="module")
def saved(folder):
    return read_graph(folder / "graph.polaris")


def error_in_first_frame(result, folder):
    """The second drive's largest error [m], with the truth laid on the first drive's map."""
    first = read_trajectory(folder / "trajectory.tum").planar()[0]
    map_from_true = se2.compose(first, se2.inverse(FIRST.truth.planar()[0]))
    errors = se2.compose(map_from_true, SECOND.truth.planar()) - result.trajectory.planar()
    return np.hypot(*errors[:, :2].T).max()


def test_slam2d_writes_the_plans_files_and_still_has_loops_and_directions(folder):
    counts = json.loads((folder / "report.json").read_text())["counts"]
    assert counts["loop_closures"] > 3
    assert counts["landmarks"] == 2
    assert counts["wall_links"] > 20
    assert counts["corner_links"] > 3
    names = {"sensor_map.yaml", "corrected_plan.yaml", "corrected_plan.json", "before_after.png"}
    assert names <= {path.name for path in folder.iterdir()}
    path = read_trajectory(folder / "trajectory.tum")
    assert error_of(path, FIRST.truth) < 0.02
    assert path.planar()[0] == pytest.approx(FIRST_START, abs=0.4)


def test_prior_map_is_slam2d_with_a_plan():
    ours, theirs = (
        fed(kind({"start": SECOND_START}, plan=rough_plan()), SECOND).finish()
        for kind in (PriorMap, Slam2d)
    )
    assert np.array_equal(ours.trajectory.poses, theirs.trajectory.poses)
    assert np.array_equal(ours.grid.cells, theirs.grid.cells)
    assert_same_arrays(ours.graph.cues["plan"], theirs.graph.cues["plan"])


@pytest.mark.parametrize(
    ("is_given_again", "start"),
    [(False, ()), (True, SECOND_START), (False, (17.5, 16.0, -1.57)), (True, (16.3, 3.9, 1.57))],
    ids=["no plan", "the plan again", "a start in another wing", "a start in the next room"],
)
def test_a_resumed_prior_map_keeps_its_corrected_plan(folder, saved, is_given_again, start):
    before = saved.cues["plan"]
    pipeline = PriorMap({"start": start}, saved, rough_plan() if is_given_again else None)
    assert np.array_equal(pipeline.with_plan.localizer.corrected.nodes, before["corrected"])
    result = fed(pipeline, SECOND).finish()
    corrections = np.hypot(*(before["corrected"] - before["drawn"]).T)
    changes = np.hypot(*(result.plan.corrected.nodes - before["corrected"]).T)
    assert np.mean(changes) < 0.3 * np.mean(corrections)
    assert error_in_first_frame(result, folder) < 0.1
    assert not any("another plan" in warning for warning in result.warnings)


def test_localising_leaves_graph_and_plan_as_they_are(folder, saved):
    result = fed(PriorMap({"mode": "localization"}, saved), SECOND).finish()
    assert np.array_equal(result.graph.poses, saved.poses)
    assert_same_arrays(result.graph.cues["plan"], saved.cues["plan"])
    assert error_in_first_frame(result, folder) < 0.05


def test_another_plan_replaces_the_saved_one_with_a_warning(saved):
    pipeline = PriorMap({"start": (9, 3.5, np.pi / 2)}, saved, exact_plan())
    result = fed(pipeline, SECOND).finish()
    assert any("another plan" in warning for warning in result.warnings)
    assert np.array_equal(result.graph.cues["plan"]["drawn"], exact_plan().nodes)
    assert error_of(result.trajectory, SECOND.truth, align=False) < 0.1


@pytest.mark.parametrize("mode", ["mapping", "localization"])
def test_a_graph_without_a_plan_is_laid_on_one(tmp_path, mode):
    plain = fed(Slam2d({}), FIRST).finish().graph
    elsewhere = replace(plain, poses=se2.compose(np.array([40, -7, 0.0]), plain.poses))
    settings = {"start": (9, 3.5, np.pi / 2), "mode": mode}
    result = fed(Slam2d(settings, elsewhere, exact_plan()), SECOND).finish()
    assert error_of(result.trajectory, SECOND.truth, align=False) < 0.1
    assert result.graph.poses[0] == pytest.approx(FIRST.truth.planar()[0], abs=0.15)
    assert not result.warnings
    again = Slam2d({}, reopened(result.graph, tmp_path))
    assert np.array_equal(again.with_plan.cue.corrected.nodes, result.plan.corrected.nodes)


def test_orebro_in_its_plan_and_again_from_its_own_graph(data, tmp_path):
    log = data / "laser/orebro.clf.gz"
    reference = data / "laser/orebro.in-plan.tum"
    words = ["--pipeline", "prior_map", "--plan", data / "plans/orebro.jpg"]
    words += ["--plan-resolution", 0.0364, "--start", 44.29, 70.27, -0.90]
    report = map_report(log, tmp_path, *words)
    assert independent_score(data, tmp_path / "trajectory.tum", reference, "--no-align")["m"] < 0.5
    assert report["counts"]["plan_scale"] == pytest.approx(1, abs=0.02)
    walls = json.loads((tmp_path / "corrected_plan.json").read_text())
    assert np.shape(walls["drawn"]) == np.shape(walls["corrected"]) == (len(walls["seen"]), 2, 2)
    both, sensed = (read_map(tmp_path / name)[0].cells for name in ("map.yaml", "sensor_map.yaml"))
    assert (both == 0).sum() > 3 * (sensed == 0).sum()
    assert (tmp_path / "before_after.png").exists()

    again = tmp_path / "again"
    map_report(log, again, *words, "--set", f"map_file_name={tmp_path / 'graph.polaris'}")
    assert independent_score(data, again / "trajectory.tum", reference, "--no-align")["m"] < 0.3
