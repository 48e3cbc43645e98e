"""Loop closure by clouds, on made-up tracks round a hall."""

import numpy as np
import pytest
from made_sweeps import cloud_at, hall_points, level

from slam_nodes.backend.assembly import backend_3d
from slam_nodes.backend.loops.judge import LoopJudge, Ruling
from slam_nodes.geometry import se3
from slam_nodes.sensors.keyframes import Keyframe


def error_after_two_laps(drift, spread=0.03, **settings):
    """The track gains `drift` (3,) m at each keyframe of the first lap, and admits `spread` m."""
    backend = backend_3d(settings)
    covariance = np.diag(np.repeat([spread, 0.002], 3) ** 2)
    for index, angle in enumerate(np.arange(60) * np.pi / 15):
        truth = level(1 + 3 * np.cos(angle), 1 + 3 * np.sin(angle), angle + np.pi / 2)
        tracked = truth.copy()
        tracked[:3, 3] += np.multiply(drift, min(index, 25))
        sweep = cloud_at(truth, hall_points(index, count=500))
        backend.process(Keyframe(index, sweep, tracked, covariance), {})
    backend.refine()
    return np.linalg.norm(se3.between(truth, backend.pose)[:3, 3])


@pytest.mark.parametrize(
    ("drift", "spread", "first_ruling"),
    [
        ((0.005, 0, 0.005), 0.03, Ruling.ACCEPTED),
        ((0.03, 0, 0.02), 0.05, Ruling.DEFERRED),
        ((0.16, 0, 0), 0.4, Ruling.DEFERRED),
    ],
    ids=["routine", "with a witness", "of four metres"],
)
def test_a_loop_of_clouds_takes_back_the_drift(monkeypatch, drift, spread, first_ruling):
    rulings = []
    weigh = LoopJudge.weigh

    def noted(judge, proposal):
        rulings.append(weigh(judge, proposal))
        return rulings[-1]

    monkeypatch.setattr(LoopJudge, "weigh", noted)
    without = error_after_two_laps(drift, spread, do_loop_closing=False)
    assert without == pytest.approx(25 * np.linalg.norm(drift), abs=0.01)
    assert error_after_two_laps(drift, spread) < 0.3 * without
    assert rulings[0] is first_ruling
