"""Which of the camera's motions become constraints, in a corridor that the lidar cannot measure."""

import numpy as np
import pytest

from slam_nodes.frontend.motion_judge import Claim, MotionJudge
from slam_nodes.matching.wall_travel import Travel
from slam_nodes.sensors.keyframes import Keyframe

STEP = 0.4  # m by the wheels
BLIND = np.diag([0.034, 0.005, 0.004]) ** 2


def judged(sights, is_corroborated=False):
    """The judge, and the length that it takes for each step, where one thing shows these."""
    judge = MotionJudge()
    judge.follow(Keyframe(0, None, np.zeros(3), BLIND))
    taken = {}
    for index, metres in enumerate(sights, 1):
        judge.follow(Keyframe(index, None, np.array([STEP * index, 0, 0]), BLIND))
        step = judge.step(index - 1)
        travel = Travel(metres - step.travel, 0.005, is_corroborated, np.zeros(6))
        claim = Claim(index - 1, index, step, [travel], np.zeros(6))
        for constraint in judge.weigh([claim], fits_mount=True):
            taken[constraint.second] = constraint.first_from_second[0]
    return judge, [taken.get(index) for index in range(1, len(sights) + 1)]


def test_one_thing_is_believed_through_a_brief_slip():
    sights = [0.4, 0.4, 0.25, 0.3, 0.4]
    assert judged(sights)[1] == pytest.approx(sights)


@pytest.mark.parametrize("odd", [[0.25] * 6, [0.6], [-0.1]], ids=["long", "oncoming", "overtaking"])
def test_one_thing_is_not_believed_where_no_slip_looks_like_that(odd):
    _, taken = judged([0.4, *odd, 0.4])
    assert taken == [pytest.approx(0.4), *[None] * len(odd), pytest.approx(0.4)]


def test_both_walls_overrule_the_wheels_at_once():
    assert judged([0.4, 0.6], is_corroborated=True)[1] == pytest.approx([0.4, 0.6])


def test_a_slow_overtaking_does_not_rescale_the_wheels_but_a_whole_corridor_does():
    judge, taken = judged([0.2] * 35)
    assert (judge.wheels.ratio, any(taken)) == (1, False)
    judge, taken = judged([0.3] * 35)
    assert judge.wheels.ratio == pytest.approx(STEP / 0.3)
    assert taken == pytest.approx([0.3] * 35)
    assert judge.unmeasured_travel == 0


def test_a_crowd_does_not_rescale_the_wheels():
    paces = np.random.default_rng(0).uniform(0.1, 1.0, 20)
    assert judged(np.repeat(paces, 5))[0].wheels.ratio == 1
