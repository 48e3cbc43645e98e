"""The judge of loop closures, on a straight path in each space."""

from dataclasses import replace

import numpy as np
import pytest

from slam_nodes.backend.loops.judge import LoopJudge, Proposal, Ruling, Standard
from slam_nodes.geometry import se3
from slam_nodes.graph.pose_graph import Constraint, PoseGraph
from slam_nodes.graph.spaces import PLANAR, SPATIAL

ALONE = Standard("eyes", max_surprise=16.0, agreement=(0.3, 0.05), patience=5)
THREE = replace(ALONE, witnesses=3)


class Court:
    """Sixty poses a metre apart, and their judge."""

    def __init__(self, space):
        self.space = space
        self.graph = PoseGraph(space)
        for _ in range(60):
            self.graph.extend(self.pose(1.0), 400 * np.eye(space.axes))
        self.judge = LoopJudge(self.graph)

    def pose(self, x, yaw=0.0):
        planar = np.array([x, 0.0, yaw])
        return planar if self.space is PLANAR else se3.from_se2(planar)

    def weigh(self, node, ahead, standard=ALONE, turn=0.0, **more):
        """A claim that the node lies `ahead` [m] of its pose. It may have drifted by a metre."""
        axes = np.eye(self.space.axes)
        closure = Constraint(node - 40, node, self.pose(40 + ahead, turn), 1e3 * axes)
        return self.judge.weigh(Proposal(closure, axes, standard, **more))

    @property
    def closed(self):
        return self.graph.loops[:, 1].tolist()

    def solve(self):
        self.graph.optimize()
        self.judge.review()


@pytest.fixture(params=[PLANAR, SPATIAL], ids=["2D", "3D"])
def court(request):
    return Court(request.param)


def test_a_correction_within_the_drift_is_accepted_and_one_beyond_it_refused(court):
    assert court.weigh(50, 4.1) is Ruling.REFUSED
    assert court.weigh(51, 3.9) is Ruling.ACCEPTED
    assert court.closed == [51]
    assert court.judge.accepted == {"eyes": 1}


def test_a_proposal_with_a_rival_is_refused_and_is_no_witness(court):
    two = replace(ALONE, witnesses=2)
    assert court.weigh(50, 1.0, two, rivals=[court.pose(3.0)]) is Ruling.REFUSED
    assert court.weigh(51, 1.0, two) is Ruling.DEFERRED
    assert court.closed == []


def test_witnesses_wait_and_then_enter_together_and_once(court):
    assert court.weigh(50, 1.0, THREE) is Ruling.DEFERRED
    assert court.weigh(51, 1.1, THREE) is Ruling.DEFERRED
    assert court.closed == []
    assert court.weigh(52, 0.9, THREE) is Ruling.ACCEPTED
    assert court.weigh(53, 1.0, THREE) is Ruling.DEFERRED
    assert court.closed == [50, 51, 52]


@pytest.mark.parametrize(("ahead", "turn"), [(1.5, 0.0), (1.0, 0.08)], ids=["shift", "turn"])
def test_a_proposal_that_asks_for_something_else_is_no_witness(court, ahead, turn):
    court.weigh(50, 1.0, THREE)
    court.weigh(51, ahead, THREE, turn)
    assert court.weigh(52, 1.0, THREE) is Ruling.DEFERRED
    assert court.weigh(53, 1.0, THREE) is Ruling.ACCEPTED
    assert court.closed == [50, 52, 53]


@pytest.mark.parametrize(("last", "ruling"), [(54, Ruling.ACCEPTED), (55, Ruling.DEFERRED)])
def test_a_witness_waits_only_as_long_as_its_patience(court, last, ruling):
    court.weigh(50, 1.0, THREE)
    court.weigh(51, 1.0, THREE)
    assert court.weigh(last, 1.0, THREE) is ruling


@pytest.mark.parametrize("space", [PLANAR, SPATIAL], ids=["2D", "3D"])
def test_witnesses_must_span_more_than_one_poster(space):
    court = Court(space)
    standard = replace(ALONE, witnesses=2, min_extent=3.0)

    def weigh(node, poster_at):
        poster = np.ones((20, space.dimension))
        poster[:, 0] = poster_at - node + np.linspace(0, 1, 20)
        return court.weigh(node, 1.0, standard, landmarks=poster)

    assert [weigh(node, 53) for node in (50, 51, 52)] == [Ruling.DEFERRED] * 3
    assert weigh(53, 56) is Ruling.ACCEPTED
    assert court.closed == [50, 51, 52, 53]


def test_a_closure_is_taken_back_when_contradicted_and_restored_when_borne_out(court):
    def x_of_node_50():
        return court.space.positions(court.graph.poses[50])[0]

    court.weigh(50, 2.0)
    court.solve()
    assert court.closed == [50]
    assert x_of_node_50() == pytest.approx(53, abs=0.1)
    for _ in range(3):
        court.weigh(50, 0.0)
    court.solve()
    assert court.graph.standing[-4:].tolist() == [False, True, True, True]
    assert x_of_node_50() == pytest.approx(51, abs=0.1)
    for _ in range(8):
        court.weigh(50, 2.0)
    court.solve()
    assert court.graph.standing[-12:].tolist() == [True] + [False] * 3 + [True] * 8
