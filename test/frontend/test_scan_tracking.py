"""Each of the scan matcher's remedies, on the fault that it is for."""

from dataclasses import replace

import numpy as np
import pytest
from made_sweeps import scan_at

from slam_nodes.frontend.beam_order import BeamOrder
from slam_nodes.frontend.scan_matcher import ScanMatcher
from slam_nodes.geometry import se2
from slam_nodes.matching.refine import Match
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.sensors.scan_input import ScanConfig

PATH = np.array([(2 + 0.1 * step, 2, 0) for step in range(8)])


def matcher_after(poses):
    matcher = ScanMatcher(ScanConfig(), KeyframeConfig())
    for pose in poses:
        matcher.process(scan_at(pose, odom_from_base=pose))
    return matcher


@pytest.mark.parametrize("shove", [(0.3, 0.4, 0.5), (0.8, -0.7, 1.3)], ids=["near", "far"])
def test_a_search_finds_a_robot_that_was_shoved(shove):
    matcher = matcher_after(PATH[:-1])
    truth = PATH[-1] + shove
    estimate = matcher.process(scan_at(truth, odom_from_base=PATH[-1]))
    assert estimate.pose == pytest.approx(truth, abs=0.03)
    assert matcher.counts["odometry_slips"] == 1


def test_a_glitch_of_the_odometry_is_coasted_over_without_a_search():
    matcher = matcher_after(PATH[:-1])
    estimate = matcher.process(scan_at(PATH[-1], odom_from_base=PATH[-1] + [2.0, 1.0, 0.8]))
    assert estimate.pose == pytest.approx(PATH[-1], abs=0.02)
    assert matcher.counts["wide_searches"] == 0


def test_odometry_that_is_known_to_have_jumped_is_not_used():
    matcher = matcher_after(PATH[:-1])
    matcher.process(scan_at(PATH[-1], odom_from_base=np.zeros(3), odometry_jumped=True))
    assert matcher.counts["scans_without_odometry"] == 1
    assert matcher.counts["odometry_slips"] == 0


def test_a_full_view_follows_a_nearly_blank_one_into_the_map():
    matcher = matcher_after([])
    full = scan_at(PATH[0], odom_from_base=PATH[0])
    matcher.process(replace(full, hit_count=3))
    assert matcher.process(full).keyframe
    assert not matcher.process(full).keyframe


def test_a_poor_fit_widens_the_next_keyframes_covariance():
    def turn_variance(clutter):
        matcher = matcher_after(PATH[:2])
        sweep = scan_at(PATH[2], odom_from_base=PATH[2])
        sweep.ends[:clutter] *= 0.55
        matcher.process(sweep)
        return matcher.process(scan_at(PATH[6], odom_from_base=PATH[6])).keyframe.covariance[2, 2]

    assert turn_variance(clutter=200) > 10 * turn_variance(clutter=0)


def test_without_odometry_a_sweep_is_deskewed_by_the_latest_motion():
    matcher = matcher_after([])
    for step in range(12):  # turning on the spot, faster and faster, then steadily
        turn = min(0.03 * step, 0.2)
        start = np.array([3, 2.5, sum(min(0.03 * k, 0.2) for k in range(step))])
        still = scan_at(start)
        delays = np.linspace(0, 1, len(still.ends))
        skewed = se2.rotate(-turn * delays, still.ends)
        estimate = matcher.process(replace(still, stamp=float(step), ends=skewed, delays=delays))
        if estimate.keyframe:
            left = np.abs(estimate.keyframe.sweep.ends - still.ends).mean()
    assert left < 0.3 * np.abs(skewed - still.ends).mean()


def test_sweeps_that_fit_in_neither_order_say_nothing_about_it():
    order = BeamOrder()
    for _ in range(50):
        order.prefers_reversed(0.2, 0.4)
    assert not order.seems_reversed
    order.prefers_reversed(0.7, 0.9)
    assert order.seems_reversed
    assert not order.is_known


@pytest.mark.parametrize(("travel", "wins"), [(0.0, False), (0.6, True)])
def test_a_slightly_better_fit_does_not_win_by_lagging_behind(travel, wins):
    matcher = matcher_after([])
    match = Match(pose=np.array([0.5, 0, 0]), information=np.eye(3), fit=0.7)
    other = replace(match, pose=np.array([travel, 0, 0]), fit=0.8)
    assert (matcher._better(match, other, margin=0.03) is other) == wins
