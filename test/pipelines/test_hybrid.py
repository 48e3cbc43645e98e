"""The hybrid pipeline against simulated truth, also with a troubled camera."""

import re
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml
from helpers import map_report, refusal, run_pipeline

from slam_nodes.evaluation.camera_picture import SCAN, debug_picture
from slam_nodes.evaluation.metrics import rms
from slam_nodes.geometry import rigid, se3
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.io.recordings.bag_writer import write_bag
from slam_nodes.io.tum import read_trajectory
from slam_nodes.pipelines.hybrid import Hybrid
from slam_nodes.sensors.image_pixels import grey_pixels
from slam_nodes.sensors.readings import CameraInfo, Image
from slam_nodes.simulation import buildings, camera_scenes, faults
from slam_nodes.simulation.camera_renderer import FRAME, Camera
from slam_nodes.simulation.camera_robot import SHORT_LIDAR, CameraSimulation, optical_pose
from slam_nodes.simulation.robot import START_TIME

pytestmark = pytest.mark.slow


class Drive:
    """The middle of a long corridor, where the lidar sees neither end. Images are rendered once."""

    def __init__(self, camera=None, decor=camera_scenes.lived_in, seconds=12, mover=None):
        corridor = camera_scenes.straight(1, decor, 18.0)
        corridor.panels.extend([mover] if mover else [])
        self.simulation = CameraSimulation(corridor, camera, seed=1)
        self.readings = [pair for pair in self.simulation if pair[0] < START_TIME + seconds]

    def error(self, trajectory):
        return rms(self.simulation.errors_along(trajectory))

    def without(self, is_lost):
        return [(arrival, reading) for arrival, reading in self.readings if not is_lost(reading)]


@pytest.fixture(scope="module")
def drive():
    return Drive(Camera(rate=4.0))


@pytest.fixture(scope="module")
def laser_only(drive):
    result = run_pipeline("slam2d", drive.readings)
    assert drive.error(result.trajectory) > 0.2
    return result


def is_mount(reading):
    return isinstance(reading, Transform) and reading.child == FRAME


@pytest.mark.parametrize("setting", [name for name in camera_scenes.PAPER_SETTINGS if name != "L"])
def test_the_papers_settings(setting):
    simulation = CameraSimulation(camera_scenes.PAPER_SETTINGS[setting](1), seed=1)
    result = run_pipeline("hybrid", simulation)
    assert rms(simulation.errors_along(result.trajectory)) < 0.08
    assert rms(simulation.errors_along(simulation.odometry)) > 0.4
    assert not result.counts["camera_loop_closures"]  # although the same door comes every 6 m
    assert not result.warnings


def test_the_final_pass_keeps_what_the_camera_gave(drive, laser_only):
    after, before = (run_pipeline("hybrid", drive.readings, final_pass=on) for on in (True, False))
    assert drive.error(after.trajectory) < drive.error(before.trajectory) + 0.01
    assert drive.error(after.trajectory) < drive.error(laser_only.trajectory) / 5


def test_blank_walls_leave_the_lasers_result():
    blank = Drive(decor=camera_scenes.blank, seconds=9)
    ours, laser = (run_pipeline(name, blank.readings) for name in ("hybrid", "slam2d"))
    assert np.array_equal(ours.trajectory.poses, laser.trajectory.poses)
    assert "walls are blank" in ours.warnings[0]


def test_the_camera_closes_a_loop():
    simulation = CameraSimulation(camera_scenes.circuit(length=9.0))
    result = run_pipeline("hybrid", simulation)
    assert result.counts["camera_loop_closures"] > 5
    assert rms(simulation.errors_along(result.trajectory)) < 0.05


def test_a_tilted_fisheye_and_its_debug_picture():
    lens = {"distortion_model": "equidistant", "distortion": (0.05, -0.01, 0.002, 0.0)}
    tilted = Drive(Camera(focal_length=0.45, mount=(-0.1, 0.1, 1.0, 0.1, 0.3, -0.15), **lens))
    result = run_pipeline("hybrid", tilted.readings)
    assert tilted.error(result.trajectory) < 0.05

    view = result.view
    assert abs(abs(view.features.points[:, 1]) - 1).max() < 0.03
    assert view.features.points[:, 2].min() > 0
    picture = debug_picture(replace(view, features=view.features[:0])).astype(int)
    from_base = se3.inverse(optical_pose(*tilted.simulation.camera.mount))
    spots = np.array([(2, 1, camera_scenes.LASER_HEIGHT), (2, 0.7, 0), (2, 1, 0.15)])
    pixels = np.rint(view.pinhole.project(se3.apply(from_base, spots))).astype(int)
    scan, floor, wall = picture[pixels[:, 1], pixels[:, 0]]
    assert tuple(scan) == SCAN
    assert floor[0] > floor[2] + 50
    assert wall[0] == wall[2]


