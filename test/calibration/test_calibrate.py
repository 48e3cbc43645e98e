"""polaris-slam calibrate, against the simulator's true mount."""

import json
import re
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from helpers import cli, refusal
from scipy.spatial.transform import Rotation

from slam_nodes.calibration.board_advice import advice
from slam_nodes.calibration.board_calibration import calibrate
from slam_nodes.calibration.board_views import BoardViews
from slam_nodes.calibration.checkerboard import find_board, fitted_chord
from slam_nodes.errors import InputError
from slam_nodes.geometry import se3
from slam_nodes.io.recordings.bag_writer import write_bag
from slam_nodes.sensors.readings import CameraInfo, Image, Scan
from slam_nodes.sensors.robot_frames import FrameConfig
from slam_nodes.simulation.board_session import BOARD, CAMERA, LASER_POSITION, board_session
from slam_nodes.simulation.camera_robot import optical_pose

BOARD_WORDS = "--board", "8x6", "--square", "0.08"


@pytest.fixture(scope="module")
def session():
    return list(board_session(poses=24))


def sightings_of(readings, board=BOARD):
    views = BoardViews(board, FrameConfig(), 0.01, None)
    for _, reading in readings:
        views.process(reading)
    return views.finish()


@pytest.fixture(scope="module")
def sightings(session):
    return sightings_of(session)


def error_of(laser_from_camera, camera=CAMERA, laser_roll=0.0):
    """Position, then rotation vector, in the lidar's axes."""
    laser = se3.from_position_rotation(
        np.array(LASER_POSITION), se3.exp_rotation(np.array([laser_roll, 0, 0]))
    )
    truth = se3.between(laser, optical_pose(*camera.mount))
    turn = Rotation.from_matrix(truth[:3, :3] @ laser_from_camera[:3, :3].T).as_rotvec()
    return np.concatenate([truth[:3, 3] - laser_from_camera[:3, 3], turn])


def is_close(error):
    return np.linalg.norm(error[:3]) < 0.01 and np.linalg.norm(error[3:]) < np.radians(0.5)


def test_the_command_gives_the_mount_its_uncertainty_and_a_picture(session, tmp_path, capsys):
    write_bag(tmp_path / "bag", session)
    assert cli("calibrate", tmp_path / "bag", *BOARD_WORDS, "--out", tmp_path) == 0
    report = json.loads((tmp_path / "calibration.json").read_text())
    pose = se3.from_position_quaternion(*map(np.array, report["laser_from_camera"].values()))
    error = error_of(pose)
    assert is_close(error)
    assert 0.5 < error @ np.linalg.solve(report["covariance"], error) < 22
    assert is_close(np.array(report["camera_mount"]) - CAMERA.mount)
    assert "camera_mount=" in capsys.readouterr().out
    assert cv2.imread(str(tmp_path / "overlay.png")).shape[1] > 1000


def test_an_upside_down_lidar_and_a_camera_that_looks_aside():
    camera = replace(CAMERA, mount=(0.0, 0.2, 0.7, -0.05, 0.3, 0.7))

    def flipped(scan):
        return replace(scan, angle_min=-scan.angle_min, angle_increment=-scan.angle_increment)

    session = board_session(1, camera=camera, hold=1)
    views = sightings_of((t, flipped(r) if isinstance(r, Scan) else r) for t, r in session)
    assert is_close(error_of(calibrate(views, BOARD).laser_from_camera, camera, np.pi))


def test_views_in_which_the_lidar_saw_something_else_are_left_out(sightings):
    mixed = [replace(view, chords=sightings[k + 9].chords) for k, view in enumerate(sightings[:4])]
    result = calibrate([*mixed, *sightings[4:]], BOARD)
    assert min(result.chosen) == 4
    assert is_close(error_of(result.laser_from_camera))


def test_upright_boards_do_not_determine_the_transform():
    with pytest.raises(InputError, match=r"do not determine.*tilted"):
        calibrate(sightings_of(board_session(poses=14, tilt=0.0, hold=1)), BOARD)


def test_a_weak_axis_is_named_and_the_advised_views_help(sightings):
    timid = sightings_of(board_session(poses=14, tilt=0.12, hold=1))
    result = calibrate(timid, BOARD)
    error = error_of(result.laser_from_camera)
    assert result.deviations[0] > 0.01
    assert error @ np.linalg.solve(result.covariance, error) < 22
    assert re.search(r"z to ±\d\.\d cm.*tilted forward and back", advice(result))
    assert advice(calibrate([*timid, *sightings], BOARD)) is None


def test_short_chords_of_a_cluttered_room_do_not_mislead(sightings):
    random = np.random.default_rng(0)
    spots = random.uniform(-2, 2, (40, 1, 2))
    pieces = spots + random.normal(0, 0.04, (40, 1, 2)) * np.linspace(-1, 1, 8)[:, None]
    clutter = [fitted_chord(piece) for piece in pieces]
    views = [replace(view, chords=[*view.chords, *clutter]) for view in sightings[:14]]
    assert is_close(error_of(calibrate(views, BOARD).laser_from_camera))


def test_a_board_that_the_fast_check_loses_is_found(monkeypatch, sightings):
    monkeypatch.setattr(cv2, "findChessboardCorners", lambda *_, **__: (False, None))
    view = sightings[0]
    found = find_board(view.grey, view.pinhole, BOARD).camera_from_board
    assert found[:3, 3] == pytest.approx(view.pose.camera_from_board[:3, 3], abs=0.002)


@pytest.mark.slow
def test_a_real_recording_is_fitted_better_than_by_its_reference(data, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks.hybrid import real_calibration

    result, reference, (ours, theirs) = real_calibration(data / "calibration/put-utm")
    assert len(result.chosen) > 20
    assert ours < theirs < 0.006
    gap = result.laser_from_camera[:3, 3] - reference[:3, 3]
    assert np.linalg.norm(gap) < 3 * result.deviations[0] < 0.07


def test_a_wrong_square_is_refused(session):
    board = replace(BOARD, square=0.1)
    with pytest.raises(InputError, match="--square"):
        calibrate(sightings_of(session, board), board)


def test_what_is_missing_is_named(session):
    start = session[:13]
    for readings, cause in [
        (start, "only 2 poses"),
        ([pair for pair in start if not isinstance(pair[1], Image)], "no images"),
        ([pair for pair in start if not isinstance(pair[1], CameraInfo)], "no camera_info"),
        ([(t, replace(r, stamp=5.0) if isinstance(r, Scan) else r) for t, r in start], "one clock"),
    ]:
        with pytest.raises(InputError, match=cause):
            sightings_of(readings)
    with pytest.raises(InputError, match="9 × 7 inner corners"):
        sightings_of(start, replace(BOARD, columns=9, rows=7))


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (("--board", "8", "--square", "0.08"), "such as 8x6"),
        (("--board", "8x6", "--square", "80"), "metres"),
        (("--board", "8x6", "--square", "nan"), "metres"),
        (BOARD_WORDS, "does not exist"),
    ],
)
def test_bad_arguments(capsys, tmp_path, words, remedy):
    assert remedy in refusal(capsys, "calibrate", tmp_path / "none", "--out", tmp_path, *words)
