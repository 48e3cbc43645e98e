"""Accuracy and speed of plan reading, prior_map and localize."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from benchmarks.measuring import DATA, section
from slam_nodes.backend.cues.plan import PlanCue
from slam_nodes.evaluation.metrics import absolute_errors, relation_errors, rms
from slam_nodes.evaluation.plan_errors import (
    errors_from_truth,
    wall_gaps,
    walls_in_the_open,
    with_noisy_edges,
)
from slam_nodes.geometry import se2
from slam_nodes.io.nav2_map import write_map
from slam_nodes.io.plans.reader import read_plan
from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.io.tum import read_relations, read_trajectory
from slam_nodes.localization.map_tracker import MapTracker
from slam_nodes.maps.grid_walls import wall_points
from slam_nodes.pipelines.localize import Localize
from slam_nodes.pipelines.prior_map import PriorMap
from slam_nodes.pipelines.slam2d import Slam2d
from slam_nodes.simulation import drawn_plans
from slam_nodes.simulation.robot import Lidar, Simulation

# The escape plan states no scale, so its 0.05 is a guess.
SCALES = {
    "intel-layout.png": 0.0432,
    "orebro.jpg": 0.0364,
    "escape-plan-photo.jpg": 0.05,
    "escape-plan-walls.jpg": 0.05,
    "hal9k.dxf": None,
    "mac_1st_floor_9_23.yaml": None,
}
OREBRO = ("orebro.jpg", (44.29, 70.27, -0.90))
INTEL = ("intel-layout.png", (7.65, 11.72, 1.53))
NOISE_SEEDS = 5
STARTS = 10
DRIVE = 15.0  # m
RIGHT = 0.3  # m


def _recording(name: str) -> Any:
    return open_recording(DATA / name, RecordingConfig())


def _fed(pipeline: Any, readings: Any) -> Any:
    for _, reading in readings:
        pipeline.process(reading)
    return pipeline


def _watch(owner: Any, method: str, note: Callable[[tuple, Any, float], None]) -> None:
    """Have `note` told the arguments, the result and the CPU seconds of each call."""
    original = getattr(owner, method)

    def watched(*arguments: Any) -> Any:
        start = time.process_time()
        result = original(*arguments)
        note(arguments, result, time.process_time() - start)
        return result

    setattr(owner, method, watched)


def _watch_cycles(pipeline: PriorMap, seconds: list[float]) -> None:
    """Collect the back end's time for each keyframe that ends a submap."""

    def note(_arguments: tuple, _result: Any, spent: float) -> None:
        if len(pipeline.with_plan.cue.submaps) > len(seconds):
            seconds.append(spent)

    _watch(pipeline.backend, "process", note)


def _prior_map(
    picture: Path, pixel: float, start: tuple[float, ...], scale: float, **settings: Any
) -> PriorMap:
    """Unless `scale` is 1, it multiplies the pixel's side, and the start is 0.5 m off."""
    off = 0.5 / 2**0.5 * (scale != 1)
    start = (scale * start[0] + off, scale * start[1] - off, start[2])
    return PriorMap({"start": start, **settings}, plan=read_plan(picture, scale * pixel))


def reading() -> str:
    rows = []
    for name, scale in SCALES.items():
        start = time.process_time()
        plan = read_plan(DATA / "plans" / name, scale)
        rows.append(
            (name, len(plan.nodes), len(plan.corner_nodes), f"{time.process_time() - start:.1f}")
        )
    return section(
        "Reading plans", "What `read_plan` finds.", "file | faces | corners | CPU s", rows
    )


