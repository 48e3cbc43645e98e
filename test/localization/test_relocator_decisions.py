"""When the relocator believes a place, in a map whose scores are given."""

import numpy as np
import pytest

from slam_nodes.localization.relocator import Relocator
from slam_nodes.matching.global_search import Place

HERE = np.zeros(3)
THERE = np.array([10.0, 0.0, 0.0])


class TwoPlaces:
    """Stands for the search of a map in which only HERE and THERE fit at all."""

    def __init__(self, here, there):
        self.places = [Place(HERE, here), Place(THERE, there)]

    def search(self, view):
        return list(self.places)

    def climb(self, view, pose):
        return min(self.places, key=lambda place: np.linalg.norm(place.pose - pose))


def search(relocator, here, there, travel=1.0):
    return relocator.process(TwoPlaces(here, there), np.empty((0, 4)), HERE, np.zeros(3), travel)


@pytest.mark.parametrize(
    ("here", "there", "travel", "jumps_at"),
    [
        (0.3, 0.9, 0.0, 4),
        (0.3, 0.6, 0.25, 8),
        (0.3, 0.6, 0.0, 0),
        (0.5, 0.6, 1, 0),
        (0.1, 0.35, 1, 0),
    ],
    ids=["strong", "modest, driving", "modest, standing", "small lead", "poor"],
)
def test_a_jump_needs_wins_in_a_row_and_a_strong_score_or_travel(here, there, travel, jumps_at):
    relocator = Relocator(is_sure=True)
    jumps = [k for k in range(1, 13) if search(relocator, here, there, travel) is not None]
    assert min(jumps, default=0) == jumps_at


def test_one_lost_search_ends_a_run_of_wins():
    relocator = Relocator(is_sure=True)
    assert all(search(relocator, 0.3, there) is None for there in [0.9, 0.9, 0.9, 0.3] * 3)


@pytest.mark.parametrize(("there", "is_found"), [(0.6, True), (0.88, False)])
def test_a_robot_is_not_found_while_another_place_fits_as_well(there, is_found):
    relocator = Relocator()
    for _ in range(6):
        assert search(relocator, 0.9, there) is None
    assert relocator.is_sure == is_found


def test_fruitless_searches_thin_out_and_a_good_fit_needs_none():
    relocator = Relocator(is_sure=True)
    assert not any(relocator.is_due(0.9) for _ in range(10))
    searched = []
    for update in range(28):
        if relocator.is_due(0.5):
            search(relocator, 0.5, 0.2)
            searched.append(update)
    assert np.diff(searched).tolist() == [2, 3, 4, 5, 6, 6]
