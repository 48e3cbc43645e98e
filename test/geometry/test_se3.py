"""Properties of poses in space, on seeded random samples that include the awkward angles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from slam_nodes.geometry import se2, se3


@pytest.fixture
def twists():
    rng = np.random.default_rng(0)
    angles = np.r_[0, 1e-200, 1e-9, 1e-4, 0.0099, 0.0101, np.pi - 1e-7, rng.uniform(0, np.pi, 93)]
    axes = rng.normal(size=(100, 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return np.hstack([rng.normal(0, 5, (100, 3)), axes * angles[:, None]])


def test_exp_is_the_matrix_exponential(twists):
    generators = np.zeros((100, 4, 4))
    generators[:, :3, :3], generators[:, :3, 3] = se3.skew(twists[:, 3:]), twists[:, :3]
    assert_allclose(se3.exp(twists), [expm(each) for each in generators], atol=1e-10)


def test_log_undoes_exp(twists):
    assert_allclose(se3.log(se3.exp(twists)), twists, atol=1e-10)


@pytest.mark.parametrize("axis", [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.6, -0.8, 0]])
def test_half_turns_survive_log(axis):
    rotation = 2.0 * np.outer(axis, axis) - np.eye(3)
    assert_allclose(se3.exp_rotation(se3.log_rotation(rotation)), rotation, atol=1e-12)


def test_quaternions_agree_with_scipy(twists):
    poses = se3.exp(twists)
    positions, quaternions = se3.to_position_quaternion(poses)
    assert_allclose(quaternions, Rotation.from_rotvec(twists[:, 3:]).as_quat(), atol=1e-12)
    assert_allclose(se3.from_position_quaternion(positions, -3 * quaternions), poses, atol=1e-12)


def test_between_and_apply(twists):
    a, b, points = se3.exp(twists), se3.exp(twists[::-1]), twists[:, :3]
    assert_allclose(a @ se3.between(a, b), b, atol=1e-12)
    assert_allclose(se3.apply(se3.inverse(a), se3.apply(a, points)), points, atol=1e-12)
    assert_allclose(se3.apply(a[9], points), se3.apply(a[9:10], points), atol=1e-12)


def test_adjoint_carries_a_twist_across(twists):
    poses, motions = se3.exp(twists), twists[::-1]
    carried = np.einsum("nij,nj->ni", se3.adjoint(poses), motions)
    assert_allclose(se3.exp(carried) @ poses, poses @ se3.exp(motions), atol=1e-10)


def test_planar_poses_compose_alike():
    a, b = np.random.default_rng(1).uniform(-3, 3, (2, 50, 3))
    assert_allclose(se3.to_se2(se3.from_se2(a) @ se3.from_se2(b)), se2.compose(a, b), atol=1e-12)


@pytest.mark.parametrize("shape", [(), (0,), (2, 3)])
def test_any_batch_shape(shape):
    poses = se3.exp(np.full((*shape, 6), 0.3))
    assert se3.log(poses).shape == (*shape, 6)
    assert se3.adjoint(poses).shape == (*shape, 6, 6)
    assert se3.from_se2(se3.to_se2(poses)).shape == (*shape, 4, 4)
