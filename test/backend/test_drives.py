"""Drives are tied where they belong, untied from look-alike places, or kept apart."""

from dataclasses import replace

import numpy as np
import pytest
from graph_runs import assert_same_arrays
from helpers import run_pipeline
from warehouse_runs import (
    BARE_WALLS,
    TODAY,
    TOMORROW,
    WALLS,
    drive,
    fed,
    graph_of,
    poses_through,
    resumed,
    west_graph,
    worst_error,
)

from slam_nodes.backend.assembly import backend_2d
from slam_nodes.diagnosis.drives import drive_findings
from slam_nodes.geometry import se2
from slam_nodes.graph.pose_graph import Constraint
from slam_nodes.simulation import faults
from slam_nodes.simulation.buildings import box, office, rotunda
from slam_nodes.simulation.robot import Drive, Lidar, Simulation
from slam_nodes.simulation.warehouse import WEST, warehouse

FROM_THE_EAST = poses_through((23, 11), (23, 3), (13, 3), (13, 11))


def codes(backend):
    return [finding.code for finding in drive_findings(backend.log)]


def test_offline_the_whole_drive_decides_against_the_half_turned_place():
    backend = resumed(west_graph(), drive(WALLS, FROM_THE_EAST))
    assert worst_error(backend, FROM_THE_EAST) < 0.05
    assert not codes(backend)


def test_a_given_start_is_believed_where_nothing_is_mapped_and_made_exact_later():
    start = FROM_THE_EAST[0] + (0.4, -0.3, 0.03)
    keyframes = drive(WALLS, FROM_THE_EAST)
    backend = fed(backend_2d({"map_start_pose": tuple(start)}, west_graph()), keyframes[:2])
    assert backend.keyframe_poses()[0] == pytest.approx(start, abs=1e-6)
    fed(backend, keyframes[2:]).refine()
    assert worst_error(backend, FROM_THE_EAST) < 0.05
    assert not backend.log.untied


@pytest.mark.parametrize("is_offline", [True, False])
def test_a_start_that_the_scans_contradict_is_overruled_with_a_finding(is_offline):
    truth = poses_through((3, 3), (13, 3), (13, 9))
    settings = {"map_start_pose": (3.0, 9.0, 0.0)}
    backend = fed(backend_2d(settings, west_graph(), is_offline=is_offline), drive(WALLS, truth))
    backend.conclude()
    assert worst_error(backend, truth) < 0.05
    assert codes(backend) == ["start_contradicted"]


def test_a_look_alike_is_untied_and_leaves_the_old_map_as_it_was():
    saved = graph_of(BARE_WALLS, poses_through(*WEST))
    keyframes = drive(BARE_WALLS, FROM_THE_EAST)
    backend = fed(backend_2d({}, saved), keyframes[:15])
    assert backend.pose[:2] == pytest.approx((26, 18) - FROM_THE_EAST[14, :2], abs=0.05)
    assert len(backend.graph) > len(saved.poses)

    fed(backend, keyframes[15:])  # into the middle aisle, where the true place shows as well
    assert backend.pose is None
    after = backend.saved()
    assert np.array_equal(after.poses, saved.poses)
    assert np.array_equal(after.edges.ends, saved.edges.ends)
    assert all(
        np.array_equal(a.ends, b.ends) for a, b in zip(after.sweeps, saved.sweeps, strict=True)
    )
    assert_same_arrays(after.cues["directions"], saved.cues["directions"])
    assert [len(part.poses) for part in backend.unplaced()] == [len(keyframes)]

    backend.place_robot(FROM_THE_EAST[-1] + (0.3, 0.2, -0.1))
    backend.refine()
    assert worst_error(backend, FROM_THE_EAST) < 0.05


def test_evidence_that_an_untied_drive_had_used_is_used_again():
    saved = graph_of(BARE_WALLS, poses_through(*WEST))
    backend = fed(backend_2d({}, saved), drive(BARE_WALLS, FROM_THE_EAST)[:15])
    backend.constrain(Constraint(2, 3, np.array([0.4, 0.0, 0.0]), 7 * np.eye(3)))
    backend.place_robot(FROM_THE_EAST[14])
    assert backend.log.untied == 1
    edges = backend.graph.edges()
    ours = edges.ends[edges.information[:, 0, 0] == 7] - len(saved.poses)
    assert ours.tolist() == [[2, 3]]


