"""When the localiser believes a place in a Nav2 map or a plan, and what it then publishes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from graph_runs import OFFICE, exact_plan
from helpers import map_report
from lidar_views import view
from warehouse_runs import BARE_WALLS, WALLS, graph_of, poses_through

from slam_nodes.io.nav2_map import write_map
from slam_nodes.io.plans.reader import read_plan
from slam_nodes.io.tum import read_trajectory
from slam_nodes.localization.map_tracker import MapTracker
from slam_nodes.pipelines.redrawing import grid_of
from slam_nodes.simulation.buildings import box
from slam_nodes.simulation.warehouse import ROUND_TRIP


@pytest.fixture(scope="module")
def nav2_map(tmp_path_factory):
    @cache
    def made(has_pallets):
        path = tmp_path_factory.mktemp("maps") / "map.yaml"
        graph = graph_of(WALLS if has_pallets else BARE_WALLS, poses_through(*ROUND_TRIP)[::2])
        write_map(path, grid_of(graph, {}))
        return read_plan(path)

    return made


def tracked(tracker, walls, poses, since=0):
    """The estimates, with a scan each second."""
    sweeps = (
        replace(view(walls, pose, seed=k), stamp=float(k), odom_from_base=pose)
        for k, pose in enumerate(poses, since)
    )
    return [tracker.process(sweep) for sweep in sweeps]


def is_honest(estimate, truth):
    return np.hypot(*(estimate.pose - truth)[:2]) ** 2 < 9 * estimate.covariance[:2, :2].trace()


@pytest.mark.parametrize("is_drawn", [False, True])
def test_a_standing_robot_that_is_given_a_wrong_pose_over_and_over_finds_itself(nav2_map, is_drawn):
    plan, walls = (exact_plan(), OFFICE.walls) if is_drawn else (nav2_map(True), WALLS)
    truth = np.array([16.0, 3.0, 0.3])
    tracker = MapTracker({}, plan)
    for second in range(10):
        if not tracker.localizer.is_sure:  # as Nav2's commander does
            tracker.place(plan, np.array([2.0, 2.0, 0.0]), np.zeros((3, 3)))
        (estimate,) = tracked(tracker, walls, [truth], second)
        assert is_honest(estimate, truth)
    assert tracker.localizer.is_sure
    assert estimate.pose == pytest.approx(truth, abs=0.1)
    assert tracker.localizer.given_conflict > 0.4


def test_no_place_is_sure_while_its_twin_fits_as_well(nav2_map):
    tracker = MapTracker({}, nav2_map(False))
    estimates = tracked(tracker, BARE_WALLS, poses_through((3, 3), (13, 3)))
    assert min(one.covariance[0, 0] for one in estimates) > 100


def test_a_place_that_has_tracked_well_is_not_left_for_one_that_fits_better_now(nav2_map):
    """Along one aisle, today's pallets stand as those of the opposite aisle do on the map."""
    is_restacked = (WALLS[:, :, 0] > 15).all(axis=1) & (WALLS[:, :, 1] < 5.9).all(axis=1)
    turned = np.array([26, 18]) - WALLS
    is_twin = (turned[:, :, 0] > 15).all(axis=1) & (turned[:, :, 1] < 5.9).all(axis=1)
    today = np.concatenate([WALLS[~is_restacked], turned[is_twin]])
    truth = poses_through((3, 3), (23, 3))
    tracker = MapTracker({"start": tuple(truth[0])}, nav2_map(True))
    estimates = tracked(tracker, today, truth)
    assert abs(np.array([one.pose for one in estimates]) - truth).max() < 0.15
    assert tracker.localizer.is_sure


def test_a_robot_on_another_floor_stops_being_sure(nav2_map):
    truth = poses_through((3, 3), (13, 3))
    tracker = MapTracker({"start": tuple(truth[0])}, nav2_map(True))
    assert tracked(tracker, WALLS, truth[:20])[-1].covariance[0, 0] < 0.01
    assert tracked(tracker, box(8, 2, 15, 4.2), truth[20:], 20)[-1].covariance[0, 0] > 100


def errors_and_steps(data, out, log, reference, *words):
    map_report(data / log, out, "--pipeline", "localize", *words)
    path = read_trajectory(out / "trajectory.tum")
    truth = read_trajectory(data / reference)
    expected = [np.interp(path.stamps, truth.stamps, truth.poses[:, axis]) for axis in (0, 1)]
    return np.hypot(*(path.poses[:, :2].T - expected)), np.hypot(*np.diff(path.poses[:, :2].T))


@pytest.mark.parametrize("log", ["wean1", "wean5"])
def test_a_real_corridor_that_repeats_every_six_metres(data, tmp_path, log):
    files = f"wean/{log}.clf.gz", f"wean/{log}.in-map.tum"
    errors, _ = errors_and_steps(data, tmp_path, *files, "--plan", data / "wean/wean.yaml")
    assert errors[-len(errors) // 3 :].max() < 0.7


def test_a_real_rough_plan_that_fits_better_elsewhere_at_times(data, tmp_path):
    plan = "--plan", data / "plans/fr079-layout.png", "--plan-resolution", 0.06
    files = "laser/fr079.clf.gz", "laser/fr079.in-plan.tum"
    errors, steps = errors_and_steps(data, tmp_path, *files, *plan, "--start", 30.3, 13.9, 0)
    assert np.sqrt(np.mean(errors**2)) < 1.0
    assert steps.max() < 0.5
