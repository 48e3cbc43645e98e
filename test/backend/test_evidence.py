"""Constraints and sightings that travel apart from their keyframes, and breaks in the track."""

from dataclasses import replace

import numpy as np
import pytest
from graph_runs import OFFICE
from lidar_views import keyframes_along, poses_along
from made_features import descriptors, seen

from slam_nodes.backend import drives
from slam_nodes.backend.assembly import backend_2d
from slam_nodes.backend.cues.camera import CameraCue
from slam_nodes.errors import InputError
from slam_nodes.geometry import se2
from slam_nodes.graph.pose_graph import Constraint
from slam_nodes.simulation.buildings import corridor, rotunda

TRUTH = poses_along((2.5, 6.6), (10.5, 6.6))
KEYFRAMES = keyframes_along(OFFICE.walls, TRUTH)


def backend_after(keyframes):
    backend = backend_2d({"do_loop_closing": False}, has_camera=True)
    take(backend, keyframes)
    return backend


def take(backend, keyframes):
    for keyframe in keyframes:
        backend.process(keyframe, {})


def between(first, second):
    return Constraint(first, second, se2.between(TRUTH[first], TRUTH[second]), 1e3 * np.eye(3))


def test_constraints_and_sightings_land_on_their_nodes_whether_early_or_late():
    features = seen(np.ones((5, 3)), descriptors(np.random.default_rng(0), 5))
    backend = backend_after([KEYFRAMES[index] for index in (0, 2, 3)])
    backend.constrain(between(2, 3))
    backend.constrain(between(3, 5))
    backend.observe(2, CameraCue.name, features)
    backend.observe(5, CameraCue.name, features)
    assert backend.graph.loops.tolist() == [[1, 2]]
    take(backend, KEYFRAMES[5:6])
    assert backend.graph.loops.tolist() == [[1, 2], [2, 3]]
    assert list(backend.cue(CameraCue).store.keyframes) == [1, 3]


def test_a_constraint_moves_the_poses_at_the_next_solve():
    backend = backend_after(KEYFRAMES[:5])
    backend.optimize()
    backend.constrain(Constraint(0, 4, np.array([1.65, 0, 0]), 1e5 * np.eye(3)))
    backend.optimize()
    assert backend.pose[0] - TRUTH[0, 0] == pytest.approx(1.65, abs=0.005)


def test_a_step_over_keyframes_that_never_arrived_is_less_certain():
    information = backend_after([KEYFRAMES[k] for k in (0, 1, 5)]).graph.edges().information
    assert information[1] == pytest.approx(information[0] / 4)


def test_constraints_to_earlier_keyframes_outlast_a_new_initial_pose():
    backend = backend_after(KEYFRAMES[:10])
    backend.lose_track(TRUTH[10] + (0.3, -0.2, 0.1))
    assert backend.pose is None
    backend.constrain(between(3, 4))
    backend.constrain(between(8, 11))
    take(backend, KEYFRAMES[10:])
    backend.constrain(between(9, 15))
    assert backend.graph.loops.tolist() == [[3, 4], [8, 11], [9, 15]]
    assert backend.keyframe_poses() == pytest.approx(TRUTH, abs=0.03)
    assert backend.graph.drives.tolist() == [0] * 10 + [1] * 10
    assert backend.graph.loop_closures.tolist() == [[8, 11], [9, 15]]
    assert "constraints_without_nodes" not in backend.counts
    assert not backend.dropped


def test_evidence_of_a_keyframe_that_has_no_node_is_counted():
    backend = backend_after(KEYFRAMES[:3] + KEYFRAMES[4:6])
    backend.constrain(between(2, 3))
    backend.observe(3, CameraCue.name, None)
    assert backend.counts["constraints_without_nodes"] == 1
    assert backend.counts["camera_views_without_nodes"] == 1
    assert not len(backend.graph.loops)


def test_evidence_that_overflows_is_counted_and_the_newest_kept():
    backend = backend_after(KEYFRAMES[:2])
    unusable = between(0, 2)
    for _ in range(10_002):
        backend.constrain(unusable)
    backend.constrain(between(1, 3))
    assert backend.dropped == {"constraints that waited too long for their keyframes": 3}
    take(backend, KEYFRAMES[3:4])
    assert backend.graph.loops.tolist() == [[1, 2]]
    assert backend.counts["constraints_without_nodes"] == 9_999


def test_a_constraint_to_a_keyframe_far_ahead_is_refused():
    with pytest.raises(InputError, match="does not exist"):
        backend_after(KEYFRAMES[:2]).constrain(replace(between(0, 1), second=500))


def test_a_restarted_front_end_has_indices_and_a_frame_of_its_own():
    backend = backend_after(KEYFRAMES[:10])
    backend.constrain(between(9, 12))
    backend.restart_front_end()
    backend.constrain(replace(between(10, 12), first=0, second=2))
    take(backend, keyframes_along(OFFICE.walls, TRUTH[10:], se2.between(TRUTH[10], TRUTH[10:])))
    assert backend.dropped == {"constraints that waited when the front end restarted": 1}
    assert backend.graph.loops.tolist() == [[10, 12]]
    assert backend.keyframe_poses() == pytest.approx(TRUTH, abs=0.03)
    assert backend.map_from_tracking == pytest.approx(TRUTH[10], abs=0.03)


def test_keyframes_that_were_never_found_have_no_pose_and_keep_their_place_in_the_order():
    backend = backend_after(KEYFRAMES[:10])
    backend.lose_track(None)
    take(backend, keyframes_along(rotunda().walls, poses_along((8, 0), (8, 1.2)), first=10))
    assert np.isnan(backend.keyframe_poses()[:, 0]).tolist() == [False] * 10 + [True] * 3
    backend.lose_track(TRUTH[13])
    take(backend, KEYFRAMES[13:])
    poses = backend.keyframe_poses()
    assert np.isnan(poses[10:13]).all()
    assert poses[13:] == pytest.approx(TRUTH[13:], abs=0.03)


def test_a_drive_that_stays_apart_for_long_is_set_aside_as_a_map_of_its_own(monkeypatch):
    monkeypatch.setattr(drives, "MAX_APART", 15)
    backend = backend_after(KEYFRAMES)
    backend.lose_track(None)
    take(backend, keyframes_along(rotunda().walls, poses_along((7.4, -3.6), (7.4, 3.6)), first=20))
    assert [len(part.poses) for part in backend.unplaced()] == [15]
    assert backend.counts["keyframes_apart"] == 3
    assert len(backend.keyframe_poses()) == 38


def test_a_robot_found_between_smooth_walls_is_tied_loosely_along_them():
    truth = poses_along((20, 0), (26, 0))
    keyframes = keyframes_along(corridor().walls, truth, max_range=4.0)
    backend = backend_after(keyframes[:10])
    backend.lose_track(truth[10])
    take(backend, keyframes[10:11])
    along, across, _ = np.linalg.inv(backend.graph.edges().information[-1]).diagonal() ** 0.5
    assert across < 0.1 < 0.4 < along