@pytest.mark.parametrize(
    ("is_lost", "advice"),
    [
        (lambda reading: isinstance(reading, Image), "No image has come on image"),
        (lambda reading: isinstance(reading, CameraInfo), "camera_calibration_file"),
        (is_mount, "camera_mount"),
    ],
    ids=["image", "camera_info", "mount"],
)
def test_without_the_camera_laser_slam_goes_on_and_says_why(drive, laser_only, is_lost, advice):
    result = run_pipeline("hybrid", drive.without(is_lost))
    assert np.array_equal(result.trajectory.poses, laser_only.trajectory.poses)
    assert advice in result.warnings[0]


def test_undecodable_images_are_reported(drive, laser_only):
    depth = Image(0.0, FRAME, "32FC1", bytes(4 * 64 * 64), 64, 64, 256)
    readings = [
        (t, replace(depth, stamp=r.stamp) if isinstance(r, Image) else r) for t, r in drive.readings
    ]
    result = run_pipeline("hybrid", readings)
    assert np.array_equal(result.trajectory.poses, laser_only.trajectory.poses)
    assert "'32FC1' is not supported" in result.warnings[0]


def test_a_camera_that_starts_late_and_stops_midway(drive, laser_only):
    readings = drive.without(lambda r: isinstance(r, Image) and not 2 < r.stamp - START_TIME < 9)
    result = run_pipeline("hybrid", readings)
    assert drive.error(result.trajectory) < 0.6 * drive.error(laser_only.trajectory)
    assert "nearest image on image is stamped -" in result.warnings[0]


def test_images_that_arrive_late_are_waited_for(drive):
    late = sorted(drive.readings, key=lambda pair: pair[0] + 1.2 * isinstance(pair[1], Image))
    assert drive.error(run_pipeline("hybrid", late).trajectory) < 0.05


def test_images_stamped_with_the_cameras_body_frame(drive):
    body = rigid.from_euler(*drive.simulation.camera.mount)
    readings = [
        (t, replace(r, parent_from_child=body) if is_mount(r) else r) for t, r in drive.readings
    ]
    assert drive.error(run_pipeline("hybrid", readings).trajectory) < 0.05


def findings(result):
    return {finding.code: finding for finding in result.findings}


def test_a_rough_mount_is_refined_and_named(drive):
    truth = np.array(drive.simulation.camera.mount)
    rough = truth + np.repeat([0.03, np.radians(3)], 3) * (1, -1, 1, 1, -1, 1)
    result = run_pipeline("hybrid", drive.readings, camera_mount=tuple(rough))
    assert drive.error(result.trajectory) < 0.05
    assert abs(result.trajectory.poses[:, 1]).max() < 0.03
    (finding,) = result.findings
    assert (finding.code, finding.corrected, finding.verdict) == ("camera_mount", True, "good")
    advised = np.array(re.search(r"camera_mount=(\S+),", finding.remedy)[1].split(","), float)
    assert advised[3:] == pytest.approx(truth[3:], abs=np.radians(0.5))


