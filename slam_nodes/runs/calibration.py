"""One calibration: a recording of a checkerboard goes in, and a folder of results comes out."""

import math
import sys
from pathlib import Path

from tqdm import tqdm

from slam_nodes.arrays import Floats
from slam_nodes.calibration.board_advice import advice
from slam_nodes.calibration.board_calibration import calibrate
from slam_nodes.calibration.board_views import BoardViews
from slam_nodes.calibration.checkerboard import Board
from slam_nodes.evaluation.camera_picture import calibration_picture, write_picture
from slam_nodes.features.lines import LineConfig
from slam_nodes.geometry import se3, spatial_poses
from slam_nodes.io.camera_file import configured_calibration
from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.io.result_folder import result_folder
from slam_nodes.pipelines.hybrid import Hybrid
from slam_nodes.sensors.camera_input import CameraConfig
from slam_nodes.sensors.camera_model import mount_setting
from slam_nodes.sensors.robot_frames import FrameConfig
from slam_nodes.settings import Values, refuse_unknown

RECORD = "calibration.json"
FORMAT_VERSION = 1


def calibrate_recording(source: Path, board: Board, values: Values, out: Path) -> None:
    refuse_unknown(values, [RecordingConfig, *Hybrid.configs])  # so that one file serves both
    calibration = configured_calibration(CameraConfig.pick(values))
    inputs = "scan", "image", "camera_info"
    recording = open_recording(source, RecordingConfig.pick(values), inputs)
    with result_folder(out, RECORD) as folder:  # to refuse before the long work
        folder.require_room_for(["overlay.png"])
    views = BoardViews(
        board, FrameConfig.pick(values), LineConfig.pick(values).range_noise, calibration
    )
    for _, reading in tqdm(recording, unit=" messages", disable=None, leave=False):
        views.process(reading)
    sightings = views.finish()
    result = calibrate(sightings, board)

    warnings = [*recording.warnings, *views.warnings]
    mount = _camera_mount(views, result.laser_from_camera)
    if mount is None:
        warnings.append(views.frames.explain_missing_mount(views.laser_frame))
    position, quaternion = se3.to_position_quaternion(result.laser_from_camera)
    metres, radians = result.deviations
    warnings.extend(filter(None, [advice(result)]))
    report = {
        "format_version": FORMAT_VERSION,
        "input": str(source),
        "frames": {
            "base": views.frames.base,
            "laser": views.laser_frame,
            "camera": views.camera_frame,
        },
        "laser_from_camera": {"position": position.tolist(), "quaternion": quaternion.tolist()},
        "covariance": result.covariance.tolist(),
        "deviation": {"metres": metres, "degrees": math.degrees(radians)},
        "camera_mount": mount,
        "views": {"seen": len(sightings), "used": len(result.chosen)},
        "residual": result.residual,
        "warnings": warnings,
    }
    with result_folder(out, RECORD) as folder:
        write_picture(folder.staging() / "overlay.png", calibration_picture(sightings, result))
        folder.publish(report)
    for warning in [*warnings, *folder.notes]:
        print(f"warning: {warning}", file=sys.stderr)
    print(
        f"Calibrated from {len(result.chosen)} of {len(sightings)} views, to "
        f"±{1000 * metres:.1f} mm and ±{math.degrees(radians):.2f}°. Check {out / 'overlay.png'}"
    )
    print(f"The camera's optical frame in {views.laser_frame} (x y z qx qy qz qw):")
    print(" ", *(f"{value:.5f}" for value in (*position, *quaternion)))
    if mount:
        print(f"As a setting, on {views.frames.base}:")
        print("  camera_mount=" + ",".join(f"{value:.5f}" for value in mount))


def _camera_mount(views: BoardViews, laser_from_camera: Floats) -> list[float] | None:
    views.frames.find(views.laser_frame, settle=True)
    if (laser := views.frames.mount(views.laser_frame, math.inf)) is None:
        return None
    return mount_setting(spatial_poses.matrices(laser) @ laser_from_camera)