def real_plans() -> str:
    rows = []
    for log, (name, start) in (("orebro", OREBRO), ("intel", INTEL)):
        pipeline = _prior_map(DATA / "plans" / name, SCALES[name], start, 1.0)
        updates, cycles = [], []
        _watch(
            pipeline.with_plan.localizer, "process", lambda _, __, s, into=updates: into.append(s)
        )
        _watch_cycles(pipeline, cycles)
        result = _fed(pipeline, _recording(f"laser/{log}.clf.gz")).finish()
        reference = read_trajectory(DATA / f"laser/{log}.in-plan.tum")
        relation = ""
        if (relations := DATA / f"laser/{log}.relations").exists():
            errors = relation_errors(result.trajectory, read_relations(relations))
            relation = f"{errors.metres.mean():.3f}"
        # The first calls load or compile the kernels.
        rows.append(
            (
                log,
                f"{rms(absolute_errors(result.trajectory, reference, align=False).metres):.2f}",
                relation,
                " → ".join(f"{np.median(gaps):.3f}" for gaps in wall_gaps(result.plan)),
                " → ".join(f"{metres:.0f}" for metres in walls_in_the_open(result.plan)),
                f"{1e3 * np.median(updates):.1f} / {1e3 * max(updates[3:]):.1f}",
                f"{np.median(cycles):.2f} / {max(cycles[6:]):.2f}",
            )
        )
    return section(
        "prior_map on real plans",
        "Default settings. RMSE is against another system's path laid on the plan, with no "
        "alignment. The gap is the median distance from the plan's seen walls to the mapped ones. "
        "Wall faces in the open lie in mapped free space, over 0.2 m from any mapped wall. "
        "Times are median / longest; the filter has 2,000 particles, and a cycle builds, registers "
        "and links a submap and solves the graph.",
        "log | RMSE m | relation error m | gap m, drawn → corrected | in the open m | "
        "filter update ms | cycle s",
        rows,
    )


def _office(scratch: Path, scale: float, seed: int, **settings: Any) -> tuple[PriorMap, Simulation]:
    building = drawn_plans.office_on_sheet(seed)
    picture = scratch / "office.png"
    drawn_plans.write_drawing(picture, drawn_plans.rough_walls(building))
    start = (*drawn_plans.misplaced(building.route[0]), 0.0)
    simulation = Simulation(building, Lidar(rate=5), seed=seed)
    return _prior_map(picture, drawn_plans.PIXEL, start, scale, **settings), simulation


def rough_plan(scratch: Path) -> str:
    rows = []
    for seed, scale in enumerate((1.0, 1.05, 0.95)):
        pipeline, simulation = _office(scratch, scale, seed)
        result = _fed(pipeline, simulation).finish()
        before, after = errors_from_truth(result, simulation.truth, simulation.building.walls)
        figures = rms(before), rms(after), after.max(), result.counts["plan_scale"]
        rows.append((scale, *(f"{figure:.3f}" for figure in figures)))
    return section(
        "A rough plan in simulation",
        "Rooms are drawn 10% off and a wall is missing. Where the scale is wrong, the start is "
        "also 0.5 m off. Distances are from the seen walls to the true ones, with the path aligned "
        "to the truth.",
        "scale given | drawn, RMS m | corrected, RMS m | corrected, worst m | scale found",
        rows,
    )


def _submap_errors(truth: Any, backend: Any) -> Any:
    poses = backend.cue(PlanCue).submaps.poses
    return se2.between(truth[: len(poses)], poses)


def noisy_edges(scratch: Path) -> str:
    rows = []
    for name, scale in (("orebro", 1.0), ("orebro", 1.05), ("orebro", 0.95), ("office", 1.05)):
        if name == "office":
            pipeline, readings = _office(scratch, scale, 0, optimize_online=False)
        else:
            picture, start = OREBRO
            readings = _recording("laser/orebro.clf.gz")
            pipeline = _prior_map(
                DATA / "plans" / picture, SCALES[picture], start, scale, optimize_online=False
            )
        clean = _fed(pipeline, readings).backend
        copies = [with_noisy_edges(clean, 0.4, seed) for seed in range(NOISE_SEEDS)]
        clean.refine()
        truth = clean.cue(PlanCue).submaps.poses
        before = [_submap_errors(truth, noisy) for noisy in copies]
        for noisy in copies:
            noisy.refine()
        after = np.concatenate([_submap_errors(truth, noisy) for noisy in copies])
        metres, radians = np.hypot(*after[:, :2].T), abs(after[:, 2])
        rows.append(
            (
                name,
                scale,
                f"{np.hypot(*np.concatenate(before)[:, :2].T).mean():.1f}",
                f"{metres.mean():.2f} / {np.percentile(metres, 95):.2f} / {metres.max():.2f}",
                f"{radians.mean():.3f} / {np.percentile(radians, 95):.3f} / {radians.max():.3f}",
            )
        )
    return section(
        "40% noise between submaps",
        "The test of Mielle et al.: the graph is built without solving, each edge's step and turn "
        "are made 40% too large or small, and the registrations, loop closures and directions are removed. The localiser's poses "
        f"stay. Errors are of all submaps over {NOISE_SEEDS} seeds, against the solution without "
        "noise, as mean / 95th percentile / worst. Where the scale is wrong, the start is also "
        "0.5 m off.",
        "data | scale given | before, mean m | after, m | after, rad",
        rows,
    )