def test_a_mount_is_only_named_if_faults_are_not_to_be_corrected(drive):
    turned = np.array(drive.simulation.camera.mount) + 0.06 * np.eye(6)[5]
    readings = drive.readings[: len(drive.readings) // 2]
    result = run_pipeline("hybrid", readings, camera_mount=tuple(turned), correct_faults=False)
    assert not findings(result)["camera_mount"].corrected
    assert result.view.shot.mount == pytest.approx(optical_pose(*turned))


def test_a_mount_beyond_refining_is_named_and_does_no_harm(drive, laser_only):
    turned = np.array(drive.simulation.camera.mount) + 0.5 * np.eye(6)[5]
    result = run_pipeline("hybrid", drive.readings, camera_mount=tuple(turned))
    assert list(findings(result)) == ["camera_calibration"]
    assert drive.error(result.trajectory) < drive.error(laser_only.trajectory) + 0.01


def test_a_turned_lidar_is_not_blamed_on_the_camera(drive):
    result = run_pipeline("hybrid", faults.turned(drive.readings[: len(drive.readings) // 2], 0.12))
    assert list(findings(result)) == ["mount_yaw"]
    advised = float(re.search(r"Add (\S+) rad", result.findings[0].remedy)[1])
    assert advised == pytest.approx(0.12, abs=0.02)


@pytest.mark.parametrize("ratio", [0.7, 1.4])
def test_wrong_wheels_are_not_blamed_on_the_camera(drive, ratio):
    result = run_pipeline("hybrid", faults.misjudged(drive.readings, lambda _: (ratio, 1.0)))
    assert drive.error(result.trajectory) < 0.1
    assert list(findings(result)) == ["odometry_scale"]
    assert result.verdict == "good"
    stated = float(re.search(r"reports (\S+) times", result.findings[0].message)[1])
    assert stated == pytest.approx(1.05 * ratio, rel=0.04)


def test_a_wrong_lens_is_not_blamed_on_the_wheels():
    simulation = CameraSimulation(camera_scenes.straight(1, length=12.0), Camera(rate=4.0), seed=1)
    zoom = np.array([0.8, 0.8, 1])
    readings = [
        (t, replace(r, matrix=r.matrix * zoom) if isinstance(r, CameraInfo) else r)
        for t, r in simulation
    ]
    result = run_pipeline("hybrid", readings)
    assert "odometry_scale" not in findings(result)
    assert findings(result)["camera_calibration"].verdict == "doubtful"


def test_localization_says_what_leaving_out_the_camera_costs(drive, laser_only):
    pipeline = Hybrid({"mode": "localization", "map_start_pose": (1, 0, 0)}, laser_only.graph)
    for _, reading in faults.misjudged(drive.readings, lambda _: (1.05, 1.0)):
        pipeline.process(reading)
    result = pipeline.finish()
    assert drive.error(result.trajectory) > 0.3
    assert findings(result)["camera_unused"].verdict == "doubtful"


def test_walls_beyond_the_cameras_range_are_named():
    hall = camera_scenes.furnished(buildings.corridor(30, 13.0))
    simulation = CameraSimulation(hall, Camera(rate=4.0), lidar=replace(SHORT_LIDAR, max_range=12))
    result = run_pipeline("hybrid", [pair for pair in simulation if pair[0] < START_TIME + 8])
    assert "beyond its working range" in findings(result)["camera_unused"].message


MOVERS = {
    "along the wall": camera_scenes.moving_board((3, 0.97), (1.5, 0), (0.5, 0), lowest=0.4),
    "a train of carts": camera_scenes.moving_board((3, 0.7), (4, 0), (0.4, 0)),
    "ahead": camera_scenes.moving_board((2.2, -0.4), (0, 0.8), (0.7, 0), lowest=0.4),
}


@pytest.mark.parametrize("mover", ["along the wall", "a train of carts"])
def test_the_walls_outvote_a_moving_thing_with_more_features(mover):
    passed = Drive(Camera(rate=4.0), seconds=9, mover=MOVERS[mover])
    result = run_pipeline("hybrid", passed.readings)
    assert passed.error(result.trajectory) < 0.08
    assert not result.findings


@pytest.mark.parametrize("mover", ["along the wall", "ahead"])
def test_a_moving_thing_before_blank_walls_gives_no_constraint(mover):
    passed = Drive(Camera(rate=4.0), camera_scenes.blank, seconds=9, mover=MOVERS[mover])
    result = run_pipeline("hybrid", passed.readings)
    assert result.counts["wall_features"] > 500
    assert not result.counts["camera_constraints"]
    assert list(findings(result)) == ["camera_unused"]


def test_a_moving_photograph_is_outvoted(data):
    photograph = cv2.imread(str(data / "camera/kitchen/frame-000100.color.jpg"), 0)
    mover = replace(MOVERS["along the wall"], texture=photograph)
    passed = Drive(Camera(rate=4.0), seconds=9, mover=mover)
    assert passed.error(run_pipeline("hybrid", passed.readings).trajectory) < 0.12


def test_a_bag_of_jpegs_with_a_calibration_file(drive, tmp_path, capsys):
    def as_jpeg(image):
        data = cv2.imencode(".jpg", grey_pixels(image))[1].tobytes()
        return Image(image.stamp, image.frame, "jpeg", data)

    readings = drive.without(lambda reading: isinstance(reading, CameraInfo) or is_mount(reading))
    bag, file, camera = tmp_path / "bag", tmp_path / "camera.yaml", drive.simulation.camera
    write_bag(bag, [(t, as_jpeg(r) if isinstance(r, Image) else r) for t, r in readings])
    words = ["--pipeline", "hybrid", "--set", f"camera_calibration_file={file}"]
    assert "does not exist" in refusal(capsys, "map", bag, "--out", tmp_path, *words)
    content = {
        "image_width": camera.width,
        "image_height": camera.height,
        "camera_matrix": {"data": camera.info.matrix.ravel().tolist()},
        "distortion_coefficients": {"data": list(camera.distortion)},
    }
    file.write_text(yaml.safe_dump(content))
    assert "roll" in refusal(capsys, "map", bag, "--out", tmp_path, *words, "camera_mount=0,0,1")
    words.append(f"camera_mount={camera.mount}")
    report = map_report(bag, tmp_path, *words)
    assert report["topics"]["image"] == "/image/compressed"
    assert drive.error(read_trajectory(tmp_path / "trajectory.tum")) < 0.05
    assert cv2.imread(str(tmp_path / "debug_image.png")).shape == (camera.height, camera.width, 3)


def test_constraints_land_on_the_right_nodes_after_a_saved_graph():
    simulation = CameraSimulation(camera_scenes.straight(length=4.5))
    first = run_pipeline("hybrid", simulation)
    pipeline = Hybrid({"map_start_pose": (1, 0, 0)}, first.graph)
    for _, reading in simulation:
        pipeline.process(reading)
    second = pipeline.finish()
    edges, saved = second.graph.edges, len(first.graph.poses)
    assert (edges.is_loop & (edges.ends.min(axis=1) >= saved)).sum() >= 3
    assert not second.counts["loop_closures_undone"]
    assert rms(simulation.errors_along(second.trajectory)) < 0.03
