"""Loop closure by scans, and the final pass, on made-up tracks round the office."""

import numpy as np
import pytest
from graph_runs import OFFICE
from lidar_views import keyframes_along, poses_along

from slam_nodes.backend.assembly import backend_2d
from slam_nodes.geometry import se2

CORNERS = [(2.5, 6.6), (25.5, 6.6), (25.5, 13.4), (2.5, 13.4), (2.5, 6.6), (22, 6.6)]
LAP = np.concatenate([poses_along(*CORNERS[k : k + 2]) for k in range(5)])


def backend_on(truth, tracked, **settings):
    backend = backend_2d(settings)
    for keyframe in keyframes_along(OFFICE.walls, truth, tracked, max_range=8.0):
        backend.process(keyframe, {})
    backend.refine()
    return backend


def test_a_search_closes_a_loop_that_has_drifted_beyond_refinement():
    tracked = [LAP[0]]
    for step in se2.between(LAP[:-1], LAP[1:]):
        tracked.append(se2.compose(tracked[-1], step + np.array([0, 0, 0.0005])))
    assert np.hypot(*(tracked[-1] - LAP[-1])[:2]) > 0.8
    backend = backend_on(LAP, tracked)
    first, second = backend.graph.loop_closures.T
    assert len(first) > 10
    assert backend.pose == pytest.approx(LAP[-1], abs=0.3)
    ours = se2.between(backend.graph.poses[first], backend.graph.poses[second])
    assert ours == pytest.approx(se2.between(LAP[first], LAP[second]), abs=0.05)


def test_a_place_that_keeps_looking_unfamiliar_is_searched_for_further_off():
    """On the third pass the track slips by a metre, and its covariance does not show it."""
    truth = np.concatenate(
        [poses_along((2.5, 6.6), (14.5, 6.6)), poses_along((14.5, 6.6), (2.5, 6.6))]
    )
    truth = np.concatenate([truth, truth])
    tracked = truth + np.outer(np.arange(len(truth)) >= 80, [0.7, 0.7, 0])
    assert se2.between(truth[-1], backend_on(truth, tracked).pose) == pytest.approx(0, abs=0.1)


def test_the_final_pass_moves_nodes_to_where_their_scans_agree():
    truth = LAP[:20]
    noise = np.random.default_rng(0).normal(0, (0.0, 0.015, 0.0), truth.shape)
    backend = backend_on(truth, truth + noise)
    before = np.diff(backend.graph.poses[:, 1]).std()
    backend.settle()
    assert np.diff(backend.graph.poses[:, 1]).std() < 0.5 * before
