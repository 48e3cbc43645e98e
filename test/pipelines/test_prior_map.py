"""The auto-complete graph and localize, against simulated truth and real recordings."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import error_of, independent_score, map_report, refusal
from scipy.spatial import cKDTree

from slam_nodes.evaluation.metrics import absolute_errors, rms
from slam_nodes.evaluation.plan_errors import errors_from_truth, with_noisy_edges
from slam_nodes.features.ndt_corners import find_corners
from slam_nodes.filters.particles import ParticleFilter
from slam_nodes.geometry import rigid, se2
from slam_nodes.geometry.point_pairs import fit_pairs
from slam_nodes.graph.elastic_plan import ElasticPlan
from slam_nodes.graph.factors.plan import PlanEdge, PointOnWall, PoseInPlan
from slam_nodes.graph.solver.levenberg_marquardt import solve
from slam_nodes.graph.variables import SE2, Euclidean, Variables
from slam_nodes.io.plans.nav2 import read_map
from slam_nodes.io.plans.reader import read_plan
from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.localization.map_tracker import MapTracker
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.grid_walls import wall_points
from slam_nodes.maps.ndt import ndt_map
from slam_nodes.maps.score_field import ScoreField
from slam_nodes.matching.ndt_registration import register
from slam_nodes.matching.submap_search import slide
from slam_nodes.matching.wall_search import shift_walls
from slam_nodes.pipelines.localize import Localize
from slam_nodes.pipelines.prior_map import PriorMap
from slam_nodes.sensors.readings import Scan
from slam_nodes.sensors.sweep import project
from slam_nodes.simulation import drawn_plans
from slam_nodes.simulation.buildings import box
from slam_nodes.simulation.robot import Lidar, Simulation, cast_rays

OFFICE = drawn_plans.office_on_sheet()
ROOM = np.concatenate([box(-4, -3, 5, 3), box(1, 1, 3, 2)])


def view(walls, pose):
    angles = np.arange(720) * np.pi / 360
    ranges = cast_rays(pose + np.outer(angles, [0, 0, 1]), walls, 12.0)
    ranges += np.random.default_rng(0).normal(0, 0.005, len(ranges))
    return project(Scan(0.0, "laser", 0.0, np.pi / 360, 0.0, 0.0, 12.0, ranges), rigid.IDENTITY, 12)


def fed(pipeline, readings):
    for _, reading in readings:
        pipeline.process(reading)
    return pipeline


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
    return PriorMap({"start": start, **settings}, plan)


def test_jacobians_are_the_numerical_ones():
    random, rows = np.random.default_rng(0), np.arange(5)

    def draw(*shape):
        return random.normal(size=(5, *shape))

    plane, line = Euclidean(2), Euclidean(1)
    for factor, manifolds in (
        (PlanEdge(rows, rows, draw(2), draw(2, 2)), (plane, plane, line)),
        (PointOnWall(rows, rows, rows, draw(2), draw()), (SE2, plane, plane)),
        (PoseInPlan(rows, np.c_[rows, rows], draw(3), draw(3, 3)), (SE2, line, plane, plane)),
    ):
        values = [draw(manifold.dimension) for manifold in manifolds]
        residuals, jacobians = factor.linearize(*values)
        for slot, manifold in enumerate(manifolds):
            for axis, step in enumerate(1e-7 * np.eye(manifold.dimension)):
                moved = list(values)
                moved[slot] = manifold.retract(values[slot], np.tile(step, (5, 1)))
                slope = (factor.residuals(*moved) - residuals) / 1e-7
                assert jacobians[slot][..., axis] == pytest.approx(slope, abs=1e-4)


def test_corners_have_the_orientation_and_opening_of_their_free_side():
    corners = find_corners(ndt_map([view(ROOM, np.zeros(3))], np.zeros((1, 3))))
    expected = [(-4, -3, 45, 90), (5, -3, 135, 90), (-4, 3, -45, 90), (1, 1, -135, 270)]
    expected += [(1, 2, 135, 270)]  # the box's other end is seen at too flat an angle
    found = np.column_stack(
        [corners.positions, *np.degrees([corners.orientations, corners.openings])]
    )
    assert len(found) == len(expected)
    for corner in expected:
        assert (abs(found - corner) < (0.05, 0.05, 5, 5)).all(axis=1).any()


def test_a_doorway_has_corners_and_a_shadow_has_none():
    walls = np.concatenate([box(-6, -2, 6, 6), box(-6, 2, -0.5, 2.1), box(0.6, 2, 6, 2.1)])
    walls = np.concatenate([walls, box(-1.2, 0.6, -1.0, 0.8)])
    corners = find_corners(ndt_map([view(walls, np.zeros(3))], np.zeros((1, 3))))
    x, y = corners.positions.T
    on_wall = (abs(y - 2) < 0.2) & (abs(x) < 5)
    assert np.sort(x[on_wall]) == pytest.approx([-0.5, 0.6], abs=0.04)


def test_a_submap_slides_along_a_corridor_unless_it_is_held():
    corridor = FloorPlan(box(-30, -1, 4, 1)[:, 0], np.array([1, 2, 3, 0]))
    cells = ndt_map([view(corridor.segments, np.zeros(3))], np.zeros((1, 3))).cells
    field, slipped = ScoreField(corridor.sample(0.1)[0]), np.array([-0.8, 0.0, 0.0])
    assert slide(field, cells, slipped, np.zeros((2, 2))) == pytest.approx(np.zeros(3), abs=0.11)
    assert slide(field, cells, slipped, np.eye(2) / 0.05**2) == pytest.approx(slipped)


def test_rooms_on_their_neighbours_walls_are_shifted_back():
    """Two rooms are one room too far south, so the northern one fits the wrong walls exactly."""
    nodes = np.concatenate([box(0, 0, 6, 1.3)[:, 0], box(0, 1.5, 6, 2.8)[:, 0]])
    true = FloorPlan(nodes, np.array([1, 2, 3, 0, 5, 6, 7, 4]))
    wrong = true.moved(nodes - (0, 1.5))
    shifts = shift_walls(true, wrong, 1.0, true.sample(0.1)[0])
    assert wrong.nodes + shifts == pytest.approx(nodes, abs=0.15)
    assert not shift_walls(true, true, 1.0, true.sample(0.1)[0]).any()
    assert not shift_walls(true, wrong, 1.0, np.empty((0, 4))).any()


@pytest.mark.parametrize("seed", range(4))
def test_registration_finds_the_true_motion(seed):
    random = np.random.default_rng(seed)
    motion = random.uniform(-0.8, 0.8, 3)
    first, second = (ndt_map([view(ROOM, p)], np.zeros((1, 3))).cells for p in (0 * motion, motion))
    match = register(first, second, motion + random.uniform(-1, 1, 3) * (0.2, 0.2, 0.04))
    assert match.pose == pytest.approx(motion, abs=0.01)


def test_the_cell_score_is_the_papers_and_knows_a_walls_side():
    cell = np.array([[0.0, 0.0, 1.0, 0.0]])
    poses = np.array([(0, 0, 0), (0.3, 0, 0), (0, 5, 0), (0, 0, np.pi)])
    expected = [1, 0.1 + 0.9 * np.exp(-4 * 0.3), 0.1, 0.1]
    assert ScoreField(cell).score(poses, cell) == pytest.approx(expected, abs=0.005)


def test_the_filter_agrees_with_a_kalman_update_across_the_half_turn():
    particles = ParticleFilter(50_000, np.random.default_rng(0))
    particles.scatter(np.array([0, 0, np.pi]), np.diag([1, 1, 0.01]))
    particles.update(-((particles.poses[:, 0] - 1) ** 2) / 2 / 0.25)
    particles.predict(np.zeros(3), np.zeros((3, 3)))
    mean, covariance = particles.estimate()
    assert se2.between(np.array([0.8, 0, np.pi]), mean) == pytest.approx(np.zeros(3), abs=0.02)
    assert covariance.diagonal() == pytest.approx([0.2, 1, 0.01], rel=0.06)


def test_a_partly_seen_wall_is_not_bent():
    """A metre of a 20 m wall is seen at a slant, ten times over."""
    hall = FloorPlan(box(0, 0, 20, 4)[:, 0], np.array([1, 2, 3, 0]))
    points, zeros = np.tile([(1.0, 0.0), (2.0, 0.15)], (10, 1)), np.zeros(20, int)
    glimpses = PointOnWall(zeros, zeros, zeros + 1, points, np.full(20, 20.0))

    def rise(seen):
        plan = ElasticPlan(hall, np.zeros(2), 0.1)
        variables = {"poses": Variables(SE2, np.zeros((1, 3)), [0]), **plan.variables()}
        plan.update(
            solve(variables, [*plan.factors(np.array([seen, 0, 0, 0])), glimpses]).variables
        )
        return plan.corrected.nodes[1, 1] - plan.corrected.nodes[0, 1]

    assert abs(rise(0.05)) < 0.001 < 0.02 < rise(1.0)


def test_two_pairs_give_scale_and_pose():
    pose, sensed = np.array([3.0, -2.0, 2.5]), np.array([(1.0, 1.0), (-4.0, 2.0)])
    scale, found = fit_pairs(se2.apply(pose, sensed) / 1.7, sensed, may_scale=True)
    assert (scale, *found) == pytest.approx((1.7, *pose))


def test_a_rough_plan_is_corrected(pictures, drive):
    scale = 0.95
    result = fed(badly_started(pictures, scale), drive).finish()
    before, after = errors_from_truth(result, drive.truth, OFFICE.walls)
    assert after.max() < 0.1 < 0.2 < rms(before)
    assert error_of(result.trajectory, drive.truth) < 0.03

    # Points picked on the drawing arrive at their true places, as seen from the robot's start.
    goals = np.array([(9.0, 3.0), (20.5, 3.0), (4.5, 17.0), (25.5, 13.0)])
    picked = scale * drawn_plans.misplaced(goals)
    carried = result.drawn.carry(picked, result.corrected)
    plan_from_true = se2.compose(
        result.trajectory.planar()[0], se2.inverse(drive.truth.planar()[0])
    )
    assert abs(carried - se2.apply(plan_from_true, goals)).max() < 0.25
    assert result.drawn.carry_back(carried, result.corrected) == pytest.approx(picked, abs=0.01)
    missing = se2.apply(plan_from_true, np.add(drawn_plans.MISSING_WALL, drawn_plans.MARGIN))
    assert cKDTree(wall_points(result.grid)).query(missing)[0] < 0.15


def test_the_plan_undoes_40_percent_noise_between_submaps(pictures, drive):
    clean = fed(badly_started(pictures, 1.05, optimize_online=False), drive).backend
    noisy = with_noisy_edges(clean, 0.4, 0)
    assert abs(noisy.graph.poses - clean.graph.poses)[:, :2].max() > 3
    clean.refine()
    noisy.refine()
    errors = se2.between(clean.graph.poses, noisy.graph.poses)
    assert np.hypot(*errors[:, :2].T).max() < 0.45
    assert abs(errors[:, 2]).max() < 0.08


def test_prior_map_needs_no_start(pictures):
    drive = Simulation(replace(OFFICE, route=OFFICE.route[:5]), Lidar(rate=4))
    result = fed(PriorMap({}, read_plan(pictures / "exact.png", drawn_plans.PIXEL)), drive).finish()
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
    result = fed(kind({"start": (2.5, 6.6, 0.0)}, plan), readings).finish()
    assert absolute_errors(result.trajectory, drive.truth, align=False).metres[-1] < 0.2


def test_orebro_in_its_plan(data, tmp_path):
    words = ["--pipeline", "prior_map", "--plan", data / "plans/orebro.jpg"]
    words += ["--plan-resolution", 0.0364, "--start", 44.29, 70.27, -0.90]
    report = map_report(data / "laser/orebro.clf.gz", tmp_path, *words)
    reference = data / "laser/orebro.in-plan.tum"
    assert independent_score(data, tmp_path / "trajectory.tum", reference, "--no-align")["m"] < 0.5
    assert report["counts"]["plan_scale"] == pytest.approx(1, abs=0.02)
    walls = json.loads((tmp_path / "corrected_plan.json").read_text())
    assert np.shape(walls["drawn"]) == np.shape(walls["corrected"]) == (len(walls["seen"]), 2, 2)
    both, sensed = (read_map(tmp_path / name)[0].cells for name in ("map.yaml", "sensor_map.yaml"))
    assert (both == 0).sum() > 3 * (sensed == 0).sum()
    assert (tmp_path / "before_after.png").exists()


@pytest.mark.parametrize("start", [(), (20.0, 13.5, 3.0)], ids=["no start", "a wrong start"])
def test_localize_finds_itself(pictures, start):
    drive = Simulation(replace(OFFICE, route=OFFICE.route[:8]), Lidar(rate=4))
    plan = read_plan(pictures / "exact.png", drawn_plans.PIXEL)
    result = fed(Localize({"start": start}, plan), drive).finish()
    errors = absolute_errors(result.trajectory, drive.truth, align=False).metres
    assert errors[len(errors) // 2 :].max() < 0.06


def test_localize_recovers_when_carried_away(pictures):
    plan = read_plan(pictures / "exact.png", drawn_plans.PIXEL)
    tracker = MapTracker({"start": (3.0, 6.6, 0.0)}, plan)
    for step in range(120):  # the wheels know nothing of the flight after step 20
        odometry = np.array([0.15 * step, 0.0, 0.0])
        pose = se2.compose(np.array([3, 6.6, 0] if step < 20 else [27, 13.4, np.pi]), odometry)
        sweep = replace(view(OFFICE.walls, pose), stamp=0.2 * step, odom_from_base=odometry)
        error = se2.between(pose, tracker.process(sweep).pose)
        assert 20 <= step < 110 or abs(error).max() < 0.06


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
    assert "--pipeline prior_map" in refusal(capsys, *command, *plan)
    command += ["--pipeline", "localize"]
    assert "give --plan" in refusal(capsys, *command)
    assert "no scale" in refusal(capsys, *command, *plan)
    assert "overwrite" in refusal(capsys, *command, "--plan", tmp_path / "map.yaml")
    command += [*plan, "--plan-resolution", drawn_plans.PIXEL]
    assert "outside the plan" in refusal(capsys, *command, "--start", 500, 300, 0)
    assert "x,y,yaw" in refusal(capsys, *command, "--set", "start=1,2")
