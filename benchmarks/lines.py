"""line_slam on slow recordings and in simulated streets, and the cost of a sector's update."""

import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.stats import chi2

from benchmarks.measuring import DATA, section
from slam_nodes.evaluation.line_metrics import match_lines
from slam_nodes.evaluation.metrics import absolute_errors, alignment, rms
from slam_nodes.filter_slam.line_slam import LineSlam
from slam_nodes.geometry import se2, se3
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.io.tum import read_trajectory
from slam_nodes.pipelines.table import PIPELINES
from slam_nodes.sensors.readings import Scan
from slam_nodes.sensors.robot_frames import FrameConfig
from slam_nodes.sensors.synchronizer import Synchronizer
from slam_nodes.simulation.buildings import office
from slam_nodes.simulation.robot import Drive, Lidar, Simulation
from slam_nodes.simulation.streets import RadarDrive, slow_lidar_drive, streets, true_lines

SEEDS = range(10)
COARSE = {"resolution": 1.0}  # of the grid, which no figure here depends on


def _run(readings: Iterable[Any], name: str = "line_slam", **settings: Any) -> Any:
    pipeline = PIPELINES[name].offline_class()({**COARSE, **settings})
    for _, reading in readings:
        pipeline.process(reading)
    return pipeline.finish()


def _error(path: Trajectory, reference: Trajectory, align: bool = True) -> float:
    """The reference is interpolated, as a slow sweep's stamp may fall between two of its own."""
    poses = [np.interp(path.stamps, reference.stamps, axis) for axis in reference.planar().T]
    resampled = Trajectory.from_planar(path.stamps, np.transpose(poses))
    return rms(absolute_errors(path, resampled, align).metres)


def _recordings() -> str:
    if not (bags := DATA / "bags").is_dir():
        return f"Skipped the recordings: {bags} is missing; set POLARIS_DATA to the data folder."

    def path(bag: str, name: str = "line_slam", **settings: Any) -> Trajectory:
        return _run(open_recording(bags / bag, RecordingConfig()), name, **settings).trajectory

    rows = []
    for bag, against, reference in (
        ("stage-slow", "truth", read_trajectory(bags / "stage.truth.tum")),
        ("pioneer-slow", "slam2d at full rate", path("pioneer", "slam2d")),
    ):
        paths = [path(bag), path(bag, compensate_motion=False), path(bag, use_odometry=False)]
        rows.append([bag, against, *(_error(p, reference) for p in [*paths, path(bag, "slam2d")])])
    return section(
        "Recordings with 0.5 Hz sweeps",
        "Position RMSE in metres, after rigid alignment.",
        "bag | against | line_slam | without compensation | without odometry | slam2d",
        rows,
    )


def _nees(result: Any, drive: Simulation) -> float:
    errors = se2.between(np.array([e.pose for e in result.estimates]), drive.truth.planar())
    information = np.linalg.inv([e.covariance for e in result.estimates])
    return float(np.einsum("ni,nij,nj->n", errors, information, errors).mean())


def _lines(result: Any, drive: Simulation, aligned: bool) -> Any:
    motion = alignment(result.trajectory, drive.truth) if aligned else np.eye(4)
    return result.lines.moved(se3.to_se2(motion))


