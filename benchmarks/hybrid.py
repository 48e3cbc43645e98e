"""The hybrid pipeline: simulated corridors, real images, calibration and speed."""

import time
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from benchmarks.measuring import DATA, table
from slam_nodes.arrays import Floats
from slam_nodes.calibration.board_calibration import calibrate
from slam_nodes.calibration.board_views import BoardViews
from slam_nodes.evaluation.metrics import rms
from slam_nodes.features.image_features import MAX_FEATURES, Features, detect_corners
from slam_nodes.frontend.hybrid_features import HybridFeatures
from slam_nodes.frontend.scan_matcher import ScanMatcher
from slam_nodes.geometry import se3
from slam_nodes.matching.feature_store import FeatureStore, match
from slam_nodes.matching.point_ransac import align
from slam_nodes.pipelines.hybrid import Hybrid
from slam_nodes.pipelines.slam2d import Slam2d
from slam_nodes.sensors.camera_input import Shot
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.sensors.readings import Image, Reading, Scan
from slam_nodes.sensors.robot_frames import FrameConfig
from slam_nodes.sensors.scan_input import ScanConfig, SweepMaker
from slam_nodes.sensors.synchronizer import Synchronizer
from slam_nodes.simulation import board_session, camera_scenes
from slam_nodes.simulation.camera_renderer import Camera
from slam_nodes.simulation.camera_robot import CameraSimulation, optical_pose
from slam_nodes.simulation.robot import START_TIME

SEEDS = range(10)
_COLOUR_FOCAL, _DEPTH_FOCAL, _CENTRE = 525.0, 585.0, (320, 240)  # px, of the kitchen's Kinect


def _error(
    kind: type[Slam2d], readings: list[Reading], simulation: CameraSimulation, **values: object
) -> float:
    pipeline = kind(values)
    for reading in readings:
        pipeline.process(reading)
    return rms(simulation.errors_along(pipeline.finish().trajectory))


def _corridors() -> str:
    settings = {
        **camera_scenes.PAPER_SETTINGS,
        "36 × 2 m corridor, blank": lambda seed: camera_scenes.straight(seed, camera_scenes.blank),
    }
    rows = []
    for name, interior in settings.items():
        errors = []
        for seed in SEEDS:
            simulation = CameraSimulation(interior(seed), seed=seed)
            readings = [reading for _, reading in simulation]
            errors.append([_error(kind, readings, simulation) for kind in (Hybrid, Slam2d)])
        ours, laser = np.array(errors).T
        rows.append(
            f"{name} | {ours.mean():.3f} | {ours.max():.3f} | {laser.mean():.3f} "
            f"| {(ours / laser).max():.2f}"
        )
    return (
        "### Hybrid: simulated corridors\n\nRMSE [m] of every scan's pose along the direction of "
        f"travel, without alignment, over {len(SEEDS)} seeds: a 4 m, 240° laser, a 320 × 256 "
        "camera, and odometry with 5% scale error and slip.\n\n"
        + table("setting | hybrid, mean | hybrid, worst | slam2d, mean | worst ratio", rows)
    )


def _mount_errors() -> str:
    simulation = CameraSimulation(camera_scenes.straight())
    readings, rows = [reading for _, reading in simulation], []
    for metres, degrees in ((0.003, 0.2), (0.01, 0.5), (0.02, 2.0)):
        mount = simulation.camera.mount + np.repeat([metres, np.radians(degrees)], 3)
        error = _error(Hybrid, readings, simulation, camera_mount=tuple(mount))
        rows.append(f"{100 * metres:g} cm and {degrees:g}° | {error:.3f}")
    return "The straight corridor, one seed, with a wrong camera mount:\n\n" + table(
        "error on each axis | RMSE [m]", rows
    )


def _kitchen_frame(colour: Path) -> tuple[Features, Floats]:
    corners = detect_corners(cv2.imread(str(colour), cv2.IMREAD_GRAYSCALE))
    depth = cv2.imread(str(colour).replace("color.jpg", "depth.png"), cv2.IMREAD_UNCHANGED)
    rays = np.column_stack(
        [(corners.pixels - _CENTRE) / _COLOUR_FOCAL, np.ones(len(corners.pixels))]
    )
    u, v = np.rint(rays[:, :2] * _DEPTH_FOCAL + _CENTRE).astype(int).T
    z = np.pad(depth, 100)[v + 100, u + 100] / 1000
    across = (z * corners.noise / _COLOUR_FOCAL)[:, None, None] ** 2 * np.diag([1, 1, 0])
    along = rays * (0.005 + 0.005 * z**2)[:, None]  # a Kinect's noise grows with depth squared
    covariances = across + along[:, :, None] * along[:, None]
    features = Features(corners.pixels, corners.descriptors, rays * z[:, None], covariances)
    return features[(z > 0.3) & (z < 6)], np.loadtxt(str(colour).replace("color.jpg", "pose.txt"))


def kitchen_errors(folder: Path) -> tuple[Floats, Floats]:
    """(N, 2) m and °, for all pairs three files apart: ours, and of assuming no motion."""
    frames = [_kitchen_frame(path) for path in sorted(folder.glob("*.color.jpg"))]
    errors = []
    for (first, here), (second, there) in zip(frames, frames[3:], strict=False):
        ours, theirs = match(first, second)
        found, truth = align(first[ours], second[theirs], level=False), se3.between(here, there)
        errors.append([se3.between(found.first_from_second, truth) if found else truth, truth])
    sizes = _sizes(np.array(errors))
    return sizes[:, 0], sizes[:, 1]


