"""A camera's calibration, from a file of ROS's camera_calibration, of OpenCV, or of Kalibr."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.io.files import read_text
from slam_nodes.io.yaml_file import MAX_CHARACTERS, parse_yaml
from slam_nodes.sensors.camera_input import CameraConfig
from slam_nodes.sensors.camera_model import check_calibration
from slam_nodes.sensors.readings import CameraInfo

# OpenCV leaves the names to each program. These are the usual ones, without case and underscores.
_OTHER_NAMES = {
    "camera_matrix": ("k", "mtx"),
    "distortion_coefficients": ("distcoeffs", "distcoeff", "distortioncoeffs", "dist", "d"),
    "image_width": ("width",),
    "image_height": ("height",),
    "resolution": ("cameraresolution", "imagesize"),
    "distortion_model": ("cameramodel",),
}
# ROS's names for Kalibr's lens models.
_KALIBR_MODELS = {"radtan": "plumb_bob", "none": "plumb_bob", "equi": "equidistant"}
_KALIBR_CAMERA = r"cam[0-9]{1,3}"


def configured_calibration(config: CameraConfig) -> CameraInfo | None:
    """The calibration that the setting camera_calibration_file names, if it names one."""
    name = config.camera_calibration_file.removeprefix("file://")
    if chosen := re.fullmatch(rf"(.+)#({_KALIBR_CAMERA})", name):
        return read_calibration(Path(chosen[1]).expanduser(), chosen[2])
    return read_calibration(Path(name).expanduser()) if name else None


def read_calibration(path: Path, camera: str = "") -> CameraInfo:
    """`camera` chooses among those of a Kalibr file."""
    text = read_text(path, MAX_CHARACTERS)
    content = _xml(text, path) if text.lstrip().startswith("<") else _yaml(text, path)
    cameras = [key for key in map(str, content) if re.fullmatch(_KALIBR_CAMERA, key)]
    if cameras or camera:
        info = _from_kalibr(_Entries(content[_chosen(cameras, camera, path)], path))
    else:
        info = _from_matrices(_Entries(content, path), is_opencv="opencv" in text)
    check_calibration(info, str(path))
    return info


def _yaml(text: str, path: Path) -> dict[str, Any]:
    """OpenCV's first line is no YAML, and its tags are unknown to other readers."""
    text = re.sub(r"(?m)^(\ufeff?%YAML.*|---[ \t\r]*)$", "", text)
    return parse_yaml(re.sub(r"!!opencv-[a-z-]+", "", text), path)


def _xml(text: str, path: Path) -> dict[str, Any]:
    """OpenCV's XML, as its YAML would be read. Only the values at the top level are needed."""
    if "<!DOCTYPE" in text:  # its entities could multiply without bound
        raise InputError(f"{path} has a document type; give the file as OpenCV wrote it.")
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not valid XML ({error}); write it again.") from None
    words = {entry.tag: entry.findtext("data", entry.text or "").split() for entry in root}
    return {key: value[0] if len(value) == 1 else value for key, value in words.items()}


class _Entries:
    """A file's values, by any of their usual names."""

    def __init__(self, content: Any, path: Path) -> None:
        self.path = path
        items = content.items() if isinstance(content, dict) else ()
        self._values = {_plain(str(key)): value for key, value in items}

    def get(self, key: str) -> Any:
        names = _plain(key), *_OTHER_NAMES.get(key, ())
        return next((self._values[name] for name in names if name in self._values), None)

    def word(self, key: str) -> str:
        value = self.get(key)
        return "" if value is None else str(value).strip().lower()[:40]

    def numbers(self, key: str, counts: range) -> Floats:
        entry = self.get(key)
        entry = entry.get("data") if isinstance(entry, dict) else entry
        try:
            values = np.array(entry, dtype=float).ravel()
            if len(values) in counts and (abs(values) < 1e9).all():
                return values
        except (TypeError, ValueError, OverflowError):
            pass
        raise InputError(
            f"{self.path} has no valid {key}; give a calibration as ROS's camera_calibration, "
            "OpenCV or Kalibr writes it, with the images' size."
        )

    def size(self) -> tuple[int, int]:
        """Height and width [px]."""
        if self.get("resolution") is None or self.get("image_width") is not None:
            keys = "image_width", "image_height"
            width, height = (self.numbers(key, range(1, 2))[0] for key in keys)
        else:
            width, height = self.numbers("resolution", range(2, 3))
        return int(height), int(width)


def _plain(name: str) -> str:
    return name.lower().replace("_", "")


def _from_matrices(entries: _Entries, is_opencv: bool) -> CameraInfo:
    matrix = entries.numbers("camera_matrix", range(9, 10)).reshape(3, 3)
    distortion = entries.numbers("distortion_coefficients", range(15))
    height, width = entries.size()
    model = entries.word("distortion_model")
    fisheye = entries.word("fisheye_model")  # as OpenCV's tutorial writes it
    if model in ("", "pinhole"):
        model = "rational_polynomial" if distortion[5:].any() else "plumb_bob"
        if fisheye in ("1", "true"):
            model = "equidistant"
        elif (
            is_opencv and not fisheye and _may_be_fisheye(matrix[0, 0] / max(width, 1), distortion)
        ):
            raise InputError(
                f"{entries.path} does not say whether its four coefficients are a fisheye's; add "
                "fisheye_model, as 1 or 0."
            )
    return CameraInfo(0.0, "", height, width, matrix, model, distortion)


def _may_be_fisheye(focal_length: float, distortion: Floats) -> bool:
    """Of a focal length in image widths. A plain lens's last two coefficients are tiny."""
    if len(distortion) != 4 or not distortion.any():
        return False
    return bool(focal_length < 0.6 or abs(distortion[2:]).max() > 0.02)


def _chosen(cameras: list[str], wanted: str, path: Path) -> str:
    if wanted in cameras or (len(cameras) == 1 and not wanted):
        return wanted or cameras[0]
    if not cameras:
        raise InputError(f"{path} is no Kalibr file; leave #{wanted} off its name.")
    raise InputError(
        f"{path} holds {', '.join(cameras[:8])}; name one after the file, as in "
        f"camera_calibration_file={path.name}#{cameras[0]}."
    )


def _from_kalibr(entries: _Entries) -> CameraInfo:
    if (projection := entries.word("camera_model")) not in ("", "pinhole"):
        raise InputError(
            f"{entries.path} has the camera model {projection!r}; have Kalibr fit pinhole-radtan "
            "or pinhole-equi."
        )
    fx, fy, cx, cy = entries.numbers("intrinsics", range(4, 5))
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    model = entries.word("distortion_model")
    has_none = model == "none"
    distortion = np.zeros(0) if has_none else entries.numbers("distortion_coeffs", range(4, 6))
    model = _KALIBR_MODELS.get(model, model)
    if model == "plumb_bob":
        distortion = np.pad(distortion, (0, 5 - len(distortion)))
    return CameraInfo(0.0, "", *entries.size(), matrix, model, distortion)
