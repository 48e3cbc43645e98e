"""Registering one cloud to another."""

import numpy as np
from made_sweeps import X, Y, Z, sheet

from slam_nodes.geometry import se3, voxels
from slam_nodes.matching.registration import Source, Surface, register


def test_registration_knows_that_a_corridor_does_not_hold_its_length():
    def corridor(seed):
        walls = [sheet((-10, y, -1), 20 * X, 2.5 * Z, 6000, seed) for y in (-1.05, 1.05)]
        return np.concatenate([*walls, sheet((-10, -1, -1.05), 20 * X, 2 * Y, 6000, seed)])

    start = se3.exp(np.array([0.0, 0.2, -0.1, 0.02, 0.01, 0.02]))
    match = register(Surface(voxels.thin(corridor(0), 0.2)), Source(corridor(1), 0.2), start, 1.0)
    assert abs(se3.log(match.pose)[1:]).max() < 0.01
    assert match.information[0, 0] < 1e-3 * match.information[1, 1]
