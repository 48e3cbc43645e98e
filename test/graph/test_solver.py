"""The solver on simulated graphs. test_g2o.py compares it with GTSAM."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from slam_nodes.geometry import se2, se3
from slam_nodes.graph.factors.kernels import DynamicCovarianceScaling, Huber
from slam_nodes.graph.factors.poses import Heading, RelativePose2, RelativePose3
from slam_nodes.graph.solver.initialization import chain_poses, relax_poses
from slam_nodes.graph.solver.levenberg_marquardt import solve
from slam_nodes.graph.variables import ANGLE, SE2, SE3, Euclidean, Variables

FIRST = np.array([0])


def two_laps(lap=100):
    angles = np.arange(2 * lap) * 2 * np.pi / lap
    return np.column_stack([10 * np.sin(angles), 10 - 10 * np.cos(angles), se2.wrap(angles)])


def measure(truth, first, second, sigma=0.01):
    noise = np.random.default_rng(len(first)).normal(0, sigma, (len(first), 3))
    measured = se2.compose(se2.between(truth[first], truth[second]), noise)
    return RelativePose2(first, second, measured, np.tile(1e4 * np.eye(3), (len(first), 1, 1)))


def odometry_of(truth, sigma=0.01):
    return measure(truth, np.arange(len(truth) - 1), np.arange(1, len(truth)), sigma)


def step(length):
    return RelativePose2(FIRST, FIRST + 1, np.array([[length, 0, 0]]), np.eye(3)[None])


def dead_reckoning(truth, odometry):
    return {"poses": Variables(SE2, chain_poses(truth, FIRST, odometry), [0])}


def worst_distance(solution, poses):
    return np.linalg.norm((solution.variables["poses"].values - poses)[:, :2], axis=1).max()


def test_exact_measurements_give_the_truth_and_leave_the_input_alone():
    truth = two_laps()
    start = dead_reckoning(truth, odometry_of(truth))
    before = start["poses"].values.copy()
    factors = [odometry_of(truth, 0), measure(truth, np.arange(100), np.arange(100, 200), 0)]
    solution = solve(start, factors)
    assert solution.converged and solution.cost < 1e-9 < solution.initial_cost
    assert worst_distance(solution, truth) < 1e-6
    assert_array_equal(start["poses"].values, before)
    assert_array_equal(solution.variables["poses"].values[0], truth[0])
    assert not solve(start, factors, max_iterations=1).converged


def test_a_very_long_loop_closes_in_a_few_iterations():
    truth = two_laps(20_000)[:20_000] * [100, 100, 1]
    odometry = odometry_of(truth, 0.001)
    closure = measure(truth, FIRST, np.array([19_999]), 0)
    solution = solve(dead_reckoning(truth, odometry), [odometry, closure], max_iterations=10)
    assert solution.cost < 0.1


def test_directions_stop_heading_drift():
    truth = two_laps()
    odometry, walls = odometry_of(truth), np.array([0.3, 0.3 + np.pi / 2])
    pose, wall = np.repeat(np.arange(200), 2), np.tile([0, 1], 200)
    seen = se2.wrap_direction(walls[wall] - truth[pose, 2])
    start = {
        **dead_reckoning(truth, odometry),
        "directions": Variables(ANGLE, walls[:, None] + 0.1),
    }
    solved = solve(start, [odometry, Heading(pose, wall, seen, np.full(400, 1e6))]).variables
    assert abs(se2.wrap(solved["poses"].values[:, 2] - truth[:, 2])).max() < 0.001
    assert_allclose(solved["directions"].values[:, 0], walls, atol=0.001)


def test_kernels_resist_false_loops():
    truth = two_laps()
    odometry, loops = odometry_of(truth), measure(truth, np.arange(100), np.arange(100, 200))
    start = dead_reckoning(truth, odometry)
    clean = solve(start, [odometry, loops]).variables["poses"].values
    second = loops.second.copy()
    second[5::10] = np.roll(second[5::10], 3)

    def damage(kernel):
        factors = [odometry, replace(loops, second=second, kernel=kernel)]
        return worst_distance(solve(start, factors), clean)

    assert damage(DynamicCovarianceScaling(10)) < 0.2
    assert damage(Huber(1.0)) < damage(None) / 2
    assert damage(None) > 5


def test_empty_batches_and_unconstrained_variables():
    none = np.zeros(0, dtype=int)
    variables = {
        "poses": Variables(SE2, np.array([[0.0, 0, 0], [1, 1, 1], [1, 1, 1]]), [0]),
        "directions": Variables(ANGLE, np.zeros((0, 1))),
        "wide": Variables(Euclidean(4), np.ones((2, 4))),
    }
    factors = [
        Heading(none, none, np.zeros(0), np.zeros(0)),
        step(0.0),
    ]
    solved = solve(variables, factors).variables
    assert_allclose(solved["poses"].values, [[0, 0, 0], [0, 0, 0], [1, 1, 1]], atol=1e-9)
    assert_array_equal(solved["wide"].values, np.ones((2, 4)))
    assert solve(variables, []).converged and solve({}, []).converged


def test_everything_fixed():
    variables = {"poses": Variables(SE2, np.eye(2, 3), [0, 1])}
    factors = [step(0.0)]
    solution = solve(variables, factors)
    assert solution.converged and solution.cost == solution.initial_cost


def test_nothing_fixed():
    truth = two_laps()
    factors = [odometry_of(truth), measure(truth, np.arange(100), np.arange(100, 200))]
    floating = solve({"poses": Variables(SE2, truth)}, factors)
    anchored = solve({"poses": Variables(SE2, truth, [0])}, factors)
    assert floating.converged and floating.cost == pytest.approx(anchored.cost, rel=1e-4)


def test_an_unmeasured_axis_stays_put():
    corridor = RelativePose2(FIRST, FIRST + 1, np.array([[1.0, 0, 0]]), np.diag([0.0, 1, 1])[None])
    start = {"poses": Variables(SE2, np.array([[0, 0, 0], [5, 0.3, 0]]), [0])}
    assert_allclose(solve(start, [corridor]).variables["poses"].values[1], [5, 0, 0], atol=1e-6)


def test_a_measurement_that_is_not_finite_changes_nothing():
    start = {"poses": Variables(SE2, np.ones((2, 3)))}
    solution = solve(start, [step(np.nan)])
    assert not solution.converged and solution.variables["poses"] is start["poses"]


def random_graph(spatial):
    """Thirty poses, the first fixed, with exact edges of random information."""
    rng = np.random.default_rng(2)
    first = np.r_[np.arange(29), rng.integers(15, 30, 20)]
    second = np.r_[np.arange(1, 30), rng.integers(0, 15, 20)]
    size = 6 if spatial else 3
    roots = rng.normal(size=(49, size, size)) + 5 * np.eye(size)
    poses = se3.exp(rng.normal(size=(30, 6))) if spatial else rng.normal(size=(30, 3))
    measured = (se3 if spatial else se2).between(poses[first], poses[second])
    kind = RelativePose3 if spatial else RelativePose2
    edges = kind(first, second, measured, roots @ roots.swapaxes(1, 2))
    return Variables(SE3 if spatial else SE2, poses, [0]), edges


@pytest.mark.parametrize("spatial", [False, True])
def test_initial_values_from_exact_edges_are_exact(spatial):
    poses, edges = random_graph(spatial)
    lost = np.repeat(poses.values[:1], 30, axis=0)
    for found in (
        chain_poses(lost, FIRST, edges),
        relax_poses(replace(poses, values=lost), edges).values,
    ):
        assert_allclose(se2.wrap(found - poses.values), 0, atol=1e-8)
