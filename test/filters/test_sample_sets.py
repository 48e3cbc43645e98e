"""The sample sets of the S2KF, the UKF and the CKF."""

import numpy as np
import pytest
from scipy import integrate
from scipy.optimize import approx_fprime

from slam_nodes.filters import sample_sets


@pytest.mark.parametrize(("dimension", "count"), [(1, 5), (3, 4), (3, 15), (9, 36), (66, 140)])
def test_sample_sets_have_zero_mean_and_unit_covariance(dimension, count):
    smart = sample_sets.smart(dimension, count)
    assert smart.points.shape == (count, dimension)
    assert smart is sample_sets.smart(dimension, count)
    for samples in (smart, sample_sets.unscented(dimension), sample_sets.cubature(dimension)):
        assert np.allclose(samples.weights @ samples.points, 0)
        assert np.allclose(samples.points.T * samples.weights @ samples.points, np.eye(dimension))


@pytest.mark.parametrize(("dimension", "count"), [(2, 12), (3, 25), (9, 36)])
def test_smart_samples_beat_whitened_random_ones(dimension, count):
    ours = sample_sets.lcd_distance(sample_sets.smart(dimension, count).points)[0]
    for seed in range(30):
        points = np.random.default_rng(seed).normal(size=(count, dimension))
        points = np.linalg.qr(points - points.mean(axis=0))[0] * np.sqrt(count)
        assert 0 < ours < sample_sets.lcd_distance(points)[0]


def test_the_distance_equals_its_defining_integral():
    points = np.array([[-1.1], [0.2], [0.9]])

    def at_width(b):
        places = np.linspace(-1, 1, 4001) * (8 + 8 * b)
        normal = b / np.hypot(1, b) * np.exp(-(places**2) / (2 + 2 * b * b))
        dirac = np.exp(-((places - points) ** 2) / (2 * b * b)).mean(axis=0)
        return ((normal - dirac) ** 2).sum() * (places[1] - places[0]) / np.sqrt(np.pi)

    distance, gradient = sample_sets.lcd_distance(points)
    assert distance == pytest.approx(integrate.quad(at_width, 0.005, 50, limit=200)[0], rel=0.01)
    numerical = approx_fprime(points[:, 0], lambda p: sample_sets.lcd_distance(p[:, None])[0], 1e-5)
    assert gradient[:, 0] == pytest.approx(numerical, abs=1e-4)
