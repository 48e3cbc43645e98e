"""What DL-SLAM's filters do with directions that are given to them."""

import numpy as np
import pytest
from made_sweeps import X, Y, Z, cloud_at, level

from slam_nodes.features.directions import Directions
from slam_nodes.filter_slam.dl_slam_2d import DlSlam, DlSlamConfig
from slam_nodes.filter_slam.dl_slam_3d import SpatialDlSlam
from slam_nodes.frontend.cloud_motion import Step
from slam_nodes.geometry import se3
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.sensors.sweep import Sweep


def run_2d(views, stride=0.25):
    """The stage and its last pose. The odometry goes straight; each view lists degrees."""
    slam = DlSlam(DlSlamConfig(), KeyframeConfig())
    for index, degrees in enumerate(views):
        sweep = Sweep(0.0, np.empty((0, 2)), np.empty((0, 2)), 0, stride * index * X)
        ones = np.ones(len(degrees))
        seen = Directions.from_angles(0.0, np.radians(degrees), 1e-8 * ones, 1e3 * ones)
        estimate = slam.process(sweep, seen)
    return slam, estimate.pose


@pytest.mark.parametrize(
    ("degrees", "heading"),
    [([15], -15), ([20], 0), ([12, -2], 2)],
    ids=["within the gate", "beyond it", "only the nearest"],
)
def test_which_direction_corrects_the_heading(degrees, heading):
    assert np.degrees(run_2d([[0], degrees])[1][2]) == pytest.approx(heading, abs=0.05)


def test_half_of_a_correction_bends_the_step_that_led_to_it():
    pose = run_2d([[0], [-10]], stride=1.0)[1]
    assert np.degrees(np.arctan2(pose[1], pose[0])) == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize(("views", "landmarks"), [(4, 1), (12, 2)])
def test_a_door_is_no_landmark_and_a_wall_is(views, landmarks):
    assert len(run_2d([[0]] + [[0, 50]] * views)[0].landmarks) == landmarks


def run_3d(views, slip=(0, 0, 0)):
    """The stage and its last pose, for a robot that goes straight. Each view lists normals.

    The steps come as from registration, and each turns wrongly by `slip` [rad].
    """
    slam = SpatialDlSlam(DlSlamConfig(), KeyframeConfig())
    sweep = cloud_at(level(), np.empty((0, 3)))
    motion = level()
    for normals in views:
        count = len(normals)
        seen = Directions(0.0, np.array(normals), np.zeros((count, 3, 3)), np.full(count, 9.0))
        estimate = slam.process(Step(sweep, motion, 1e-6 * np.eye(6)), seen)
        motion = se3.exp(np.array([0.25, 0, 0, *slip]))
    return slam, estimate.pose


def test_directions_remove_the_drift_that_registration_leaves():
    slip = (0.0, 0.004, 0.004)
    held = run_3d([[X, Y, Z]] * 41, slip)[1]
    blind = run_3d([[X, Y, Z]] + [np.empty((0, 3))] * 40, slip)[1]
    assert np.linalg.norm(blind[:3, 3] - 10 * X) > 1.0
    assert np.linalg.norm(held[:3, 3] - 10 * X) < 0.03


def test_a_ramp_does_not_tilt_the_robot():
    ramp = se3.exp_rotation(np.radians(10) * Y) @ Z
    assert run_3d([[X, Z], [X, ramp]])[1] == pytest.approx(level(0.25), abs=1e-3)


@pytest.mark.parametrize(("views", "landmarks"), [(4, 2), (12, 3)])
def test_in_space_the_third_direction_waits_for_its_confirmation(views, landmarks):
    assert len(run_3d([[X, Y, Z]] * views)[0].landmarks) == landmarks
