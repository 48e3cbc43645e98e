"""How often the verdict is right, over short runs with and without faults."""

import math
import tempfile
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import DATA, section
from slam_nodes.diagnosis.findings import GOOD
from slam_nodes.errors import InputError
from slam_nodes.evaluation.metrics import absolute_errors, rms
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.io.plans.reader import read_plan
from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.pipelines.table import PIPELINES
from slam_nodes.runs.examination import examined
from slam_nodes.sensors.readings import Scan
from slam_nodes.simulation import buildings, camera_scenes, cue_scenes, drawn_plans, faults
from slam_nodes.simulation.camera_robot import CameraSimulation
from slam_nodes.simulation.cloud_robot import CloudSimulation, SpinningLidar
from slam_nodes.simulation.racks import racks
from slam_nodes.simulation.robot import Drive, Lidar, Simulation
from slam_nodes.simulation.storeys import two_storeys

RIGHT = 0.1  # m of RMSE, under which a run should be good
WRONG = 0.5  # m of RMSE, over which it should not
PLANAR = ("slam2d", "slam2d", "slam2d", "slam2d", "dl_slam_2d", "line_slam")


@dataclass(frozen=True)
class Source:
    """A sound drive, and the pipelines that are drawn from for it."""

    name: str
    readings: list[Any]
    reference: Trajectory
    pipelines: tuple[str, ...] = PLANAR
    runs: int = 6
    plan: Any = None


@dataclass(frozen=True)
class Outcome:
    source: str
    pipeline: str
    fault: str
    error: float  # m
    result: Any


def _mapped(pipeline: str, readings: Any, values: dict[str, Any], plan: Any = None) -> Any:
    """As `polaris-slam map` does it."""
    stages = PIPELINES[pipeline].offline_class()(values, **({"plan": plan} if plan else {}))
    stages.assume(examined(readings, values, threading.Event())[1])
    for _, reading in readings:
        stages.process(reading)
    return stages.finish()


def _real(name: str, skipped: int = 0) -> Source:
    """900 scans, after the skipped ones. The reference is slam2d's path on the sound recording."""
    readings = []
    scans = 0
    for arrival, reading in open_recording(DATA / name, RecordingConfig()):
        scans += isinstance(reading, Scan)
        if scans >= skipped or getattr(reading, "static", False):
            readings.append((arrival, reading))
        if scans == skipped + 900:
            break
    return Source(name, readings, _mapped("slam2d", readings, {}).trajectory)


def _simulated(name: str, simulation: Any, **more: Any) -> Source:
    return Source(name, list(simulation), simulation.truth, **more)


def _flat(name: str, building: Any, reach: float, seed: int, **more: Any) -> Source:
    lidar = Lidar(beams=300, rate=6, max_range=reach)
    return _simulated(name, Simulation(building, lidar, Drive(speed=1.2), seed), **more)


def _in_plan(seed: int) -> Source:
    building = drawn_plans.office_on_sheet(seed)
    with tempfile.TemporaryDirectory() as scratch:
        picture = Path(scratch) / "plan.png"
        drawn_plans.write_drawing(picture, drawn_plans.fixed_walls(building))
        plan = read_plan(picture, drawn_plans.PIXEL)
    building = replace(building, route=building.route[:9])
    return _flat(
        "office in its plan",
        building,
        10,
        seed,
        pipelines=("prior_map", "localize"),
        runs=4,
        plan=plan,
    )


def _with_camera(seed: int) -> Source:
    simulation = CameraSimulation(camera_scenes.straight(seed, length=22.0), seed=seed)
    return _simulated("corridor with posters", simulation, pipelines=("hybrid",), runs=2)


def _spatial(seed: int) -> Source:
    building = two_storeys(seed)
    lidar = SpinningLidar(rings=16, columns=180, rate=3.0)
    simulation = CloudSimulation(replace(building, route=building.route[:5]), lidar, seed=seed)
    pipelines = ("slam3d", "dl_slam_3d", "plane_slam")
    return _simulated("ground floor in 3D", simulation, pipelines=pipelines, runs=3)


