"""What each cue adds, in a simulated scene in which it matters."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measuring import section
from slam_nodes.arrays import Floats
from slam_nodes.evaluation.metrics import absolute_errors, rms
from slam_nodes.pipelines.table import PIPELINES
from slam_nodes.simulation import cue_scenes

SEEDS = range(5)


@dataclass(frozen=True)
class Setup:
    """A pipeline, and the cues that it is given."""

    pipeline: str = "slam2d"
    settings: dict[str, Any] = field(default_factory=dict)
    has_plan: bool = False


@dataclass(frozen=True)
class Scene:
    """A drive for each seed, and for each row of the table the setups without and with a cue."""

    name: str
    drive: Callable[[int], Any]
    rows: dict[str, tuple[Setup, Setup]]


PLAIN = Setup()
PLAN = Setup(has_plan=True)
CAMERA = Setup("hybrid")
BOTH = Setup("hybrid", has_plan=True)
SCENES = (
    Scene(
        "twice round a winding gallery",
        cue_scenes.winding_gallery,
        {"loop closure": (Setup(settings={"do_loop_closing": False}), PLAIN)},
    ),
    Scene(
        "three sides of a 130 × 50 m block",
        cue_scenes.three_sides,
        {"directions": (Setup(settings={"use_directions": False}), PLAIN)},
    ),
    Scene(
        "0.8 times round the gallery",
        partial(cue_scenes.winding_gallery, laps=0.8),
        {"plan": (PLAIN, PLAN)},
    ),
    Scene(
        "two storeys, with a lidar of 8 rings",
        cue_scenes.up_a_storey,
        {"planes": (Setup("slam3d", {"use_planes": False}), Setup("slam3d"))},
    ),
    Scene(
        "two smooth corridors, one of them blank",
        cue_scenes.two_corridors,
        {
            "camera": (PLAIN, CAMERA),
            "plan": (PLAIN, PLAN),
            "camera, added to the plan": (PLAN, BOTH),
            "plan, added to the camera": (CAMERA, BOTH),
        },
    ),
)


def _errors(setup: Setup, drive: Any, readings: list[Any]) -> list[float]:
    """Position RMSE [m], with and without alignment."""
    kind: Any = PIPELINES[setup.pipeline].offline_class()
    if setup.has_plan:
        values = {"start": tuple(drive.truth.planar()[0]), **setup.settings}
        pipeline = kind(values, plan=cue_scenes.plan_of_walls(drive.building.walls))
    else:
        pipeline = kind(setup.settings)
    for _, reading in readings:
        pipeline.process(reading)
    path = pipeline.finish().trajectory
    return [rms(absolute_errors(path, drive.truth, align).metres) for align in (True, False)]


def _rows(scene: Scene) -> Iterator[tuple[str, ...]]:
    setups = {id(setup): setup for pair in scene.rows.values() for setup in pair}
    errors: dict[int, list[list[float]]] = {key: [] for key in setups}
    for seed in SEEDS:
        drive = scene.drive(seed)
        readings = list(drive)
        for key, setup in setups.items():
            errors[key].append(_errors(setup, drive, readings))
    for cue, pair in scene.rows.items():
        without, with_it = (np.array(errors[id(setup)]) for setup in pair)
        wins = " / ".join(map(str, (with_it < without).sum(axis=0)))
        yield cue, scene.name, _means(without), _means(with_it), wins


def _means(errors: Floats) -> str:
    return " / ".join(f"{mean:.3f}" for mean in errors.mean(axis=0))


def report() -> str:
    method = (
        f"Position RMSE against simulated truth, as the mean over {len(SEEDS)} seeds, with / "
        "without rigid alignment. Each scene was made so that its cue matters; the pipeline's other "
        "cues stay on. In the gallery and round the block, the lidar has 120 beams, 4 m of range "
        "and 3 cm of noise. In the corridors it also sees 4 m, and the wheels count 5% too far and "
        "slip. Plans are exact and the start is given, but the back end takes them for rough."
    )
    header = "cue | scene | without it [m] | with it [m] | seeds in which it helps"
    rows = [row for scene in SCENES for row in _rows(scene)]
    return section("What each cue adds", method, header, rows)


if __name__ == "__main__":
    print(report())
