"""A pose and a scale from pairs of points."""

import numpy as np
import pytest

from slam_nodes.geometry import se2
from slam_nodes.geometry.point_pairs import fit_pairs


def test_two_pairs_give_scale_and_pose():
    pose, sensed = np.array([3.0, -2.0, 2.5]), np.array([(1.0, 1.0), (-4.0, 2.0)])
    scale, found = fit_pairs(se2.apply(pose, sensed) / 1.7, sensed, may_scale=True)
    assert (scale, *found) == pytest.approx((1.7, *pose))
