"""The factor between a pose and a plane or a direction."""

import numpy as np
import pytest

from slam_nodes.geometry import se3
from slam_nodes.geometry.plane_frames import DIRECTION, PLANE, POSE, displacement, size_of
from slam_nodes.graph.factors.planes import PlaneSighting


@pytest.mark.parametrize("axes", [PLANE, DIRECTION])
def test_sighting_jacobians_match_numerical_ones(axes):
    poses, landmarks, measured = se3.exp(np.random.default_rng(0).normal(size=(3, 5, 6)))
    information = np.tile(np.diag(1.0 + np.arange(size_of(axes))), (5, 1, 1))
    factor = PlaneSighting(np.arange(5), np.arange(5), measured, information, axes)
    errors, jacobians = factor.linearize(poses, landmarks)
    for slot, own in enumerate((POSE, axes)):
        for k, step in enumerate(1e-7 * np.eye(size_of(own))):
            values = [poses, landmarks]
            values[slot] = values[slot] @ displacement(step, own)
            slope = (factor.residuals(*values) - errors) / 1e-7
            assert np.allclose(slope, jacobians[slot][:, :, k], atol=1e-4)
