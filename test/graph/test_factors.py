"""Every Jacobian against a numerical one, and the meaning of errors, weights and kernels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from slam_nodes.geometry import se3
from slam_nodes.graph.factors.kernels import DynamicCovarianceScaling, Huber
from slam_nodes.graph.factors.poses import (
    Heading,
    PointLandmark2,
    RelativePose2,
    RelativePose3,
    gather,
    squared_errors,
)
from slam_nodes.graph.factors.whitening import square_roots
from slam_nodes.graph.variables import ANGLE, SE2, SE3, Euclidean, Variables

COUNT = 40
RNG = np.random.default_rng(0)
EACH, NEXT = np.arange(COUNT), np.roll(np.arange(COUNT), 1)


def uniform(*shape):
    return RNG.uniform(-3, 3, (COUNT, *shape))


def information(size, rank=None):
    roots = uniform(rank or size, size)
    return roots.swapaxes(1, 2) @ roots


VARIABLES = {
    "poses": Variables(SE2, uniform(3)),
    "points": Variables(Euclidean(2), uniform(2)),
    "directions": Variables(ANGLE, uniform(1)),
}
BATCHES = [
    RelativePose2(EACH, NEXT, uniform(3), information(3)),
    RelativePose2(EACH, NEXT, uniform(3), information(3, rank=2)),
    RelativePose3(EACH, NEXT, se3.exp(uniform(6)), information(6)),
    PointLandmark2(EACH, NEXT, uniform(2), information(2)),
    Heading(EACH, NEXT, uniform(), uniform() ** 2),
]


@pytest.mark.parametrize("batch", BATCHES, ids=lambda batch: type(batch).__name__)
def test_jacobians_match_central_differences(batch):
    spatial = {"poses": Variables(SE3, se3.exp(uniform(6)))}
    variables = spatial if isinstance(batch, RelativePose3) else VARIABLES
    values = gather(batch, variables)
    residuals, jacobians = batch.linearize(*values)
    assert_allclose(residuals, batch.residuals(*values))
    for slot, (name, _) in enumerate(batch.slots):
        manifold = variables[name].manifold
        for axis, step in enumerate(1e-6 * np.eye(manifold.dimension)):
            ahead, behind = list(values), list(values)
            ahead[slot] = manifold.retract(values[slot], np.tile(step, (COUNT, 1)))
            behind[slot] = manifold.retract(values[slot], np.tile(-step, (COUNT, 1)))
            slope = (batch.residuals(*ahead) - batch.residuals(*behind)) / 2e-6
            assert_allclose(jacobians[slot][:, :, axis], slope, atol=1e-6)


@pytest.mark.parametrize(("size", "rank"), [(2, 1), (3, 1), (3, 2), (3, 3), (6, 4), (6, 6)])
def test_square_roots_of_any_rank(size, rank):
    matrices = information(size, rank)
    matrices[0] = 0.0
    roots = square_roots(matrices)
    assert_allclose(roots.swapaxes(1, 2) @ roots, matrices, atol=1e-10)


def test_information_is_in_the_frame_of_the_measured_second_pose():
    forward_only = np.diag([4.0, 0.0, 0.0])[None]
    edge = RelativePose2(EACH[:1], EACH[1:2], np.array([[1, 0, np.pi / 2]]), forward_only)
    poses = np.array([[0, 0, 0], [8, 3, np.pi / 2]])
    assert_allclose(squared_errors(edge, {"poses": Variables(SE2, poses)}), [4 * 3**2])


def test_a_heading_has_no_sign():
    variables = {
        "poses": Variables(SE2, np.array([[0, 0, 0.2]])),
        "directions": Variables(ANGLE, np.array([[0.5]])),
    }
    zeros = np.zeros(2, dtype=int)
    headings = Heading(zeros, zeros, np.array([0.2, 0.2 - np.pi]), np.full(2, 100.0))
    assert_allclose(squared_errors(headings, variables), [1, 1])


@pytest.mark.parametrize("kernel", [Huber(2.0), DynamicCovarianceScaling(4.0)])
def test_a_kernels_weight_is_the_slope_of_its_cost(kernel):
    errors = np.r_[4.0, np.geomspace(0.01, 1e4, 60)]
    slope = (kernel.cost(errors + 1e-5) - kernel.cost(errors - 1e-5)) / 2e-5
    assert_allclose(kernel.weight(errors), slope, atol=1e-5)
    assert_allclose(kernel.cost(np.array([0.0, 3.0])), [0, 3])
    assert kernel.weight(np.zeros(1)) == 1
