"""The search for a scan in a map, and its refinement."""

import numpy as np
import pytest
from lidar_views import view

from slam_nodes.geometry import se2
from slam_nodes.maps.surfels import merge
from slam_nodes.maps.sweep_surfels import surfels_of
from slam_nodes.matching.refine import refine
from slam_nodes.matching.search import search
from slam_nodes.simulation import buildings


def map_of(building, pose, **options):
    return merge([surfels_of(view(building.walls, pose, **options))], np.array([pose], float))


@pytest.mark.parametrize("seed", range(5))
def test_search_then_refinement_finds_a_far_off_pose(seed):
    building, random = buildings.office(), np.random.default_rng(seed)
    truth = np.array([8.2, 2.3, random.uniform(-3, 3)])
    target, surfels = map_of(building, (8, 2, 0)), surfels_of(view(building.walls, truth, seed=1))
    found = search(target.surfels, surfels, truth + random.uniform(-0.7, 0.7, 3), 2.0, 0.8, 0.5)
    assert not found.ambiguous
    match = refine(target, surfels, found.pose, found.pose, np.eye(3))
    assert np.allclose(se2.between(truth, match.pose), 0, atol=0.01)


def test_a_smooth_corridor_is_ambiguous_and_unobservable_along_its_axis():
    building, guess = buildings.corridor(), np.array([30.3, 0.05, 0.02])
    target = map_of(building, (30, 0, 0), max_range=8.0)
    surfels = surfels_of(view(building.walls, (30, 0, 0), max_range=4.0, seed=1))
    assert search(target.surfels, surfels, guess, 2.0, 0.2, 0.5).ambiguous
    match = refine(target, surfels, guess, guess, 100 * np.eye(3))
    assert match.pose == pytest.approx([30.3, 0, 0], abs=0.01)
    assert match.information[0, 0] < 1e-3 * match.information[1, 1]