# The thresholds were set on the first half alone.
HALVES: dict[str, list[Callable[[], Source]]] = {
    "thresholds set on": [
        lambda: _real("field/wean2.bag"),
        lambda: _real("field/tb4.bag"),
        lambda: _real("laser/intel.clf.gz"),
        lambda: _real("bags/pioneer"),
        lambda: _real("field/mouse-expt04.bag"),
        lambda: _flat("office", buildings.office(1), 8, 1),
        lambda: _flat("smooth corridor", buildings.corridor(70), 4, 1),
        lambda: _flat("small ring", buildings.ring(40, 16, 1), 5, 1),
        lambda: _in_plan(1),
        lambda: _with_camera(1),
        lambda: _spatial(1),
        lambda: _real("wean/wean1.clf.gz"),
        lambda: _real("field/mte544.bag"),
        lambda: _real("laser/fr079.clf.gz"),
        lambda: _real("laser/aces.clf.gz"),
        lambda: _real("bags/stage.bag"),
        lambda: _flat("aisles", buildings.aisles(4), 6, 2),
        lambda: _flat("smooth corridor", buildings.corridor(50, 3.0), 5, 2),
        lambda: _flat("rotunda", buildings.rotunda(), 8, 2),
        lambda: _in_plan(2),
        lambda: _with_camera(2),
        lambda: _spatial(2),
    ],
    "held out": [
        lambda: _real("wean/wean5.clf.gz"),
        lambda: _real("laser/killian.clf.gz"),
        lambda: _real("laser/killian.clf.gz", 9000),
        lambda: _real("laser/intel.clf.gz", 7000),
        lambda: _real("laser/aces.clf.gz", 4000),
        lambda: _real("laser/fr079.clf.gz", 3000),
        lambda: _real("field/mouse-expt10.bag"),
        lambda: _real("field/belgioioso.log.gz"),
        lambda: _real("bags/turtlebot3"),
        lambda: _real("bags/raspimouse.bag"),
        lambda: _flat("office", buildings.office(3), 12, 3),
        lambda: _flat("small ring", buildings.ring(30, 24, 3), 7, 3),
        lambda: _flat("aisles", buildings.aisles(3, 25.0, 3.5), 10, 3),
        lambda: _flat("racks", racks(3.0, length=20.0, rows=4), 10, 3),
        lambda: _flat("smooth corridor", buildings.corridor(90, 2.4), 8, 3),
        lambda: _simulated("winding gallery", cue_scenes.winding_gallery(3, laps=1.1)),
        lambda: _in_plan(3),
        lambda: _in_plan(4),
        lambda: _with_camera(3),
        lambda: _with_camera(4),
        lambda: _spatial(3),
        lambda: _spatial(4),
    ],
}


def _faulty(source: Source, random: np.random.Generator) -> tuple[str, Any]:
    """A fault of random kind and size, and the readings with it."""
    readings = source.readings
    stamps = source.reference.stamps
    sign = random.choice([-1, 1])
    size = random.random()
    ratio = (1.15 + 0.6 * size) ** sign
    yaw = sign * random.choice([math.radians(4 + 16 * size), math.pi / 2, math.pi])
    since = stamps[0] + size / 2 * (stamps[-1] - stamps[0])
    kinds = {
        "none": lambda: readings,
        "late": lambda: faults.late(readings, sign * (0.3 + 1.7 * size)),
        "turned": lambda: faults.turned(readings, yaw),
        "travel": lambda: faults.misjudged(readings, lambda _: (ratio, 1.0)),
        "turn": lambda: faults.misjudged(readings, lambda _: (1.0, ratio)),
        "frozen": lambda: faults.frozen(readings, since if sign > 0 else -math.inf),
        "no odometry": lambda: faults.without_odometry(readings),
        "dipping": lambda: faults.dipping(
            readings, lambda t: 2.5 + 4 * size if t % 10 < 3 else 1e9
        ),
        "mirrored": lambda: faults.mirrored(readings),
        "short lidar": lambda: faults.short_sighted(readings, 2.5 + 2 * size),
    }
    kind = random.choice([*kinds, "none"])
    return kind, kinds[kind]()


def _error(result: Any, reference: Trajectory) -> float:
    path = result.trajectory
    if len(path.stamps) == len(reference.stamps):  # scan by scan, as stamps may shift or repeat
        order = np.arange(len(path.stamps), dtype=float)
        path, reference = Trajectory(order, path.poses), Trajectory(order, reference.poses)
    else:
        nearest = abs(path.stamps[:, None] - reference.stamps).argmin(axis=1)
        reference = Trajectory(path.stamps, reference.poses[nearest])
    return rms(absolute_errors(path, reference).metres)


def outcomes(half: str) -> Iterator[Outcome]:
    for number, make in enumerate(HALVES[half]):
        source = make()
        random = np.random.default_rng([len(half), number])
        for _ in range(source.runs):
            pipeline = str(random.choice(source.pipelines))
            kind, readings = _faulty(source, random)
            values: dict[str, Any] = {"correct_faults": bool(random.random() < 0.6)}
            if source.plan:
                values["start"] = tuple(source.reference.planar()[0])
            try:
                result = _mapped(pipeline, readings, values, source.plan)
            except InputError:  # a refusal makes no map, so it misleads nobody
                continue
            fault = kind if values["correct_faults"] else f"{kind}, left"
            yield Outcome(source.name, pipeline, fault, _error(result, source.reference), result)


def _share(hits: list[bool]) -> str:
    return f"{sum(hits)} of {len(hits)} ({np.mean(hits):.0%})"


def report() -> str:
    rows = []
    for half in HALVES:
        runs = [(one.error, one.result.verdict == GOOD) for one in outcomes(half)]
        wrong = [not is_good for error, is_good in runs if error > WRONG]
        right = [is_good for error, is_good in runs if error < RIGHT]
        rows.append((half, len(runs), _share(wrong), _share(right)))
    return section(
        "How often the verdict is right",
        "Seeded runs of a minute or two, with all nine pipelines: half on real recordings, half "
        "simulated. Four in five have one fault of random kind and size, and two in five have "
        "`correct_faults` off. The error is the RMSE after alignment, from the truth or, on real "
        "recordings, from slam2d's path without the fault. Refused runs are left out.",
        f"drives | runs | over {WRONG} m wrong, and not `good` | under {RIGHT} m, and `good`",
        rows,
    )


if __name__ == "__main__":
    print(report())
