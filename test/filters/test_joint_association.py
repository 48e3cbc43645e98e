"""Pairings that one pose error explains, in one dimension where that can be seen by eye."""

import numpy as np

from slam_nodes.filters.joint_association import jointly_compatible


def chosen(innovations, measurements):
    """All innovations share a pose error of 1 m, and each has 0.05 m of its own."""
    count = len(innovations)
    noises = np.full((count, 1, 1), 0.05**2)
    covariance = 1.0 + 0.05**2 * np.eye(count)
    used = jointly_compatible(np.c_[innovations], covariance, noises, np.array(measurements))
    return sorted(used.tolist())


def test_three_that_agree_beat_one_that_is_nearer():
    assert chosen([0.0, 1.0, 1.02, 0.97], [0, 1, 2, 3]) == [1, 2, 3]


def test_a_pairing_outside_the_gate_is_left_out():
    assert chosen([3.5], [0]) == [0]
    assert chosen([4.0], [0]) == []


def test_a_measurement_is_used_once():
    assert chosen([0.5, 0.52, 0.49], [0, 0, 1]) == [0, 2]