def test_a_drive_that_fits_nowhere_is_kept_as_a_map_of_its_own():
    truth = poses_through((7.4, -3.6), (7.4, 3.6))
    backend = resumed(west_graph(), drive(rotunda().walls, truth))
    assert np.array_equal(backend.graph.poses, west_graph().poses)
    (part,) = backend.log.parts
    assert part.keyframe_poses == pytest.approx(se2.between(truth[0], truth), abs=0.02)
    assert codes(backend) == ["drive_unplaced"]


def test_a_front_end_that_comes_back_elsewhere_is_not_tied_at_the_look_alike():
    """Its last pose is the half-turned twin of the place where it comes back."""
    before = poses_through((13, 15), (13, 3), (3, 3), (3, 15), (8, 15))
    after = poses_through((18.4, 3), (13, 3), (13, 12))
    backend = fed(backend_2d({}), drive(WALLS, before))
    old = backend.saved()
    backend.restart_front_end()
    fed(backend, drive(WALLS, after))
    assert worst_error(backend, se2.between(before[0], np.concatenate([before, after]))) < 0.05
    assert backend.graph.poses[: len(before)] == pytest.approx(old.poses, abs=0.02)


def test_a_crowd_round_the_robot_for_a_moment_breaks_nothing():
    truth = poses_through((3, 3), (13, 3))
    keyframes = drive(WALLS, truth)
    crowded = drive(np.concatenate([WALLS, box(7.5, 1.6, 11, 4.4)]), truth)
    backend = fed(backend_2d({}), keyframes[:15] + crowded[15:17])
    assert backend.pose is None
    assert len(backend.graph) == 15
    fed(backend, keyframes[17:])
    assert backend.graph.drives.tolist() == [0] * len(truth)


def test_after_a_break_a_place_that_fits_only_roughly_is_not_believed():
    """The robot is carried to another floor, which is laid out alike and stocked otherwise."""
    truth = poses_through((3, 3), (19, 3))
    elsewhere = drive(warehouse(TOMORROW).walls, truth, first=len(truth))
    backend = fed(backend_2d({}, is_offline=True), drive(WALLS, truth))
    last = se2.between(truth[0], truth[-1])
    fed(backend, [replace(one, pose=se2.compose(last, one.pose)) for one in elsewhere]).conclude()
    assert codes(backend) == ["drive_unplaced"]


def test_a_robot_that_is_picked_up_at_the_end_keeps_its_poses_and_spares_the_map():
    truth = poses_through((3, 3), (13, 3))
    # Held at a slant, the lidar looks over the pallets on one side, and sees who carries it.
    is_overlooked = abs(WALLS[:, :, 1] - 0.8).max(axis=1) < 0.5
    lifted = drive(np.concatenate([WALLS[~is_overlooked], box(10, 3.7, 12.5, 4.0)]), truth)
    backend = fed(backend_2d({}, is_offline=True), drive(WALLS, truth)[:19] + lifted[19:])
    backend.conclude()
    assert len(backend.graph) == 19
    assert worst_error(backend, se2.between(truth[0], truth)) < 0.1


def test_a_robot_that_is_put_down_after_its_start_begins_its_map_there():
    truth = poses_through((3, 3), (15, 3))
    in_the_hand = drive(box(-1, -1, 2, 1), np.zeros((1, 3)))
    backend = fed(backend_2d({}), in_the_hand + drive(WALLS, truth, first=1))
    assert backend.graph.poses == pytest.approx(se2.between(truth[0], truth), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("building", [office(1), warehouse(TODAY)], ids=["office", "warehouse"])
def test_carrying_the_robot_away_leaves_a_right_map(building):
    def leg(route, seed):
        lidar = Lidar(beams=240, rate=4)
        return Simulation(replace(building, route=route), lidar, Drive(speed=1.5), seed)

    route = building.route
    stops = 6 if len(route) > 8 else 3
    readings, truth = faults.carried(leg(route[:stops], 0), leg(route[:2], 1))
    result = run_pipeline("slam2d", readings)
    graph = result.graph
    scans = np.searchsorted(truth.stamps, [sweep.stamp - 0.01 for sweep in graph.sweeps])
    assert abs(graph.poses[:, :2] - truth.poses[scans, :2]).max() < 0.1
    assert len(result.trajectory.stamps) == len(truth.stamps)
    assert [(one.code, one.verdict) for one in result.findings] == [("tracking_broken", "good")]
