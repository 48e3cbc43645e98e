"""Each setting of the input layer changes a result, in the way that its help line says."""

import math
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from setting_tables import Effect, check_effect, setting_names
from small_scenes import sweep_of

from slam_nodes.geometry import rigid
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.io.camera_file import configured_calibration
from slam_nodes.sensors.camera_input import CameraConfig, CameraInput
from slam_nodes.sensors.cloud_input import CloudConfig, cloud_sweep
from slam_nodes.sensors.keyframes import Keyframe, KeyframeConfig
from slam_nodes.sensors.readings import CameraInfo, Cloud, Image, Scan
from slam_nodes.sensors.robot_frames import FrameConfig, RobotFrames
from slam_nodes.sensors.scan_input import ScanConfig, SweepMaker
from slam_nodes.sensors.synchronizer import Located

CALIBRATION = """
image_width: 100
image_height: 100
camera_matrix: [120, 0, 50, 0, 120, 50, 0, 0, 1]
distortion_coefficients: []
"""


def frames_of(**settings):
    """map → odom → base_link → laser, whose links are 4, 2 and 1 m long."""
    frames = RobotFrames(FrameConfig(**settings))
    for parent, child, x in ("map", "odom", 4), ("odom", "base_link", 2), ("base_link", "laser", 1):
        frames.add(Transform(0.0, parent, child, rigid.from_planar(x, 0, 0)))
    frames.find("laser", settle=True)
    return frames


def lidar_x(**settings):
    return frames_of(**settings).mount("laser", 0.0)[0]


def odometry_x(**settings):
    return frames_of(**settings).odometry(0.0, 0.0)[0]


def knows_the_frame_called_map(**settings):
    return frames_of(**settings).sensor_in_tf("map") is not None


def standing(reading):
    return Located(reading, rigid.IDENTITY, None, [], [])


def scan_ranges(**settings):
    scan = Scan(0.0, "laser", 0.0, 1.0, 0.0, 0.0, 100.0, np.array([0.5, 2.0, 20.0]))
    return np.hypot(*SweepMaker(ScanConfig(**settings)).process(standing(scan)).points.T).tolist()


def last_return_x(**settings):
    """The robot drives 0.1 m between two beams, and the second returns from 2 m ahead."""
    scan = Scan(0.0, "laser", -1.0, 1.0, 0.1, 0.0, 10.0, np.array([2.0, 2.0]))
    path = [rigid.IDENTITY, rigid.from_planar(0.1, 0, 0)]
    located = Located(scan, rigid.IDENTITY, path[0], [0.0, 0.1], path)
    return SweepMaker(ScanConfig(**settings)).process(located).points[-1, 0]


def sliced_range(**settings):
    """Straight ahead are a low, a high and a middling point, 1, 2 and 3 m away."""
    cloud = Cloud(0.0, "lidar", np.array([(1, 0, 0.1), (2, 0, 1.5), (3, 0, 0.5)]))
    return SweepMaker(ScanConfig(**settings)).process(standing(cloud)).points[0, 0]


def cloud_ranges(**settings):
    cloud = Cloud(0.0, "lidar", np.outer([1.05, 5.25, 5.75, 50.05], [1, 0, 0]))
    return cloud_sweep(standing(cloud), CloudConfig(**settings), True).points[:, 0].tolist()


def is_due(pose, **settings):
    return KeyframeConfig(**settings).is_due(np.zeros(3), np.array(pose))


def shot_of(**settings):
    """TF has the camera 0.5 m up, and camera_info gives it a focal length of 80 px."""
    config = CameraConfig(**settings)
    camera = CameraInput(config, FrameConfig(), configured_calibration(config))
    matrix = np.array([[80.0, 0, 50], [0, 80, 50], [0, 0, 1]])
    camera.add(Transform(0.0, "base_link", "camera", (0, 0, 0.5, 0, 0, 0, 1), static=True))
    camera.add(CameraInfo(0.0, "camera", 100, 100, matrix, "plumb_bob", np.zeros(5)))
    camera.add(Image(0.0, "camera", "mono8", bytes(10_000), 100, 100, 100))
    camera.add_keyframe(Keyframe(0, sweep_of([(1, 0)]), np.zeros(3), np.eye(3)), "base_link")
    ((_, shot),) = camera.ready(give_up=True)
    return shot


def camera_height(**settings):
    return shot_of(**settings).base_from_camera[2, 3]


def focal_length(camera_calibration_file=""):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "lens.yaml").write_text(CALIBRATION)
        path = camera_calibration_file and f"{folder}/{camera_calibration_file}"
        return shot_of(camera_calibration_file=path).info.matrix[0, 0]


EFFECTS = {
    "map_frame": Effect(knows_the_frame_called_map, "site", False, True),
    "odom_frame": Effect(
        partial(odometry_x, map_frame="site", base_frame="base_link"), "map", 2, 6
    ),
    "base_frame": Effect(odometry_x, "laser", 2, 3),
    "laser_mount": Effect(lidar_x, (0.3, 0, math.pi), 1, 0.3),
    "min_laser_range": Effect(scan_ranges, 1.0, [0.5, 2, 20], [2, 20]),
    "max_laser_range": Effect(scan_ranges, 10.0, [0.5, 2, 20], [0.5, 2]),
    "use_odometry": Effect(last_return_x, False, 2.1, 2.0),
    "min_height": Effect(sliced_range, 0.0, 3, 1),
    "max_height": Effect(sliced_range, 2.0, 3, 2),
    "min_cloud_range": Effect(cloud_ranges, 2.0, [1.05, 5.25, 5.75, 50.05], [5.25, 5.75, 50.05]),
    "max_cloud_range": Effect(cloud_ranges, 10.0, [1.05, 5.25, 5.75, 50.05], [1.05, 5.25, 5.75]),
    "voxel_size": Effect(cloud_ranges, 1.0, [1.05, 5.25, 5.75, 50.05], [1.05, 5.5, 50.05]),
    "minimum_travel_distance": Effect(partial(is_due, (0.3, 0, 0)), 0.2, False, True),
    "minimum_travel_heading": Effect(partial(is_due, (0, 0, 0.3)), 0.2, False, True),
    "camera_mount": Effect(camera_height, (0, 0, 1.25, 0, 0, 0), 0.5, 1.25),
    "camera_calibration_file": Effect(focal_length, "lens.yaml", 80, 120),
}


@pytest.mark.parametrize("name", EFFECTS)
def test_the_setting_changes_a_result(name):
    check_effect(name, EFFECTS[name])


def test_the_table_has_every_setting():
    configs = FrameConfig, ScanConfig, CloudConfig, KeyframeConfig, CameraConfig
    assert set(EFFECTS) == setting_names(*configs)
