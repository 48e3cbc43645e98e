"""The auto-complete graph and localize, against simulated truth and real recordings."""

from dataclasses import replace

import numpy as np
import pytest
from graph_runs import OFFICE, fed
from helpers import error_of, refusal
from scipy.spatial import cKDTree

from slam_nodes.backend.assembly import backend_2d
from slam_nodes.backend.cues.plan import PlanCue
from slam_nodes.evaluation.metrics import absolute_errors, rms
from slam_nodes.evaluation.plan_errors import errors_from_truth, with_noisy_edges
from slam_nodes.geometry import se2
from slam_nodes.io.plans.reader import read_plan
from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.maps.grid_walls import wall_points
from slam_nodes.pipelines.localize import Localize
from slam_nodes.pipelines.prior_map import PriorMap
from slam_nodes.sensors.readings import Scan
from slam_nodes.simulation import drawn_plans
from slam_nodes.simulation.robot import Lidar, Simulation

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def drive():
    return Simulation(OFFICE, Lidar(rate=4))


@pytest.fixture(scope="module")
def pictures(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plans")
    drawn_plans.write_drawing(folder / "rough.png", drawn_plans.rough_walls(OFFICE))
    drawn_plans.write_drawing(folder / "exact.png", drawn_plans.fixed_walls(OFFICE))
    return folder


def badly_started(pictures, scale, **settings):
    start = (*(scale * drawn_plans.misplaced(OFFICE.route[0]) + (0.35, -0.36)), 0.0)
    plan = read_plan(pictures / "rough.png", scale * drawn_plans.PIXEL)
    return PriorMap({"start": start, **settings}, plan=plan)


def test_a_rough_plan_is_corrected(pictures, drive):
    scale = 0.95
    result = fed(badly_started(pictures, scale), drive).finish()
    before, after = errors_from_truth(result, drive.truth, OFFICE.walls)
    assert after.max() < 0.1 < 0.2 < rms(before)
    assert error_of(result.trajectory, drive.truth) < 0.03

    # Points picked on the drawing arrive at their true places, as seen from the robot's start.
    goals = np.array([(9.0, 3.0), (20.5, 3.0), (4.5, 17.0), (25.5, 13.0)])
    picked = scale * drawn_plans.misplaced(goals)
    carried = result.plan.drawn.carry(picked, result.plan.corrected)
    plan_from_true = se2.compose(
        result.trajectory.planar()[0], se2.inverse(drive.truth.planar()[0])
    )
    assert abs(carried - se2.apply(plan_from_true, goals)).max() < 0.25
    assert result.plan.drawn.carry_back(carried, result.plan.corrected) == pytest.approx(
        picked, abs=0.01
    )
    missing = se2.apply(plan_from_true, np.add(drawn_plans.MISSING_WALL, drawn_plans.MARGIN))
    assert cKDTree(wall_points(result.grid)).query(missing)[0] < 0.15


@pytest.fixture(scope="module")
def clean(pictures, drive):
    """The back end before any solve with an elastic plan, and the poses once it is refined."""
    backend = fed(badly_started(pictures, 1.05, optimize_online=False), drive).backend
    unrefined = backend_2d({}, backend.saved())
    backend.refine()
    return unrefined, backend.graph.poses


@pytest.mark.parametrize("has_fixes", [True, False], ids=["with the localiser", "by links alone"])
def test_the_plan_undoes_40_percent_noise_between_submaps(clean, has_fixes):
    unrefined, poses = clean
    noisy = with_noisy_edges(unrefined, 0.4, 0)
    if not has_fixes:
        noisy.cue(PlanCue).laid.fixes.clear()
    assert abs(noisy.graph.poses - poses)[:, :2].max() > 3
    noisy.refine()
    errors = se2.between(poses, noisy.graph.poses)
    assert np.hypot(*errors[:, :2].T).max() < 0.45
    assert abs(errors[:, 2]).max() < 0.08


def test_prior_map_needs_no_start(pictures):
    drive = Simulation(replace(OFFICE, route=OFFICE.route[:5]), Lidar(rate=4))
    result = fed(
        PriorMap({}, plan=read_plan(pictures / "exact.png", drawn_plans.PIXEL)), drive
    ).finish()
    assert error_of(result.trajectory, drive.truth, align=False) < 0.1


@pytest.mark.parametrize("kind", [PriorMap, Localize])
def test_a_lidar_that_goes_blind_for_a_while(pictures, kind):
    drive = Simulation(replace(OFFICE, route=OFFICE.route[:2]), Lidar(rate=4))
    readings = [
        (at, replace(one, ranges=one.ranges * np.inf))
        if isinstance(one, Scan) and at < drive.truth.stamps[18]
        else (at, one)
        for at, one in drive
    ]
    plan = read_plan(pictures / "exact.png", drawn_plans.PIXEL)
    result = fed(kind({"start": (2.5, 6.6, 0.0)}, plan=plan), readings).finish()
    assert absolute_errors(result.trajectory, drive.truth, align=False).metres[-1] < 0.2


@pytest.mark.parametrize("start", [(), (20.0, 13.5, 3.0)], ids=["no start", "a wrong start"])
def test_localize_finds_itself(pictures, start):
    drive = Simulation(replace(OFFICE, route=OFFICE.route[:8]), Lidar(rate=4))
    plan = read_plan(pictures / "exact.png", drawn_plans.PIXEL)
    result = fed(Localize({"start": start}, plan), drive).finish()
    errors = absolute_errors(result.trajectory, drive.truth, align=False).metres
    assert errors[len(errors) // 2 :].max() < 0.06


def test_turtlebot4_in_its_nav2_map(data):
    floor = read_plan(data / "plans/mac_1st_floor_9_23.yaml")
    pipeline, points = Localize({"start": (6.4, -8.85, 1.70)}, floor), []
    process = pipeline.tracker.process

    def recorded(sweep):
        estimate = process(sweep)
        points.append(se2.apply(estimate.pose, sweep.points))
        return estimate

    pipeline.tracker.process = recorded
    result = fed(pipeline, open_recording(data / "bags/turtlebot4", RecordingConfig())).finish()
    assert np.mean(cKDTree(wall_points(floor.grid)).query(np.vstack(points))[0] < 0.15) > 0.95
    assert "free_thresh" in result.warnings[0]


def test_mistakes_get_one_line(capsys, short_bag, pictures, tmp_path):
    command = ["map", short_bag, "--out", tmp_path]
    plan = ["--plan", pictures / "exact.png"]
    assert "--pipeline prior_map" in refusal(capsys, *command, *plan, "--pipeline", "line_slam")
    assert "give --plan" in refusal(capsys, *command, "--pipeline", "prior_map")
    assert "give --plan" in refusal(capsys, *command, "--start", 2, 6, 0)
    command += ["--pipeline", "localize"]
    assert "give --plan" in refusal(capsys, *command)
    assert "overwrite" in refusal(capsys, *command, "--plan", tmp_path / "map.yaml")
    command += [*plan, "--plan-resolution", drawn_plans.PIXEL]
    assert "outside the plan" in refusal(capsys, *command, "--start", 500, 300, 0)
    assert "x,y,yaw" in refusal(capsys, *command, "--set", "start=1,2")
