"""Lines of a scan, and the directions that they share."""

import math

import numpy as np
import pytest
from made_sweeps import polar_sweep
from scipy.stats import chi2

from slam_nodes.features.directions import Directions, dominant_directions
from slam_nodes.features.lines import LineConfig, extract_lines
from slam_nodes.geometry import se2


def test_line_variance_matches_the_scatter_of_many_fits():
    random, bearings = np.random.default_rng(0), np.linspace(-0.2, 0.9, 60)
    errors = []
    for _ in range(400):
        true_bearings = bearings + random.normal(0, math.radians(0.1), 60)
        ranges = 3 / np.cos(true_bearings - 0.2) + random.normal(0, 0.01, 60)
        lines = extract_lines(polar_sweep(bearings, ranges), LineConfig(split_distance=0.2))
        errors.append(se2.wrap_direction(lines.angles[0] - 0.2) ** 2 / lines.variances[0])
    assert chi2.ppf(0.001, 400) < sum(errors) < chi2.ppf(0.999, 400)


def test_corners_and_gaps_split_lines():
    bearings = np.linspace(-0.5, 1.5, 200)
    ranges = np.minimum(3 / np.cos(bearings), 3 / np.maximum(np.sin(bearings), 1e-9))
    ranges[:30] *= 2
    lines = extract_lines(polar_sweep(bearings, ranges), LineConfig())
    assert sorted(np.round(abs(np.sin(lines.angles)), 2)) == [0, 0, 1]


@pytest.mark.parametrize("dimension", [2, 3, 5])
def test_filter_step_by_hand_in_any_dimension(dimension):
    def unit(degrees):
        return np.pad(
            [np.cos(np.radians(degrees)), np.sin(np.radians(degrees))], (0, dimension - 2)
        )

    normals = np.array([unit(1), unit(177), unit(90), unit(45)])
    weights = np.array([3.0, 1.0, 2.5, 1.9])
    covariances = np.array([np.eye(dimension)] * 4) * 1e-4
    found = dominant_directions(Directions(0.0, normals, covariances, weights), 0.09, 2.0)
    assert found.weights.tolist() == [4.0, 2.5]
    assert np.allclose(abs(found.normals), [unit(0), unit(90)], atol=1e-4)
    assert found.covariances[0, 1, 1] == pytest.approx((9 + 1) / 16 * 1e-4, rel=0.01)
