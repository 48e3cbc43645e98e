"""Which landmark a piece of line is given to, alone and when a loop closes."""

import numpy as np
import pytest

from slam_nodes.filters.compressed_gaussian import POSE, CompressedGaussian
from slam_nodes.filters.line_association import LANDMARK, associate, doubled
from slam_nodes.filters.line_loops import same_walls
from slam_nodes.filters.line_pieces import Piece
from slam_nodes.filters.pose_trail import PoseTrail

NOISE = np.diag([1e-4, 1e-4, 1e-6])


def mapped(drift, old, new=()):
    """Lines of 4 m at these poses. The old are certain, and the new share the vehicle's drift."""
    state = CompressedGaussian(np.zeros(3), np.diag([drift**2, drift**2, 1e-6]))
    rows = []
    for is_new, poses in enumerate([old, new]):
        for pose in poses:
            first = state.append(np.array(pose, float), POSE, is_new * np.eye(3), NOISE)
            rows.append((first, -2.0, 2.0, 1, 4.0, float(is_new)))
    return np.array(rows, LANDMARK), state


def piece_at(*pose):
    return Piece(np.array(pose, float), -1.0, 1.0, POSE, np.eye(3), NOISE)


@pytest.mark.parametrize(
    ("drift", "pose", "row"),
    [
        (0.05, (0, 0.1, 0), 0),
        (0.05, (0, 0.4, 0), -1),
        (0.05, (3.5, 0, 0), 0),
        (0.05, (3.8, 0, 0), -1),
        (0.05, (0, 0, np.pi), -1),
        (0.5, (0, 0, 0), -1),
    ],
    ids=["near", "outside the gate", "small gap", "wide gap", "other face", "too unsure"],
)
def test_what_a_piece_needs_to_match(drift, pose, row):
    assert associate(piece_at(*pose), *mapped(drift, [(0, 0, 0)])) == row


@pytest.mark.parametrize(("shift", "row"), [(0.15, 0), (0.3, -1)])
def test_a_wall_just_before_another_is_its_double(shift, row):
    assert doubled(piece_at(0, shift, 0), *mapped(0.01, [(0, 0, 0)]), skip=-1) == row


WALLS = np.array([(0, 0, 0), (4, 3, np.pi / 2), (0, 7, np.pi), (-5, 3, -np.pi / 2)])
DRIFTED = WALLS + np.array([0.8, -0.6, 0.0])


def test_walls_that_one_drift_explains_close_a_loop():
    assert sorted(same_walls(*mapped(1.0, WALLS, DRIFTED))) == [(4, 0), (5, 1), (6, 2), (7, 3)]


def test_one_wall_alone_closes_no_loop():
    assert same_walls(*mapped(1.0, WALLS, DRIFTED[:1])) == []


def test_walls_that_fit_two_rooms_close_no_loop():
    other_room = WALLS + np.array([1.6, -1.2, 0.0])
    assert same_walls(*mapped(1.0, [*WALLS, *other_room], DRIFTED)) == []


def test_a_late_correction_reaches_the_recorded_poses():
    state = CompressedGaussian(np.zeros(3), 1e-9 * np.eye(3))
    trail = PoseTrail(state)
    for step in range(1, 21):
        state.predict(POSE, np.array([0.5 * step, 0, 0]), np.eye(3), np.diag([0.01, 0.01, 0]))
        trail.open()
        trail.close(np.zeros((1, 3)))
    state.update(POSE, np.eye(3)[1:2], np.array([2.0]), 1e-9 * np.eye(1))
    # The errors were a random walk, so the correction spreads evenly along it.
    assert trail.poses(np.arange(19))[:, 1] == pytest.approx(0.1 * np.arange(1, 20), abs=1e-3)
