"""Picks from a recording the moments at which lidar and camera can both see a checkerboard."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.calibration.board_calibration import MIN_VIEWS, BoardView
from slam_nodes.calibration.checkerboard import Board, BoardPose, find_board, find_chords
from slam_nodes.errors import InputError
from slam_nodes.geometry import rigid, se3
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.sensors.camera_model import Pinhole, Undistorter, check_calibration
from slam_nodes.sensors.image_pixels import grey_pixels
from slam_nodes.sensors.readings import CameraInfo, Image, Odometry, Reading, Scan, fault
from slam_nodes.sensors.robot_frames import FrameConfig, RobotFrames
from slam_nodes.sensors.sweep import project

SPACING = 0.3  # s between the images that are searched
MAX_GAP = 0.15  # s from an image to its scan
LONGEST_SIDE = 1280  # px
MAX_RANGE = 10.0  # m
STILL = 0.01  # m that a board's corners move between two searched images
NEW_POSE = 0.05  # m likewise, from every view so far
MAX_VIEWS = 100
BUFFERED_SCANS, BUFFERED_IMAGES = 200, 10


@dataclass(frozen=True)
class Sighting(BoardView):
    grey: Ints  # undistorted
    pinhole: Pinhole
    scan: Floats  # (N, 3) m in the lidar's frame


class BoardViews:
    def __init__(
        self, board: Board, frames: FrameConfig, range_noise: float, calibration: CameraInfo | None
    ) -> None:
        self.frames = RobotFrames(frames)
        self.laser_frame = self.camera_frame = ""
        self.warnings: list[str] = []
        self._board, self._range_noise = board, range_noise
        self._info, self._is_info_fixed = calibration, calibration is not None
        self._lens: Undistorter | None = None
        self._scans: deque[Scan] = deque(maxlen=BUFFERED_SCANS)
        self._images: deque[Image] = deque(maxlen=BUFFERED_IMAGES)
        self._searched_at = -np.inf
        self._latest: BoardPose | None = None
        self._still: list[Sighting] = []
        self._any: list[Sighting] = []
        self._problem = "The recording has no images; record the camera's topic."

    def process(self, reading: Reading) -> None:
        if fault(reading):
            return
        if isinstance(reading, Transform | Odometry):
            self.frames.add(reading)
        elif isinstance(reading, CameraInfo) and not self._is_info_fixed:
            self._info = reading
        elif isinstance(reading, Scan):
            if reading.frame != (self.laser_frame or reading.frame):
                raise InputError("The recording has several lidars; choose one with scan_topic.")
            self.laser_frame = reading.frame
            self._scans.append(reading)
        elif isinstance(reading, Image) and abs(reading.stamp - self._searched_at) >= SPACING:
            self._searched_at, self.camera_frame = reading.stamp, reading.frame
            self._images.append(reading)
        while self._images and self._info and self._scans:
            if self._scans[-1].stamp < self._images[0].stamp:
                break
            self._search(self._images.popleft())

    def finish(self) -> list[Sighting]:
        """Views of the board at rest, if there are enough of those."""
        while self._images:
            self._search(self._images.popleft())
        if len(self._still) >= 2 * MIN_VIEWS or len(self._still) == len(self._any) >= MIN_VIEWS:
            return self._still
        if not self._any:
            raise InputError(self._problem)
        if len(self._any) < MIN_VIEWS:
            raise InputError(
                f"The board was seen in only {len(self._any)} poses, which do not determine the "
                f"transform; show it in at least {MIN_VIEWS}, better 30."
            )
        self.warnings.append(
            "The board was rarely seen at rest, so a delay between the sensors can spoil the "
            "result; hold each pose for a second."
        )
        return self._any

    def _search(self, image: Image) -> None:
        try:
            sighting = self._sighting(image)
        except InputError as error:
            sighting, self._problem = None, str(error)
        if sighting:
            is_still = self._latest and self._moved(self._latest, sighting.pose) < STILL
            for views in (self._any, self._still) if is_still else (self._any,):
                is_new = all(self._moved(old.pose, sighting.pose) > NEW_POSE for old in views)
                if is_new and len(views) < MAX_VIEWS:
                    views.append(sighting)
        self._latest = sighting.pose if sighting else None

    def _sighting(self, image: Image) -> Sighting:
        if self._info is None:
            raise InputError(
                "The recording has no camera_info; give the setting camera_calibration_file."
            )
        check_calibration(self._info, "camera_info")
        scan = min(self._scans, key=lambda scan: abs(scan.stamp - image.stamp), default=None)
        if scan is None or abs(scan.stamp - image.stamp) > MAX_GAP:
            raise InputError(
                f"No LaserScan is stamped within {MAX_GAP} s of an image; record both on one clock."
            )
        raw = grey_pixels(image)
        if self._lens is None or not self._lens.fits(self._info, raw.shape):
            self._lens = Undistorter(self._info, raw.shape, LONGEST_SIDE)
        grey, board = self._lens.process(raw), self._board
        if (pose := find_board(grey, self._lens.pinhole, board)) is None:
            raise InputError(
                f"No image shows a whole board with {board.columns} × {board.rows} inner corners; "
                "count the corners where four squares meet, for --board."
            )
        points = project(replace(scan, time_increment=0.0), rigid.IDENTITY, MAX_RANGE).points
        chords = find_chords(points, board, self._range_noise)
        return Sighting(pose, chords, grey, self._lens.pinhole, np.pad(points, ((0, 0), (0, 1))))

    def _moved(self, one: BoardPose, other: BoardPose) -> float:
        """The farthest that a corner moved. The detector may count them from either end."""
        before, after = (se3.apply(p.camera_from_board, self._board.corners) for p in (one, other))
        return min(np.linalg.norm(before - after[::way], axis=1).max() for way in (1, -1))