def _localized(recording: str, plan: Any, start: tuple[float, ...]) -> tuple[Any, list[Any]]:
    """The result, and the sweeps."""
    pipeline, sweeps = Localize({"start": start}, plan), []
    _watch(pipeline.tracker, "process", lambda arguments, *_: sweeps.append(arguments[0]))
    return _fed(pipeline, _recording(recording)).finish(), sweeps


def _travel_until_right(tracker: MapTracker, sweeps: list[Any], truth: Any, first: int) -> float:
    """Metres after which the tracker is sure and right for the rest of the drive; inf if never."""
    odometer, last, wrong_until = 0.0, truth[first], np.inf
    for sweep, pose in zip(sweeps[first:], truth[first:], strict=True):
        if (step := np.hypot(*(pose - last)[:2])) > 0.1:
            odometer, last = odometer + step, pose
        if odometer > DRIVE:
            break
        error = np.hypot(*(tracker.process(sweep).pose - pose)[:2])
        is_right = error < RIGHT and tracker.localizer.is_sure
        wrong_until = min(wrong_until, odometer) if is_right else np.inf
    return wrong_until


def localization(scratch: Path) -> str:
    floor = read_plan(DATA / "plans/mac_1st_floor_9_23.yaml")
    result, sweeps = _localized("bags/turtlebot4", floor, (6.4, -8.85, 1.70))
    pairs = zip(result.trajectory.planar(), sweeps, strict=True)
    points = np.concatenate([se2.apply(pose, sweep.points) for pose, sweep in pairs])
    near = np.mean(cKDTree(wall_points(floor.grid)).query(points)[0] < 0.15)
    rows = [("turtlebot4: points within 0.15 m of a wall", f"{near:.1%}")]

    mapping = _fed(Slam2d({}), _recording("laser/intel.clf.gz")).finish()
    write_map(scratch / "intel.yaml", mapping.grid)
    lab, truth = read_plan(scratch / "intel.yaml"), mapping.trajectory.planar()
    started = time.process_time()
    result, sweeps = _localized("laser/intel.clf.gz", lab, tuple(truth[0]))
    seconds = time.process_time() - started
    error = rms(absolute_errors(result.trajectory, mapping.trajectory, align=False).metres)
    rows.append(("intel: RMSE from the mapping run", f"{error:.3f} m"))
    rows.append(("intel: CPU time a scan, all included", f"{1e3 * seconds / len(sweeps):.1f} ms"))
    firsts = np.linspace(0, 0.92 * len(sweeps), STARTS).astype(int)
    wrong_starts = truth[np.roll(firsts, 3)].tolist()
    for label, starts in (("no start pose", [()] * STARTS), ("a wrong start pose", wrong_starts)):
        travel = np.array(
            [
                _travel_until_right(MapTracker({"start": start}, lab), sweeps, truth, first)
                for start, first in zip(starts, firsts, strict=True)
            ]
        )
        found = f"{np.isfinite(travel).sum()} of {STARTS}; median {np.median(travel):.1f} m"
        rows.append(
            (f"intel, {label}: right within {DRIVE:g} m", f"{found}, most {travel.max():.1f} m")
        )
    return section(
        "localize",
        "The intel map is the one that slam2d saves from the same log. Starts are spread evenly "
        f"over the log; right means sure and within {RIGHT} m from then until {DRIVE:g} m.",
        "test | result",
        rows,
    )


def report() -> str:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        parts = reading(), real_plans(), rough_plan(scratch), noisy_edges(scratch)
        return "\n\n".join([*parts, localization(scratch)])


if __name__ == "__main__":
    print(report())
