"""Corners in an NDT submap."""

import numpy as np
import pytest
from lidar_views import ROOM, sharp_view

from slam_nodes.features.ndt_corners import find_corners
from slam_nodes.maps.ndt import ndt_map
from slam_nodes.simulation.buildings import box


def test_corners_have_the_orientation_and_opening_of_their_free_side():
    corners = find_corners(ndt_map([sharp_view(ROOM, np.zeros(3))], np.zeros((1, 3))))
    expected = [(-4, -3, 45, 90), (5, -3, 135, 90), (-4, 3, -45, 90), (1, 1, -135, 270)]
    expected += [(1, 2, 135, 270)]  # the box's other end is seen at too flat an angle
    found = np.column_stack(
        [corners.positions, *np.degrees([corners.orientations, corners.openings])]
    )
    assert len(found) == len(expected)
    for corner in expected:
        assert (abs(found - corner) < (0.05, 0.05, 5, 5)).all(axis=1).any()


def test_a_doorway_has_corners_and_a_shadow_has_none():
    walls = np.concatenate([box(-6, -2, 6, 6), box(-6, 2, -0.5, 2.1), box(0.6, 2, 6, 2.1)])
    walls = np.concatenate([walls, box(-1.2, 0.6, -1.0, 0.8)])
    corners = find_corners(ndt_map([sharp_view(walls, np.zeros(3))], np.zeros((1, 3))))
    x, y = corners.positions.T
    on_wall = (abs(y - 2) < 0.2) & (abs(x) < 5)
    assert np.sort(x[on_wall]) == pytest.approx([-0.5, 0.6], abs=0.04)