def _streets() -> str:
    paths, maps = [], []
    for case, make in (("0.2 Hz, 3 m/s", slow_lidar_drive), ("1 Hz, 10 m/s, clutter", RadarDrive)):
        drives = [make(seed) for seed in SEEDS]
        truths = [true_lines(drive) for drive in drives]
        results = {on: [_run(d, compensate_motion=on) for d in drives] for on in (True, False)}
        errors = np.array(
            [
                [*(_error(r.trajectory, d.truth, align) for align in (True, False)),
                 _error(plain.trajectory, d.truth), _error(d.odometry, d.truth), _nees(r, d)]
                for d, r, plain in zip(drives, results[True], results[False], strict=True)
            ]
        )  # fmt: skip
        paths.append([case, errors[:, 0].mean(), errors[:, 0].max(), *errors[:, 1:].mean(axis=0)])
        for distance, aligned in ((10.0, False), (1.0, False), (1.0, True)):
            means = {}
            for on, runs in results.items():
                lines = [_lines(r, d, aligned) for r, d in zip(runs, drives, strict=True)]
                pairs = zip(lines, truths, strict=True)
                figures = [match_lines(ours, truth, distance).figures() for ours, truth in pairs]
                means[on] = {key: np.mean([f.get(key, 0) for f in figures]) for key in figures[0]}
            for on, mean in means.items():
                ratio = mean["score_d"] / means[False]["score_d"]
                each = ratio * means[False]["matched"] / mean["matched"]
                row = [f"{value:.{1 if value > 1 else 2}f}" for value in list(mean.values())[2:]]
                maps.append(
                    [
                        case,
                        f"{distance:g}" + ", aligned" * aligned,
                        "on" if on else "off",
                        *row,
                        ratio,
                        each,
                    ]
                )
    low, high = chi2.ppf([0.025, 0.975], 3 * len(SEEDS)) / len(SEEDS)
    return "\n\n".join(
        [
            section(
                "Simulated streets: the path",
                "Ten towns, 400 m each. Position RMSE in metres, after rigid alignment unless "
                "stated. NEES is of the poses as published live, without alignment; for ten "
                f"consistent runs its 95% bounds are {low:.2f} and {high:.2f}.",
                "case | mean | worst seed | unaligned | without compensation | odometry | NEES",
                paths,
            ),
            section(
                "Simulated streets: the line map",
                "Means of the same runs; an aligned map moves with its path. The scores are sums over the pairs, so "
                "they compare fairly only at the wide `--max-distance`, where both maps have about "
                "as many. The ratios are of score_d to that without compensation.",
                "case | max distance, m | compensation | matched | score_d | score_m | overlap, "
                "matched | overlap, truth | unmatched | undetected | ratio | ratio per pair",
                maps,
            ),
        ]
    )


def _without_odometry() -> str:
    rows = []
    for rate, speed in ((5.0, 1.5), (1.0, 0.8)):
        drive = Simulation(office(), Lidar(rate=rate), Drive(speed=speed))
        paths = [_run(drive, use_odometry=on).trajectory for on in (True, False)]
        rows.append([f"{rate:g} Hz, {speed:g} m/s", *(_error(p, drive.truth) for p in paths)])
    method = "Position RMSE in metres in the simulated office, after rigid alignment."
    return section("Constant velocity alone", method, "case | with odometry | without", rows)


def _cost() -> str:
    town = streets(0, 9, 6)
    frames, slam = Synchronizer(FrameConfig(), Scan), LineSlam({})
    log = []  # for each scan: lines, sectors and CPU seconds
    for _, reading in RadarDrive(0, town):
        for located in frames.process(reading):
            sectors, start = slam.sectors, time.process_time()
            slam.process(located)
            seconds = time.process_time() - start
            log.append((len(slam.line_map()), slam.sectors - sectors, seconds))
    scans, rows = np.array(log), []
    for low, high in ((50, 150), (250, 350), (450, 550)):
        _, sectors, seconds = scans[(scans[:, 0] >= low) & (scans[:, 0] < high)].T
        rows.append([f"{low} to {high}", 1e3 * seconds.sum() / sectors.sum(), 1e3 * seconds.max()])
    return section(
        "Cost of a sector",
        "CPU time of the whole stage on a radar drive round a larger town, with the search for "
        "loops and the catching-up of far lines, which happen between two scans.",
        "lines in the map | ms a sector | ms for the slowest scan of 14 sectors",
        rows,
    )


def report() -> str:
    return "\n\n".join([_recordings(), _streets(), _without_odometry(), _cost()])


if __name__ == "__main__":
    print(report())
