"""The sample-based filter, against simulated truth."""

import numpy as np
import pytest
from scipy import stats

from slam_nodes.evaluation.spatial_metrics import pose_nees
from slam_nodes.filter_slam.plane_slam import FILTERS, PlaneSlamConfig
from slam_nodes.filters.sampling_filter import SamplingFilter
from slam_nodes.geometry import se3
from slam_nodes.geometry.plane_frames import PLANE, POSE, displacement


def long_loop(kind, seed):
    """Map a room, drive a blind loop that drifts by metres, add a plane, and see the room again."""
    random = np.random.default_rng(seed)
    kalman = SamplingFilter(POSE, PLANE, PlaneSlamConfig(plane_filter=kind).sample_set())
    room, known = se3.exp(random.normal(size=(6, 6)) * [4, 4, 4, 1, 1, 1]), np.arange(6)
    sensor, wheels = np.array([0.02, 0.005, 0.005]), np.array([0.1, 0.1, 0.05, 0.005, 0.005, 0.015])
    noises = np.tile(np.diag(sensor**2), (6, 1, 1))

    def seen():
        return room @ displacement(random.normal(0, sensor, (6, 3)), PLANE)

    kalman.augment(seen(), noises)
    motion = se3.exp(np.array([20, 0, 0, 0, 0, 1]) * np.pi / 12)
    for _ in range(24):
        kalman.predict(motion @ se3.exp(random.normal(0, wheels)), np.diag(wheels**2))
    kalman.augment(np.eye(4)[None], noises[:1])
    for count in range(1, 7):  # it comes into view plane by plane
        kalman.predict(np.eye(4), np.zeros((6, 6)))
        kalman.update(kalman.sight(known[:count], seen()[:count], noises[:count]))
    return kalman, room


@pytest.mark.parametrize("kind", FILTERS)
def test_the_pose_is_consistent_after_a_long_loop_closes(kind):
    filters = [long_loop(kind, seed)[0] for seed in range(40)]
    poses, covariances = zip(*((one.pose, one.pose_covariance) for one in filters), strict=True)
    nees = pose_nees(np.array(poses), np.array(covariances), np.eye(4))
    low, high = stats.chi2.ppf([0.025, 0.975], 6 * len(nees)) / len(nees)
    assert low < nees.mean() < high


def test_a_closure_leaves_old_patches_and_carries_new_ones_with_the_robot():
    kalman, room = long_loop("ukf", 0)
    assert np.allclose(kalman.landmarks[:-1], room, atol=0.06)
    assert np.allclose(kalman.landmarks[-1], kalman.pose, atol=1e-4)
