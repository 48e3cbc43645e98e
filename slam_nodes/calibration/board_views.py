"""Picks from a recording the moments at which lidar and camera can both see a checkerboard."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Floats, Ints
from slam_nodes.calibration.board_calibration import MIN_VIEWS, BoardView
from slam_nodes.calibration.checkerboard import Board, BoardPose, find_board, find_chords
from slam_nodes.errors import InputError
from slam_nodes.geometry import rigid, se3
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.sensors.camera_model import Pinhole, Undistorter, check_calibration, in_mode_of
from slam_nodes.sensors.image_pixels import grey_pixels
from slam_nodes.sensors.readings import CameraInfo, Image, Odometry, Reading, Scan, fault
from slam_nodes.sensors.robot_frames import FrameConfig, RobotFrames
from slam_nodes.sensors.sweep import project

SAME_POSE = 0.01  # m that the corners of a board at rest may move
MAX_VIEWS = 100  # each holds an image
MAX_REPEATS = 7  # of one pose


@dataclass(frozen=True)
class Sighting(BoardView):
    """A view with the image and the scan that it came from, for the picture of the result."""

    grey: Ints  # undistorted
    pinhole: Pinhole
    scan: Floats  # (N, 3) m in the lidar's frame


class BoardViews:
    """Pairs images with scans, and collects the distinct poses of the board that both show."""

    def __init__(
        self, board: Board, frames: FrameConfig, range_noise: float, calibration: CameraInfo | None
    ) -> None:
        self.frames = RobotFrames(frames)
        self.laser_frame = ""
        self.camera_frame = ""
        self.warnings: list[str] = []
        self._board = board
        self._range_noise = range_noise
        self._info = calibration
        self._calibration = calibration
        self._lens: Undistorter | None = None
        self._scans: deque[Scan] = deque(maxlen=200)  # recent ones, since images may come late
        self._images: deque[Image] = deque(maxlen=10)  # those that wait for their scan
        self._searched_at = -np.inf  # s
        self._latest: BoardPose | None = None  # in the image searched last
        self._still: list[Sighting] = []  # of the board at rest
        self._any: list[Sighting] = []  # at rest or moving
        self._problem = "The recording has no images; record the camera's topic."

    def process(self, reading: Reading) -> None:
        if fault(reading):
            return
        if isinstance(reading, Transform | Odometry):
            self.frames.add(reading)
        elif isinstance(reading, CameraInfo):
            self._info = in_mode_of(self._calibration, reading) if self._calibration else reading
        elif isinstance(reading, Scan):
            if reading.frame != (self.laser_frame or reading.frame):
                raise InputError("The recording has several lidars; choose one with scan_topic.")
            self.laser_frame = reading.frame
            self._scans.append(reading)
        elif isinstance(reading, Image) and self._is_due(reading):
            self._searched_at = reading.stamp
            self.camera_frame = reading.frame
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

    def _is_due(self, image: Image) -> bool:
        """Searching an image is slow, so only one in 0.3 s is searched."""
        return abs(image.stamp - self._searched_at) >= 0.3

    def _search(self, image: Image) -> None:
        try:
            sighting = self._sighting(image)
        except InputError as error:
            self._problem = str(error)
            self._latest = None
            return
        self._keep_if_new(sighting, self._any)
        if self._latest and self._moved(self._latest, sighting.pose) < SAME_POSE:
            self._keep_if_new(sighting, self._still)
        self._latest = sighting.pose

    def _keep_if_new(self, sighting: Sighting, views: list[Sighting]) -> None:
        """A known pose becomes a repeat. With too many poses, one of the two most alike goes."""
        for old in views:
            if self._moved(old.pose, sighting.pose) <= SAME_POSE:
                if len(old.repeats) < MAX_REPEATS:
                    old.repeats.append(BoardView(sighting.pose, sighting.chords))
                return
        views.append(replace(sighting, repeats=[]))
        if len(views) > MAX_VIEWS:
            poses = np.array([view.pose.camera_from_board for view in views])
            tips = np.hstack([poses[:, :3, 3], self._board.radius * poses[:, :3, 2]])
            del views[int(cKDTree(tips).query(tips, 2)[0][:, 1].argmin())]

    def _sighting(self, image: Image) -> Sighting:
        if self._info is None:
            raise InputError(
                "The recording has no camera_info; give the setting camera_calibration_file."
            )
        check_calibration(self._info, "camera_info")
        scan = min(self._scans, key=lambda scan: abs(scan.stamp - image.stamp), default=None)
        max_gap = 0.15  # s
        if scan is None or abs(scan.stamp - image.stamp) > max_gap:
            raise InputError(
                f"No LaserScan is stamped within {max_gap} s of an image; record both on one clock."
            )
        raw = grey_pixels(image)
        if self._lens is None or not self._lens.fits(self._info, raw.shape):
            longest_side = 1280  # px; larger images are shrunk, to bound the search's cost
            self._lens = Undistorter(self._info, raw.shape, longest_side)
        grey = self._lens.process(raw)
        board = self._board
        if (pose := find_board(grey, self._lens.pinhole, board)) is None:
            raise InputError(
                f"No image shows a whole board with {board.columns} × {board.rows} inner corners; "
                "count the corners where four squares meet, for --board."
            )
        points = project(replace(scan, time_increment=0.0), rigid.IDENTITY, max_range=10.0).points
        chords = find_chords(points, board, self._range_noise)
        return Sighting(pose, chords, grey, self._lens.pinhole, np.pad(points, ((0, 0), (0, 1))))

    def _moved(self, one: BoardPose, other: BoardPose) -> float:
        """The farthest [m] that a corner moved. The detector may count them from either end."""
        before, after = (se3.apply(p.camera_from_board, self._board.corners) for p in (one, other))
        return min(np.linalg.norm(before - after[::way], axis=1).max() for way in (1, -1))
