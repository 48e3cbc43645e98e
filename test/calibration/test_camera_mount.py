"""The mount's refinement, on features that are made without an image."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from slam_nodes.calibration.camera_mount import MountRefiner
from slam_nodes.features.image_features import Corners
from slam_nodes.features.wall_rays import WallRays, corrected_mount
from slam_nodes.matching.wall_reprojection import Step
from slam_nodes.simulation.camera_robot import optical_pose

NOISE = 0.002  # of a slope
STEP = Step(np.array([0.42, 0, 0]), np.array([1.0, 0]), keyframes=1, is_blind=True)


def pair(random, truth, given, left_moves=0.0):
    """Both walls of a corridor, from a camera that moves 0.4 m along it, and rocks."""
    count = 80
    sides = random.choice([-1.0, 1.0], count)
    ahead = random.uniform(1.8, 3.8, count) * np.sign(truth[0, 2])
    points = np.column_stack([ahead, sides, random.uniform(0.2, 2, count)])
    images = []
    for travel in (np.zeros(count), 0.4 - left_moves * (sides > 0)):
        rocking = Rotation.from_rotvec(random.normal(0, 0.003, 3)).as_matrix()
        seen = (points - np.outer(travel, (1, 0, 0)) - truth[:3, 3]) @ rocking @ truth[:3, :3]
        slopes = seen[:, :2] / seen[:, 2:] + random.normal(0, NOISE, (count, 2))
        corners = Corners(slopes, np.ones(count), np.zeros((count, 32), np.uint8))
        walls = np.tile((0.0, 1, 0), (count, 1)), sides, 0.005
        images.append(WallRays(corners, slopes, np.full(count, NOISE), *walls, given, np.eye(4)))
    return images


@pytest.mark.parametrize("seed", range(4))
def test_the_angles_and_the_place_between_the_walls_are_found(seed):
    random = np.random.default_rng(seed)
    mount = np.array([0.1, 0.05, 0.7, 0, random.uniform(-0.2, 0.2), np.pi * (seed % 2)])
    error = random.choice([-1, 1], 6) * np.repeat([0.03, np.radians(3)], 3)
    truth, given = optical_pose(*mount), optical_pose(*(mount + error))
    refiner = MountRefiner()
    for _ in range(25):
        refiner.add(*pair(random, truth, given), STEP)
    found = corrected_mount(given, refiner.correction)
    assert Rotation.from_matrix(found[:3, :3] @ truth[:3, :3].T).magnitude() < np.radians(0.4)
    assert found[1, 3] == pytest.approx(truth[1, 3], abs=0.015)
    assert found[2, 3] == pytest.approx(given[2, 3], abs=0.002)  # height does not show


def test_a_right_mount_is_left_alone_although_one_side_moves():
    random = np.random.default_rng(0)
    truth = optical_pose(0.1, 0, 0.7, 0, 0, 0)
    refiner = MountRefiner()
    for left_moves in [0.15] * 12 + [0.0] * 6:
        refiner.add(*pair(random, truth, truth, left_moves), STEP)
        assert not refiner.correction.any()
