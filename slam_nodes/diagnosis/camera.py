"""The findings of the pipeline hybrid: about its camera, and what that sees of the wheels."""

import math

import numpy as np

from slam_nodes.diagnosis.findings import DOUBTFUL, GOOD, Finding
from slam_nodes.features.wall_features import MAX_DISTANCE
from slam_nodes.features.wall_rays import SHIFT, TURN, corrected_mount
from slam_nodes.frontend.hybrid_features import Hindrance, HybridFeatures
from slam_nodes.frontend.motion_judge import MotionJudge
from slam_nodes.sensors.camera_model import mount_setting

MAX_ERROR = 0.4  # m of length, gathered over a drive, from which a map is doubtful

# Code, cause and remedy. A camera that measures nothing does no harm, so none costs the verdict.
_HINDRANCES = {
    Hindrance.FAR: (
        "camera_unused",
        "the walls in its view are beyond its working range, which ends at "
        f"{MAX_DISTANCE:g} m, or sooner where the lidar's does",
        "Drive nearer to a wall, or turn the camera towards one that the lidar sees.",
    ),
    Hindrance.BLANK: (
        "camera_unused",
        "the walls are blank, or the images dark or blurred",
        "Look at debug_image; add light, or hang something on the walls.",
    ),
    Hindrance.UNMATCHED: (
        "camera_calibration",
        "what it sees does not fit the scanned walls, so its calibration may be wrong",
        "Look at debug_image, and run polaris-slam calibrate.",
    ),
    Hindrance.MOVING: (
        "camera_unused",
        "what it sees moves or stands away from the walls, unless the odometry is far off",
        "Map when less moves, and let the camera see both walls.",
    ),
}


def camera_findings(stage: HybridFeatures, is_live: bool, is_localizing: bool) -> list[Finding]:
    """Live, a hindrance is named while it lasts; else if it cost a fifth of the images."""
    judge = stage.judge
    if is_localizing:
        return _unused_in_localization(judge)
    if judge.is_camera_wrong:  # a wrong lens also spoils what it says of mount and wheels
        return _camera_scale(judge)
    return [*_mount(stage), *_wheel_scale(judge), *_hindrances(stage, is_live)]


def _unused_in_localization(judge: MotionJudge) -> list[Finding]:
    """A frozen graph takes no constraints, but the camera still sees what that costs."""
    error = judge.measured_travel * abs(1 - 1 / judge.wheels.ratio)
    if error <= MAX_ERROR:
        return []
    message = (
        f"Localization does not use the camera. For {judge.measured_travel:.0f} m the pose went by "
        f"the wheels alone, which by the camera were {error:.1f} m off in all."
    )
    remedy = "Open the graph with mode=mapping, in which the camera holds the pose."
    return [Finding("camera_unused", message, remedy, DOUBTFUL)]


def _mount(stage: HybridFeatures) -> list[Finding]:
    refiner = stage.refiner
    shown = np.where(abs(refiner.correction) > 3 * refiner.deviations, refiner.correction, 0.0)
    # A delay of the images looks just like a shift forward, and height does not show at all.
    shown[SHIFT] *= (0, 1, 0)
    metres, radians = (float(np.linalg.norm(shown[part])) for part in (SHIFT, TURN))
    offsets = [f"{math.degrees(radians):.1f}°"] if radians > math.radians(0.7) else []
    offsets += [f"{100 * metres:.1f} cm sideways"] if metres > 0.02 else []
    if stage.view is None or not offsets:
        return []
    if abs(refiner.slant) > math.radians(2) and abs(shown[TURN][2] / refiner.slant - 1) < 0.3:
        return [_lidar_yaw(refiner.slant)]
    message = f"The camera is {' and '.join(offsets)} off its given mount."
    error = stage.judge.travel_error(refiner.correction)
    if error > MAX_ERROR:
        message += f" The map's lengths may be off by {error:.1f} m through that."
    mount = mount_setting(corrected_mount(stage.view.rays.mount, shown))
    remedy = (
        f"Give camera_mount={','.join(f'{value:.4f}' for value in mount)}, or put that pose into "
        "the URDF; polaris-slam calibrate also measures what driving does not show."
    )
    verdict = DOUBTFUL if error > MAX_ERROR else GOOD
    return [Finding("camera_mount", message, remedy, verdict, stage.is_correcting)]


def _lidar_yaw(slant: float) -> Finding:
    """To a lidar that is turned, both the camera and the robot's way seem turned alike."""
    return Finding(
        "mount_yaw",
        f"By the camera and the robot's way, the lidar's yaw is {math.degrees(slant):+.1f}° off.",
        f"Add {-slant:+.4f} rad to its yaw in the URDF or the static transform.",
    )


def _camera_scale(judge: MotionJudge) -> list[Finding]:
    ratio = 1 / judge.lidar.ratio
    message = (
        f"The camera measures {ratio:.2f} times the distance that the lidar does, so its "
        "calibration may be wrong, and it is no longer used."
    )
    error = judge.measured_travel * abs(ratio - 1)
    if error > MAX_ERROR:
        message += f" The map's lengths may be off by {error:.1f} m through that."
    remedy = "Calibrate its lens, and check that the calibration is for the images' size and zoom."
    return [Finding("camera_calibration", message, remedy, DOUBTFUL if error > MAX_ERROR else GOOD)]


def _hindrances(stage: HybridFeatures, is_live: bool) -> list[Finding]:
    findings = []
    for hindrance, count in stage.hindered.items():
        is_common = count >= 0.2 * stage.counts["keyframes_with_image"]
        if hindrance is stage.hindrance if is_live else is_common:
            code, cause, remedy = _HINDRANCES[hindrance]
            message = f"The camera measured no motion at {count} keyframes: {cause}."
            findings.append(Finding(code, message, remedy))
    return findings


def _wheel_scale(judge: MotionJudge) -> list[Finding]:
    ratio = judge.wheels.ratio
    if not judge.are_wheels_wrong:
        return []
    message = f"By the camera, the odometry reports {ratio:.2f} times the true distance."
    left_over = judge.unmeasured_travel * abs(1 - 1 / ratio)  # m
    is_corrected = left_over <= MAX_ERROR
    if not is_corrected:
        message += f" Where the camera did not measure, that adds up to {left_over:.1f} m."
    remedy = (
        f"In the base's driver, multiply the wheel radius by {1 / ratio:.3f}. If a tape measure "
        "shows the wheels to be right, calibrate the camera's lens."
    )
    verdict = GOOD if is_corrected else DOUBTFUL
    return [Finding("odometry_scale", message, remedy, verdict, is_corrected)]
