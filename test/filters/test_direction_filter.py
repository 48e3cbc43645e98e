"""The filter over heading and directions, and the probation of new directions."""

import numpy as np
from scipy.stats import chi2

from slam_nodes.filters.direction_association import Candidates
from slam_nodes.filters.direction_filter import DirectionFilter
from slam_nodes.geometry import se2


def test_filter_is_consistent():
    random, walls, total, runs = np.random.default_rng(1), np.array([0.3, 1.5]), 0.0, 200
    for _ in range(runs):
        heading, estimator = 0.0, DirectionFilter(0.0)
        for step in range(20):
            heading += 0.4
            estimator.predict(0.4 + random.normal(0, 0.05), 0.05**2)
            landmark = step // 3 % 2
            seen = walls[landmark] - heading + random.normal(0, 0.01) + np.pi * random.integers(2)
            if landmark < len(estimator.directions):
                estimator.update(landmark, seen, 0.01**2)
            else:
                estimator.augment(seen, 0.01**2)
        error = se2.wrap_direction(estimator.state - [heading, *walls])
        total += error @ np.linalg.solve(estimator.covariance, error)
    assert chi2.ppf(0.001, 3 * runs) < total < chi2.ppf(0.999, 3 * runs)


def test_only_a_direction_that_lasts_is_confirmed():
    def confirmed(angles, stride):
        candidates = Candidates()
        return any(candidates.advance(stride) or candidates.confirms(angle) for angle in angles)

    assert confirmed(np.zeros(60), 0.1)
    assert confirmed(np.zeros(6), 2.0)  # views far apart
    assert not confirmed(np.zeros(60), 0.0)  # seen from one spot
    assert not confirmed(np.arange(60) / 50, 0.1)  # a curve's tangent
