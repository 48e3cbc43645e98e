"""Submaps against each other, and against a floor plan."""

import numpy as np
import pytest
from lidar_views import ROOM, sharp_view

from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.ndt import ndt_map
from slam_nodes.maps.score_field import ScoreField
from slam_nodes.matching.ndt_registration import register
from slam_nodes.matching.submap_search import slide
from slam_nodes.matching.wall_search import shift_walls
from slam_nodes.simulation.buildings import box


def test_a_submap_slides_along_a_corridor_unless_it_is_held():
    corridor = FloorPlan(box(-30, -1, 4, 1)[:, 0], np.array([1, 2, 3, 0]))
    cells = ndt_map([sharp_view(corridor.segments, np.zeros(3))], np.zeros((1, 3))).cells
    field, slipped = ScoreField(corridor.sample(0.1)[0]), np.array([-0.8, 0.0, 0.0])
    assert slide(field, cells, slipped, np.zeros((2, 2))) == pytest.approx(np.zeros(3), abs=0.11)
    assert slide(field, cells, slipped, np.eye(2) / 0.05**2) == pytest.approx(slipped)


def test_rooms_on_their_neighbours_walls_are_shifted_back():
    """Two rooms are one room too far south, so the northern one fits the wrong walls exactly."""
    nodes = np.concatenate([box(0, 0, 6, 1.3)[:, 0], box(0, 1.5, 6, 2.8)[:, 0]])
    true = FloorPlan(nodes, np.array([1, 2, 3, 0, 5, 6, 7, 4]))
    wrong = true.moved(nodes - (0, 1.5))
    shifts = shift_walls(true, wrong, 1.0, true.sample(0.1)[0])
    assert wrong.nodes + shifts == pytest.approx(nodes, abs=0.15)
    assert not shift_walls(true, true, 1.0, true.sample(0.1)[0]).any()
    assert not shift_walls(true, wrong, 1.0, np.empty((0, 4))).any()


@pytest.mark.parametrize("seed", range(4))
def test_registration_finds_the_true_motion(seed):
    random = np.random.default_rng(seed)
    motion = random.uniform(-0.8, 0.8, 3)
    first, second = (
        ndt_map([sharp_view(ROOM, p)], np.zeros((1, 3))).cells for p in (0 * motion, motion)
    )
    match = register(first, second, motion + random.uniform(-1, 1, 3) * (0.2, 0.2, 0.04))
    assert match.pose == pytest.approx(motion, abs=0.01)
