"""A checkerboard as a camera sees it, and the straight pieces of a scan that could be it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.geometry import se3
from slam_nodes.sensors.camera_model import Pinhole

MIN_BEAMS = 6  # fewer give no line worth fitting


@dataclass(frozen=True)
class Board:
    """The printed pattern's size."""

    columns: int  # inner corners
    rows: int
    square: float  # m

    @property
    def corners(self) -> Floats:
        """(N, 3) m about the board's centre, row by row."""
        rows, columns = np.mgrid[: self.rows, : self.columns].reshape(2, -1)
        grid = np.column_stack([columns, rows, 0 * rows]) * self.square
        return grid - grid.mean(axis=0)

    @property
    def half_size(self) -> Floats:
        """(2,) m, of the pattern with its outer squares."""
        return abs(self.corners[0, :2]) + self.square

    @property
    def radius(self) -> float:
        """How far [m] from its centre the board may reach, with its outer squares and border."""
        return float(np.linalg.norm(self.corners[0])) + 0.3


@dataclass(frozen=True)
class BoardPose:
    """Where a camera sees the board."""

    camera_from_board: Floats  # (4, 4)
    covariance: Floats  # (6, 6) of a twist in the board's frame
    pixels: Floats  # (N, 2), its corners


@dataclass(frozen=True)
class Chord:
    """A line fit as two points, one standard deviation from the middle: their errors are then
    independent, and together they say all that the returns say."""

    ends: Floats  # (2, 3) m in the lidar's frame; the right one first, as the lidar sees them
    variance: float  # m², of each across the line
    points: Floats  # (N, 3) m

    @property
    def length(self) -> float:
        """Metres, if its returns are evenly spread."""
        return float(np.sqrt(3) * np.linalg.norm(self.ends[1] - self.ends[0]))


def find_board(grey: Ints, pinhole: Pinhole, board: Board) -> BoardPose | None:
    """The board in an undistorted image (H, W), if all of it shows and fits a flat pattern."""
    import cv2

    flags = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK
    found, rough = cv2.findChessboardCorners(grey, (board.columns, board.rows), flags=flags)
    if not found:
        # The fast check loses boards that are small or lit from behind, and without it a noisy
        # image takes seconds. OpenCV's other detector is slower as a rule, but never that slow.
        found, rough = cv2.findChessboardCornersSB(grey, (board.columns, board.rows))
    if not found:
        return None
    grid = rough.reshape(board.rows, board.columns, 2)
    pitch = min(np.linalg.norm(np.diff(grid, axis=axis), axis=2).min() for axis in (0, 1))
    window = int(np.clip(0.4 * pitch, 2, 11))
    until = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 40, 0.001)
    refined = cv2.cornerSubPix(grey, rough, (window, window), (-1, -1), until)
    pixels = refined.reshape(-1, 2).astype(float)
    _, turn, shift = cv2.solvePnP(board.corners, pixels, pinhole.matrix, np.zeros(5))
    pose = se3.from_position_rotation(shift.ravel(), se3.exp_rotation(turn.ravel()))

    def seen_from(twist: Floats) -> Floats:
        points = se3.apply(pose @ se3.exp(twist), board.corners) @ pinhole.matrix.T
        return (points[:, :2] / points[:, 2:]).ravel()

    expected = seen_from(np.zeros(6))
    noise = float(np.std(expected - pixels.ravel()))
    if not noise < 1.5:  # px; more means wrong corners or a wrong lens
        return None
    jacobian = np.column_stack([(seen_from(1e-6 * axis) - expected) / 1e-6 for axis in np.eye(6)])
    least_noise = 0.1  # px; no corner is found better, however well the pattern fits
    covariance = max(noise, least_noise) ** 2 * np.linalg.pinv(jacobian.T @ jacobian)
    return BoardPose(pose, covariance, pixels)


def find_chords(points: Floats, board: Board, range_noise: float) -> list[Chord]:
    """Among returns (N, 2) in the lidar's frame, the straight runs no longer than the board."""
    import cv2

    if len(points) < MIN_BEAMS:
        return []
    steps = np.hypot(*(points - np.roll(points, 1, axis=0)).T)
    points = np.roll(points, -steps.argmax(), axis=0)  # a full turn may begin on the board
    beams = points @ np.array([1, 1j])
    spacing = abs(beams[1:]) * np.median(abs(np.angle(beams[1:] / beams[:-1])))
    chords = []
    is_gap = abs(np.diff(beams)) > 0.1 + 2 * spacing  # m; too wide for neighbours on one board
    for run in np.split(points, np.flatnonzero(is_gap) + 1):
        curve = run.astype(np.float32)
        corners = cv2.approxPolyDP(curve, 5.0 * range_noise, False).reshape(-1, 1, 2)
        for first, last in pairwise(np.sort(abs(curve - corners).sum(axis=2).argmin(axis=1))):
            piece = run[first + 1 : last]  # a beam on an edge mixes two ranges
            if len(piece) >= MIN_BEAMS and np.hypot(*(piece[-1] - piece[0])) < 2 * board.radius:
                chords.append(fitted_chord(piece))
    return chords


def fitted_chord(points: Floats) -> Chord:
    """Fit a line to returns (N, 2). Their errors lie along the beams, so a fit of the distances
    across the line would turn it to face the lidar. This one fits the ranges."""
    ranges = np.hypot(*points.T)
    beams = points / ranges[:, None]
    line = np.linalg.lstsq(beams * ranges[:, None] ** 2, ranges, rcond=None)[0]  # line · p = 1
    for _ in range(2):
        fitted = 1 / (beams @ line)
        line += np.linalg.lstsq(beams * fitted[:, None] ** 2, fitted - ranges, rcond=None)[0]
    on_line = beams / (beams @ line)[:, None]
    normal = line / np.linalg.norm(line)
    along = np.array([-normal[1], normal[0]])
    ends = on_line.mean(axis=0) + np.outer([-1, 1], along) * np.std(on_line @ along)
    scatter = np.sum(((points - on_line) @ normal) ** 2) / (len(points) - 2)
    least_noise = 0.003  # m; a few returns may be straighter by chance
    variance = 2 * max(scatter, least_noise**2) / len(points)
    return Chord(np.pad(ends, ((0, 0), (0, 1))), variance, np.pad(points, ((0, 0), (0, 1))))
