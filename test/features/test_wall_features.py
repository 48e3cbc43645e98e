"""The depth and the covariance that a scan gives to a feature on a wall."""

import numpy as np
import pytest

from slam_nodes.features.wall_profile import WallProfile
from slam_nodes.features.wall_rays import covariances_on_wall
from slam_nodes.geometry import rigid
from slam_nodes.sensors.readings import Scan
from slam_nodes.sensors.sweep import project
from slam_nodes.simulation.buildings import box
from slam_nodes.simulation.robot import cast_rays


@pytest.mark.parametrize("increment", [0.006, -0.006])
@pytest.mark.parametrize("eye", [(0.0, 0.0, 0.6), (-0.3, 0.35, 1.0)])
def test_depth_is_right_or_unknown_beside_jumps_and_openings(eye, increment):
    walls = np.concatenate([box(-2, -1.5, 3, 1.5)[[0, 1, 3]], box(1.2, -0.4, 1.6, 0.1)])
    beams = np.column_stack([np.zeros((700, 2)), (np.arange(700) - 350) * increment])
    ranges = cast_rays(beams, walls, 4.0) + np.random.default_rng(0).normal(0, 0.01, 700)
    scan = Scan(0.0, "laser", beams[0, 2], increment, 0.0, 0.0, 4.0, ranges)
    profile = WallProfile(project(scan, rigid.IDENTITY, 30.0), np.array(eye), 0.01)

    angles = np.linspace(-1.3, 1.3, 2000)
    points, _ = profile.intersect(
        np.column_stack([np.cos(angles), np.sin(angles), 0.3 + 0 * angles])
    )
    truth = cast_rays(np.column_stack([np.tile(eye[:2], (2000, 1)), angles]), walls, 9.0)
    known = np.isfinite(points[:, 0])
    assert known.sum() > 0.6 * np.isfinite(truth).sum()
    assert abs(np.hypot(*(points[known, :2] - eye[:2]).T) - truth[known]).max() < 0.04
    assert points[known, 2] == pytest.approx(eye[2] + 0.3 * truth[known], abs=0.02)


def test_a_features_covariance_agrees_with_sampling():
    random, ray, normal = (
        np.random.default_rng(0),
        np.array([1, 0.4, 0.3]),
        np.array([0.1, 0.995, 0]),
    )
    noise = random.normal(0, 0.002, (3, 2))
    rays = ray + random.normal(size=(40_000, 2)) @ noise.T
    samples = rays * (random.normal(1.0, 0.005, 40_000) / (rays @ normal))[:, None]
    offset = ray / (ray @ normal)
    (stated,) = covariances_on_wall(ray[None], offset[None], normal[None], noise[None], 0.005)
    assert np.linalg.eigvals(np.linalg.solve(stated, np.cov(samples.T))) == pytest.approx(
        1, abs=0.05
    )
