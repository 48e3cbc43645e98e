"""The score of a scan's cells in a plan."""

import numpy as np
import pytest

from slam_nodes.maps.score_field import ScoreField


def test_the_cell_score_is_the_papers_and_knows_a_walls_side():
    cell = np.array([[0.0, 0.0, 1.0, 0.0]])
    poses = np.array([(0, 0, 0), (0.3, 0, 0), (0, 5, 0), (0, 0, np.pi)])
    expected = [1, 0.1 + 0.9 * np.exp(-4 * 0.3), 0.1, 0.1]
    assert ScoreField(cell).score(poses, cell) == pytest.approx(expected, abs=0.005)
