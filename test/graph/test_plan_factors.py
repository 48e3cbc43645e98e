"""The factors of a floor plan, and how its walls give."""

import numpy as np
import pytest

from slam_nodes.graph.elastic_plan import ElasticPlan
from slam_nodes.graph.factors.plan import PlanEdge, PointOnWall, PoseInPlan
from slam_nodes.graph.factors.poses import PointLandmark2
from slam_nodes.graph.solver.levenberg_marquardt import solve
from slam_nodes.graph.variables import SE2, Euclidean, Variables
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.simulation.buildings import box


def test_jacobians_are_the_numerical_ones():
    random, rows = np.random.default_rng(0), np.arange(5)

    def draw(*shape):
        return random.normal(size=(5, *shape))

    plane, line = Euclidean(2), Euclidean(1)
    for factor, manifolds in (
        (PlanEdge(rows, rows, draw(2), draw(2, 2)), (plane, plane, line)),
        (PointOnWall(rows, rows, rows, draw(2), draw()), (SE2, plane, plane)),
        (PoseInPlan(rows, np.c_[rows, rows], draw(3), draw(3, 3)), (SE2, line, plane, plane)),
    ):
        values = [draw(manifold.dimension) for manifold in manifolds]
        residuals, jacobians = factor.linearize(*values)
        for slot, manifold in enumerate(manifolds):
            for axis, step in enumerate(1e-7 * np.eye(manifold.dimension)):
                moved = list(values)
                moved[slot] = manifold.retract(values[slot], np.tile(step, (5, 1)))
                slope = (factor.residuals(*moved) - residuals) / 1e-7
                assert jacobians[slot][..., axis] == pytest.approx(slope, abs=1e-4)


def test_a_partly_seen_wall_is_not_bent():
    """A metre of a 20 m wall is seen at a slant, ten times over."""
    hall = FloorPlan(box(0, 0, 20, 4)[:, 0], np.array([1, 2, 3, 0]))
    points, zeros = np.tile([(1.0, 0.0), (2.0, 0.15)], (10, 1)), np.zeros(20, int)
    glimpses = PointOnWall(zeros, zeros, zeros + 1, points, np.full(20, 20.0))

    def rise(seen):
        plan = ElasticPlan(hall, np.zeros(2), 0.1)
        variables = {"poses": Variables(SE2, np.zeros((1, 3)), [0]), **plan.variables()}
        plan.update(
            solve(variables, [*plan.factors(np.array([seen, 0, 0, 0])), glimpses]).variables
        )
        return plan.corrected.nodes[1, 1] - plan.corrected.nodes[0, 1]

    assert abs(rise(0.05)) < 0.001 < 0.02 < rise(1.0)


def test_an_unseen_room_follows_its_seen_neighbour():
    nodes = np.concatenate([box(0, 0, 4, 4)[:, 0], box(4.2, 0, 8, 4)[:, 0]])
    plan = ElasticPlan(FloorPlan(nodes, np.array([1, 2, 3, 0, 5, 6, 7, 4])), np.zeros(2), 0.1)
    information = np.tile(1e4 * np.eye(2), (4, 1, 1))
    corners = PointLandmark2(
        np.zeros(4, int), np.arange(4), np.add(nodes[:4], (0, 0.5)), information
    )
    variables = {"poses": Variables(SE2, np.zeros((1, 3)), [0]), **plan.variables()}
    plan.update(solve(variables, [*plan.factors(np.zeros(8)), corners]).variables)
    assert (plan.corrected.nodes - nodes)[4:, 1] == pytest.approx(0.5, abs=0.05)
