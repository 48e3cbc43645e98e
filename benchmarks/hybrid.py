"""The hybrid pipeline: simulated corridors, real images, calibration and speed."""

import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import cv2
import numpy as np

from benchmarks.measuring import DATA, table
from slam_nodes.arrays import Floats
from slam_nodes.calibration.board_calibration import Extrinsics, calibrate
from slam_nodes.calibration.board_views import BoardViews
from slam_nodes.calibration.checkerboard import Board
from slam_nodes.evaluation.metrics import rms
from slam_nodes.features.image_features import MAX_FEATURES, Features, detect_corners
from slam_nodes.frontend.hybrid_features import HybridFeatures
from slam_nodes.frontend.scan_matcher import ScanMatcher
from slam_nodes.geometry import se3
from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.matching.feature_store import FeatureStore, match
from slam_nodes.matching.point_ransac import align
from slam_nodes.pipelines.hybrid import Hybrid
from slam_nodes.pipelines.offline import MapResult
from slam_nodes.pipelines.slam2d import Slam2d
from slam_nodes.sensors.camera_input import Shot
from slam_nodes.sensors.camera_model import mount_setting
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


def _mapped(kind: type[Slam2d], readings: list[Reading], **values: object) -> MapResult:
    pipeline = kind(values)
    for reading in readings:
        pipeline.process(reading)
    return pipeline.finish()


def _error(
    kind: type[Slam2d], readings: list[Reading], simulation: CameraSimulation, **values: object
) -> float:
    return rms(simulation.errors_along(_mapped(kind, readings, **values).trajectory))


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
    sizes = (0.01, 0.5), (0.03, 3.0), (0.06, 6.0)  # m and °
    outcomes: dict[tuple[float, float], list[tuple[float, float, bool]]] = {s: [] for s in sizes}
    for seed in SEEDS:
        simulation = CameraSimulation(camera_scenes.straight(seed), seed=seed)
        readings = [reading for _, reading in simulation]
        laser = _error(Slam2d, readings, simulation)
        signs = np.random.default_rng(seed).choice([-1, 1], 6)
        for metres, degrees in sizes:
            mount = simulation.camera.mount + signs * np.repeat([metres, np.radians(degrees)], 3)
            result = _mapped(Hybrid, readings, camera_mount=tuple(mount))
            error = rms(simulation.errors_along(result.trajectory))
            is_named = any(finding.code == "camera_mount" for finding in result.findings)
            outcomes[metres, degrees].append((error, error / laser, is_named))
    rows = []
    for (metres, degrees), runs in outcomes.items():
        errors, ratios, named = np.array(runs).T
        rows.append(
            f"{100 * metres:g} cm and {degrees:g}° | {errors.mean():.3f} | {errors.max():.3f} "
            f"| {ratios.max():.2f} | {named.sum():.0f}"
        )
    return "The straight corridor, with a camera mount that is wrong by random signs:\n\n" + table(
        "error on each axis | mean | worst | worst ratio to slam2d | seeds with the finding", rows
    )


def _moving_things() -> str:
    board = camera_scenes.moving_board
    movers = {
        "a board that creeps along the wall at 0.15 m/s": board(
            (6, 0.97), (1.5, 0), (0.15, 0), 0.4
        ),
        "the same at 0.5 m/s": board((3, 0.97), (1.5, 0), (0.5, 0), 0.4),
        "the same, oncoming at 0.4 m/s": board((13, 0.97), (1.5, 0), (-0.4, 0), 0.4),
        "4 m of carts at 0.4 m/s, which the lidar sees": board((3, 0.7), (4, 0), (0.4, 0)),
        "a load that drives ahead at 0.7 m/s": board((3, -0.4), (0, 0.8), (0.7, 0), 0.4),
    }
    seeds = SEEDS[:3]
    rows = []
    for name, mover in movers.items():
        errors = []
        for decor, seed in product((camera_scenes.lived_in, camera_scenes.blank), seeds):
            corridor = camera_scenes.straight(seed, decor, 18.0)
            corridor.panels.append(mover)
            simulation = CameraSimulation(corridor, seed=seed)
            readings = [reading for _, reading in simulation]
            errors.append([_error(kind, readings, simulation) for kind in (Hybrid, Slam2d)])
        (posters, laser), (blank, _) = np.reshape(errors, (2, -1, 2)).mean(axis=1)
        rows.append((name, posters, blank, laser))
    return (
        f"An 18 m corridor, driven at 0.8 m/s past a thing with more features than the walls; the "
        f"mean of {len(seeds)} seeds:\n\n"
        + table("moving thing | hybrid | hybrid, blank walls | slam2d", rows)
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


def real_calibration(bag: Path) -> tuple[Extrinsics, Floats, Floats]:
    """Our result on put-utm, the reference's pose (4, 4), and both RMS (2,) [m] of the returns."""
    board = Board(8, 5, 0.1)
    views = BoardViews(board, FrameConfig(), 0.01, None)
    for _, reading in open_recording(bag, RecordingConfig(), ("scan", "image", "camera_info")):
        views.process(reading)
    sightings = views.finish()
    result = calibrate(sightings, board)
    reference = optical_pose(-0.53, -0.01, 0.46, *np.radians([-6.8, 16.2, 1.3]))
    residuals = []
    for pose in (result.laser_from_camera, reference):
        points = np.concatenate(
            [
                se3.apply(se3.inverse(pose @ one.pose.camera_from_board), one.scan)
                for one in sightings
            ]
        )
        is_on_pattern = (abs(points) < (*board.half_size, 0.05)).all(axis=1)
        residuals.append(rms(points[is_on_pattern, 2]))
    return result, reference, np.array(residuals)


def _real_calibration() -> str:
    if not (bag := DATA / "calibration" / "put-utm").is_dir():
        return f"Skipped: {bag} is missing; set POLARIS_DATA to the data folder."
    result, reference, residuals = real_calibration(bag)

    def cells(values: Floats) -> str:
        return "{:.3f} | {:.3f} | {:.3f} | {:.1f} | {:.1f} | {:.1f}".format(
            *values[:3], *np.degrees(values[3:])
        )

    ours, theirs = (np.array(mount_setting(pose)) for pose in (result.laser_from_camera, reference))
    rows = [
        f"`calibrate` | {cells(ours)} | {1000 * residuals[0]:.2f}",
        f"its standard deviation | {cells(np.sqrt(result.covariance.diagonal()))} | ",
        f"a separate fit | {cells(theirs)} | {1000 * residuals[1]:.2f}",
    ]
    return (
        f"The real recording put-utm, with {len(result.chosen)} distinct poses that are all nearly "
        "upright. It has no truth. The last column is the RMS distance of the returns from the "
        "pattern.\n\n"
        + table("camera on the lidar | x [m] | y | z | roll [°] | pitch | yaw | mm", rows)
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
    parts = (
        _corridors,
        _mount_errors,
        _moving_things,
        _kitchen,
        _calibration,
        _real_calibration,
        _keyframe_time,
        _store_growth,
    )
    text = "\n\n".join(part() for part in parts)
    cv2.setNumThreads(threads)
    return text


if __name__ == "__main__":
    print(report())
