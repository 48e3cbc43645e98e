"""Each of the cloud matcher's remedies, on the fault that it is for."""

import numpy as np
import pytest
from made_sweeps import X, Y, Z, cloud_at, hall_points, level, sheet

from slam_nodes.frontend.cloud_matcher import CloudMatcher
from slam_nodes.frontend.cloud_motion import CloudMotion
from slam_nodes.geometry import se3
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.sensors.scan_input import ScanConfig


def tracked(truth, odometry, world=hall_points):
    """The matcher and its last pose, after a cloud of the world at each true pose."""
    matcher = CloudMatcher(ScanConfig(), KeyframeConfig())
    for index, (pose, wheels) in enumerate(zip(truth, odometry, strict=True)):
        sweep = cloud_at(pose, world(index), stamp=float(index), odom_from_base=wheels)
        estimate = matcher.process(sweep)
    return matcher, estimate.pose


def test_other_starts_find_a_robot_whose_odometry_turned_wildly():
    truth = [level(0.2 * step) for step in range(4)]
    matcher, pose = tracked(truth, [*truth[:3], level(0.6, 0, 1.2)])
    assert pose == pytest.approx(truth[-1], abs=0.03)
    assert matcher.counts["odometry_slips"] == 1


def test_the_crab_angle_is_learnt_and_reported():
    truth = [level(0.4 * step, 0.12 * step) for step in range(10)]
    matcher, _ = tracked(truth, [level(0.42 * step) for step in range(10)])
    (warning,) = matcher.mount_warnings
    assert "13° aside" in warning  # of 16.7°: its 3.8 m of evidence stand against 1 m for none


def test_along_a_corridor_the_odometry_stands():
    def corridor(seed):
        walls = [sheet((-10, y, -1), 20 * X, 2.5 * Z, 3000, seed) for y in (-1.05, 1.05)]
        return np.concatenate([*walls, sheet((-10, -1, -1.05), 20 * X, 2 * Y, 3000, seed)])

    # The lidar's range cuts the same view out of an endless corridor at every pose.
    _, pose = tracked([level()] * 6, [level(0.3 * step) for step in range(6)], corridor)
    assert pose[0, 3] == pytest.approx(1.5, abs=0.05)


def test_without_odometry_a_cloud_is_deskewed_by_the_latest_motion():
    matcher = CloudMatcher(ScanConfig(), KeyframeConfig())
    for step in range(6):
        points = hall_points(step)
        delays = np.arctan2(points[:, 1], points[:, 0]) / (2 * np.pi)
        turns = np.outer(0.15 * (step + delays), [0, 0, 1])
        skewed = se3.apply(se3.inverse(se3.from_se2(turns)), points)
        matcher.process(cloud_at(level(), skewed, stamp=float(step), delays=delays))
    still = cloud_at(level(yaw=0.15 * step), points).points
    assert np.abs(matcher.sweep.points - still).mean() < 0.3 * np.abs(skewed - still).mean()


def test_registration_bridges_a_jump_of_the_odometry():
    motion = CloudMotion(ScanConfig())
    motion.process(cloud_at(level(), hall_points(0), odom_from_base=level()))
    step = motion.process(
        cloud_at(level(0.2), hall_points(1), odom_from_base=level(50), odometry_jumped=True)
    )
    assert step.motion == pytest.approx(level(0.2), abs=0.02)
