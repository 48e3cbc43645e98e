"""plane_slam in a hall, with the faults that its mechanisms are for."""

import numpy as np
import pytest
from made_sweeps import cloud_at, hall_points, level, planes_of

from slam_nodes.filter_slam.plane_slam import PlaneSlam
from slam_nodes.frontend.cloud_motion import Step

HALL = hall_points(count=2500)


def see(slam, motion, pose):
    """Step by the odometry's motion, and see the hall from the true pose, or nothing."""
    sweep = cloud_at(level() if pose is None else pose, HALL)
    planes = None if pose is None else planes_of(sweep.points)
    return slam.process(Step(sweep, motion, None), planes).pose


def test_after_a_slip_the_known_walls_are_found_again():
    slam = PlaneSlam({"plane_filter": "ukf"})
    for _ in range(2):
        see(slam, level(), level())
    slipped = level(0.6, 0.5, 0.2)
    for _ in range(2):
        pose = see(slam, level(), slipped)
    assert pose == pytest.approx(slipped, abs=0.03)
    assert slam.counts["odometry_slips"] == 1
    assert slam.counts["planes"] == 5


def test_the_crab_angle_is_learnt_and_carries_the_robot_through_a_blind_stretch():
    slam = PlaneSlam({"plane_filter": "ukf"})
    see(slam, level(), level())
    for step in range(1, 9):
        see(slam, level(0.5), level(0.49 * step, 0.1 * step))
    assert see(slam, level(2.0), None)[1, 3] == pytest.approx(1.2, abs=0.08)
    assert "aside" in slam.warnings[0]


def test_a_plane_that_is_not_seen_again_leaves_the_state():
    slam = PlaneSlam({"plane_filter": "ukf"})
    see(slam, level(), level())
    floor = HALL[HALL[:, 2] < -0.95]
    for motion, in_state in ((level(), 5), (level(6.0), 5), (level(-6.0), 1)):
        slam.process(Step(cloud_at(level(), floor), motion, None), planes_of(floor))
        assert slam.counts["planes_in_state"] == in_state
    assert np.all(abs(slam.filter.landmarks[:, 2, 2]) > 0.99)
