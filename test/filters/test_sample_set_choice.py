"""Where a sighting is far from linear, the S2KF, the UKF and the CKF differ."""

import numpy as np
import pytest

from slam_nodes.filter_slam.plane_slam import FILTERS, PlaneSlamConfig
from slam_nodes.filters.sampling_filter import SamplingFilter
from slam_nodes.geometry import se3
from slam_nodes.geometry.plane_frames import PLANE, POSE


def offset_variances(deviations, along):
    """The variance of a plane's offset at a point `along` it [m], after a blind step with these
    standard deviations (6,): by each filter, as a share of that by Monte Carlo."""
    patch = se3.from_position_rotation(np.array([along, 0.0, 0.0]), np.eye(3))
    planes = se3.exp(np.random.default_rng(0).normal(0, deviations, (100_000, 6)))
    normals = planes[:, :3, 2]
    heights = (normals * (planes[:, :3, 3] - patch[:3, 3])).sum(axis=1) / normals[:, 2]
    shares = {}
    for kind in FILTERS:
        kalman = SamplingFilter(POSE, PLANE, PlaneSlamConfig(plane_filter=kind).sample_set())
        exact = 1e-8 * np.eye(3)[None]
        kalman.augment(np.eye(4)[None], exact)
        kalman.predict(np.eye(4), np.diag(np.square(deviations)))
        sighting = kalman.sight(np.zeros(1, int), patch[None], exact)
        shares[kind] = kalman.innovation_covariance(sighting)[0, 0] / heights.var()
    return shares


def test_with_small_errors_all_three_are_right():
    shares = offset_variances([0.1, 0.1, 0.05, 0.01, 0.01, 0.01], along=2.0)
    assert list(shares.values()) == pytest.approx([1, 1, 1], abs=0.02)


def test_only_the_s2kf_sees_the_product_of_a_slide_and_a_tilt():
    """The UKF's and the CKF's samples lie on the axes, where one of the two factors is zero."""
    shares = offset_variances([2.0, 2.0, 0.05, 0.2, 0.2, 0.01], along=0.0)
    assert 0.5 < shares["s2kf"] < 1.5
    assert shares["ukf"] < 0.05
    assert shares["ckf"] < 0.05


def test_the_farther_out_the_samples_the_more_a_wide_tilt_is_overrated():
    """The offset goes with the tangent of the tilt. The CKF samples it at √6 deviations, and the
    UKF at √7."""
    shares = offset_variances([0.01, 0.01, 0.01, 0.01, 0.25, 0.01], along=5.0)
    assert shares["s2kf"] == pytest.approx(1, abs=0.1)
    assert 1.1 < shares["ckf"] < shares["ukf"] - 0.03
