"""A calibrated camera, and the ideal pinhole camera that its images are turned into."""

import math
from dataclasses import dataclass, replace

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.errors import InputError
from slam_nodes.sensors.readings import CameraInfo

# The columns are an optical frame's axes (right, down, forward) in a body frame (REP 103).
BODY_FROM_OPTICAL = np.array([[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])

# How many distortion coefficients each of ROS's lens models has.
_COEFFICIENTS = {"": 5, "plumb_bob": 5, "rational_polynomial": 14, "equidistant": 4, "fisheye": 4}


@dataclass(frozen=True)
class Pinhole:
    """A camera without distortion. Pixels are (u, v), with whole numbers at their centres."""

    matrix: Floats  # (3, 3) px
    width: int
    height: int

    def rays(self, pixels: Floats) -> Floats:
        """The rays (..., 3) through pixels (..., 2), in the optical frame, with z = 1."""
        inverse = np.linalg.inv(self.matrix)
        return pixels @ inverse[:, :2].T + inverse[:, 2]

    def project(self, points: Floats) -> Floats:
        """(N, 2) for those of the points (M, 3), in the optical frame, that the image shows."""
        ahead = points[points[:, 2] > 1e-3]
        pixels = (ahead / ahead[:, 2:]) @ self.matrix[:2].T
        return pixels[((pixels >= 0) & (pixels <= (self.width - 1, self.height - 1))).all(axis=1)]

    def resized(self, width: int, height: int) -> "Pinhole":
        x, y = width / self.width, height / self.height
        scaling = np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])
        return Pinhole(scaling @ self.matrix, width, height)


def mount_setting(base_from_camera: Floats) -> list[float]:
    """The value of the setting camera_mount, for the pose (4, 4) of an optical frame."""
    body = base_from_camera @ BODY_FROM_OPTICAL.T
    roll = math.atan2(body[2, 1], body[2, 2])
    pitch = math.atan2(-body[2, 0], math.hypot(body[0, 0], body[1, 0]))
    yaw = math.atan2(body[1, 0], body[0, 0])
    return [*body[:3, 3].tolist(), roll, pitch, yaw]


def check_calibration(info: CameraInfo, source: str) -> None:
    """Refuse a calibration that cannot be right. `source` names its topic or file."""
    model = info.distortion_model.lower()
    matrix = info.matrix
    if model not in _COEFFICIENTS:
        raise InputError(
            f"{source} has the distortion model {model[:30]!r}; calibrate the camera with "
            "plumb_bob, rational_polynomial or equidistant."
        )
    shortest = 0.1 * info.width  # px, the shortest plausible focal length
    longest = 50.0 * info.width
    if not (
        all(shortest < focal < longest for focal in matrix.diagonal()[:2])
        and 0 < matrix[0, 2] < info.width
        and 0 < matrix[1, 2] < info.height
        and abs(matrix[0, 1]) < shortest
        and np.array_equal([matrix[1, 0], *matrix[2]], [0, 0, 0, 1])
    ):
        raise InputError(f"{source} has no valid camera matrix for its size; calibrate the camera.")
    if not (abs(info.distortion) < 1e6).all() or info.distortion[_COEFFICIENTS[model] :].any():
        raise InputError(
            f"{source} has distortion coefficients that do not fit its model; calibrate the camera."
        )


def in_mode_of(calibration: CameraInfo, published: CameraInfo) -> CameraInfo:
    """A file's calibration, with the region of interest and the binning that the driver states."""
    sizes = (0, 0), (calibration.width, calibration.height)  # a driver without one may state none
    if (published.width, published.height) not in sizes:
        return calibration
    return replace(calibration, roi=published.roi, binning=published.binning)


def _window(info: CameraInfo, width: int, height: int) -> Pinhole:
    """The part of the calibrated image that images of this size [px] show, at any scale."""
    if (width, height) == (info.width, info.height):  # some drivers state a mode all the same
        return Pinhole(info.matrix, width, height)
    left, top, across, down = info.roi
    if not (across and down):
        left, top, across, down = 0, 0, info.width, info.height
    if left + across > info.width or top + down > info.height:
        raise InputError(
            f"The camera's region of interest reaches beyond its {info.width} × {info.height} "
            "pixels; correct the roi in its camera_info."
        )
    bin_x, bin_y = (max(factor, 1) for factor in info.binning)
    columns = across // bin_x
    rows = down // bin_y
    if abs(width * rows - height * columns) >= 0.01 * height * columns:
        raise InputError(
            f"The images have {width} × {height} pixels but the calibration is for "
            f"{columns} × {rows}; calibrate the camera in this mode, or state its roi and binning "
            "in camera_info."
        )
    matrix = info.matrix - np.array([[0, 0, left], [0, 0, top], [0, 0, 0]])
    return Pinhole(matrix, columns * bin_x, rows * bin_y)


class Undistorter:
    """Turns one camera's images of one size into pinhole images, at most `longest_side` px."""

    def __init__(self, info: CameraInfo, shape: tuple[int, ...], longest_side: int) -> None:
        import cv2

        height, width = shape
        shrink = min(1.0, longest_side / max(shape))
        size = round(width * shrink), round(height * shrink)
        self.pinhole = _window(info, width, height).resized(*size)
        self._info = info
        self._shape = shape
        model = info.distortion_model.lower()
        matrix = self.pinhole.matrix
        count = _COEFFICIENTS[model]
        coefficients = np.concatenate([info.distortion, np.zeros(count)])[:count]
        maps = (cv2.fisheye if model in ("equidistant", "fisheye") else cv2).initUndistortRectifyMap
        self._maps = maps(matrix, coefficients, np.eye(3), matrix, size, cv2.CV_32FC1)
        across, down = self._maps
        # (H, W): a lens that magnifies its rim leaves the ideal image's corners empty.
        self.is_filled = (
            (across >= 0) & (across <= size[0] - 1) & (down >= 0) & (down <= size[1] - 1)
        )

    def fits(self, info: CameraInfo, shape: tuple[int, ...]) -> bool:
        """Whether it was built for this calibration and image shape (H, W)."""
        fields = "width", "height", "distortion_model", "matrix", "distortion", "roi", "binning"
        same = (np.array_equal(getattr(self._info, name), getattr(info, name)) for name in fields)
        return shape == self._shape and all(same)

    def process(self, grey: Ints) -> Ints:
        """The undistorted image, at the pinhole's size, of a raw one (H, W) uint8."""
        import cv2

        size = self.pinhole.width, self.pinhole.height
        small = cv2.resize(grey, size, interpolation=cv2.INTER_AREA)
        across, down = self._maps
        return cv2.remap(small, across, down, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
