"""The particle filter."""

import numpy as np
import pytest

from slam_nodes.filters.particles import ParticleFilter
from slam_nodes.geometry import se2


def test_the_filter_agrees_with_a_kalman_update_across_the_half_turn():
    particles = ParticleFilter(50_000, np.random.default_rng(0))
    particles.scatter(np.array([0, 0, np.pi]), np.diag([1, 1, 0.01]))
    particles.update(-((particles.poses[:, 0] - 1) ** 2) / 2 / 0.25)
    particles.predict(np.zeros(3), np.zeros((3, 3)))
    mean, covariance = particles.estimate()
    assert se2.between(np.array([0.8, 0, np.pi]), mean) == pytest.approx(np.zeros(3), abs=0.02)
    assert covariance.diagonal() == pytest.approx([0.2, 1, 0.01], rel=0.06)
