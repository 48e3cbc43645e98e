"""A camera's calibration, from the YAML file that ROS's camera_calibration writes."""

from pathlib import Path
from typing import Any

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.io.settings_file import read_yaml
from slam_nodes.sensors.camera_input import CameraConfig
from slam_nodes.sensors.camera_model import check_calibration
from slam_nodes.sensors.readings import CameraInfo


def configured_calibration(config: CameraConfig) -> CameraInfo | None:
    """The calibration that the setting camera_calibration_file names, if it names one."""
    name = config.camera_calibration_file.removeprefix("file://")
    return read_calibration(Path(name).expanduser()) if name else None


def read_calibration(path: Path) -> CameraInfo:
    content = read_yaml(path)

    def numbers(key: str, counts: range) -> Floats:
        entry: Any = content.get(key)
        entry = entry.get("data") if isinstance(entry, dict) else entry
        try:  # one by one: YAML's anchors can nest a few lines into billions of numbers
            values = [float(item) for item in (entry if isinstance(entry, list) else [entry])]
            if len(values) in counts and np.isfinite(values).all():
                return np.array(values)
        except (TypeError, ValueError, OverflowError):
            pass
        raise InputError(f"{path} has no valid {key}; give the file that camera_calibration wrote.")

    model = content.get("distortion_model", "plumb_bob")
    info = CameraInfo(
        0.0,
        "",
        int(numbers("image_height", range(1, 2))[0]),
        int(numbers("image_width", range(1, 2))[0]),
        numbers("camera_matrix", range(9, 10)).reshape(3, 3),
        model.strip() if isinstance(model, str) else "?",
        numbers("distortion_coefficients", range(15)),
    )
    check_calibration(info, str(path))
    return info