def _sizes(poses: Floats) -> Floats:
    """(..., 2) m and °."""
    parts = poses[..., :3, 3], np.degrees(se3.log_rotation(poses[..., :3, :3]))
    return np.stack([np.linalg.norm(part, axis=-1) for part in parts], axis=-1)


def _kitchen() -> str:
    title = "### Hybrid: real images\n\n"
    if not (folder := DATA / "camera" / "kitchen").is_dir():
        return f"{title}Skipped: {folder} is missing; set POLARIS_DATA to the data folder."
    ours, still = kitchen_errors(folder)
    rows = [
        "{} | {:.3f} | {:.2f} | {:.3f} | {:.2f}".format(
            name, *np.percentile(e, [50, 90], axis=0).flat
        )
        for name, e in (("features and 3D RANSAC", ours), ("assuming no motion", still))
    ]
    return (
        f"{title}The 7-Scenes kitchen, with depth from its depth images: {len(ours)} pairs three "
        f"files apart. Pairs without a result ({(ours == still).all(axis=1).sum()}) count as no "
        "motion.\n\n" + table("method | median [m] | median [°] | 90% [m] | 90% [°]", rows)
    )


def _calibration() -> str:
    truth, errors, stated = optical_pose(*board_session.CAMERA.mount), [], []
    truth[:3, 3] -= board_session.LASER_POSITION
    for seed in SEEDS:
        views = BoardViews(board_session.BOARD, FrameConfig(), 0.01, None)
        for _, reading in board_session.board_session(seed, hold=1):
            views.process(reading)
        result = calibrate(views.finish(), board_session.BOARD)
        errors.append(_sizes(se3.between(truth, result.laser_from_camera)))
        stated.append((result.deviations[0], np.degrees(result.deviations[1])))
    figures = {
        "error, mean": np.mean(errors, axis=0),
        "error, worst": np.max(errors, axis=0),
        "stated standard deviation, mean": np.mean(stated, axis=0),
    }
    rows = [f"{name} | {1000 * m:.1f} | {degrees:.2f}" for name, (m, degrees) in figures.items()]
    return (
        f"### Hybrid: calibration\n\n{len(SEEDS)} simulated sessions of 30 board poses, with a "
        "640 × 512 camera and 1 cm of range noise.\n\n" + table("figure | mm | °", rows)
    )


def _keyframe_time() -> str:
    simulation = CameraSimulation(camera_scenes.straight(length=20.0), Camera(1280, 1024))
    mount, camera = optical_pose(*simulation.camera.mount), simulation.camera
    scans, sweeps = Synchronizer(FrameConfig(), Scan), SweepMaker(ScanConfig())
    matcher, stage, seconds = ScanMatcher(ScanConfig(), KeyframeConfig()), HybridFeatures({}), []
    for located in (one for _, reading in simulation for one in scans.process(reading)):
        if keyframe := matcher.process(sweeps.process(located)).keyframe:
            stamp = keyframe.sweep.stamp
            pixels = np.dstack([simulation.picture(stamp - START_TIME)] * 3).tobytes()
            image = Image(stamp, "", "bgr8", pixels, camera.height, camera.width, 3 * camera.width)
            start = time.process_time()
            stage.process(keyframe, Shot(image, camera.info, mount))
            seconds.append(time.process_time() - start)
    row = "{:.0f} | {:.0f} | {:.0f}".format(*1000 * np.percentile(seconds[1:], [50, 90, 100]))
    return (
        f"### Hybrid: speed\n\nCPU ms on one thread from a 1280 × 1024 BGR image to its "
        f"constraints, over {len(seconds) - 1} keyframes.\n\n"
        + table("median | 90% | worst", [row])
    )


def _store_growth() -> str:
    """Real descriptors cluster, so these come from rendered corridors and not from chance."""
    pool = [
        detect_corners(simulation.picture(moment)).descriptors
        for simulation in (CameraSimulation(camera_scenes.straight(seed)) for seed in range(3))
        for moment in np.arange(1.0, 40.0)
    ]
    random, store, rows = np.random.default_rng(0), FeatureStore(), []
    bits, nothing = np.unpackbits(np.concatenate(pool), axis=1), np.zeros((MAX_FEATURES, 3))
    blank = Features(nothing, nothing, nothing, nothing)

    def view() -> Features:
        drawn = bits[random.integers(len(bits), size=MAX_FEATURES)]
        drawn ^= random.integers(10, size=drawn.shape, dtype=np.uint8) == 0
        return replace(blank, descriptors=np.packbits(drawn, axis=1))

    for size in (100, 1000, 5000):
        while len(store.keyframes) < size:
            store.add(len(store.keyframes), view())
        queries, start = [view() for _ in range(30)], time.process_time()
        for query in queries:
            store.similar(query)
        rows.append(f"{size:,} | {1000 * (time.process_time() - start) / len(queries):.1f}")
    return (
        f"A query of the feature store, with {MAX_FEATURES} features a keyframe, drawn from "
        "rendered corridors with a tenth of their bits flipped:\n\n"
        + table("keyframes stored | CPU ms", rows)
    )


def report() -> str:
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    parts = _corridors, _mount_errors, _kitchen, _calibration, _keyframe_time, _store_growth
    text = "\n\n".join(part() for part in parts)
    cv2.setNumThreads(threads)
    return text


if __name__ == "__main__":
    print(report())
