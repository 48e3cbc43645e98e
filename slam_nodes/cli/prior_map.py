"""The files that the pipeline prior_map reads and writes, and its demo."""

import json
import tempfile
from pathlib import Path

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.io.files import write_text
from slam_nodes.io.nav2_map import write_map
from slam_nodes.io.plans import read_plan
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.plan_grid import plan_grid
from slam_nodes.pipelines.localize import Localize
from slam_nodes.pipelines.offline import MapResult, Pipeline
from slam_nodes.pipelines.plan_localizer import NEEDS_PLAN, PlanConfig
from slam_nodes.pipelines.prior_map import PriorMap, PriorMapResult
from slam_nodes.settings import Values
from slam_nodes.simulation import drawn_plans
from slam_nodes.simulation.robot import Simulation

PLAN_VERSION = 1


def given_plan(values: Values) -> FloorPlan:
    config = PlanConfig.pick(values)
    if not config.plan:
        raise InputError(NEEDS_PLAN)
    return read_plan(Path(config.plan).expanduser(), config.plan_resolution or None)


def build(values: Values) -> PriorMap:
    return PriorMap(values, given_plan(values))


def rehearsed(kind: type[PriorMap] | type[Localize]) -> tuple[Pipeline, Simulation]:
    """The pipeline in the simulated office's plan, and a drive for it."""
    building = drawn_plans.office_on_sheet()
    with tempfile.TemporaryDirectory() as scratch:
        picture = Path(scratch) / "plan.png"
        drawn_plans.write_drawing(picture, drawn_plans.fixed_walls(building))
        plan = read_plan(picture, drawn_plans.PIXEL)
    return kind({"start": (*building.route[0], 0.0)}, plan), Simulation(building)


def rehearsal() -> tuple[Pipeline, Simulation]:
    return rehearsed(PriorMap)


def write(out: Path, result: PriorMapResult) -> None:
    from slam_nodes.evaluation.plan_pictures import write_before_and_after  # slow to import

    write_map(out / "sensor_map.yaml", result.sensed)
    write_map(out / "corrected_plan.yaml", plan_grid(result.corrected, result.sensed.resolution))
    walls = {
        "format_version": PLAN_VERSION,
        "drawn": result.drawn.segments.round(4).tolist(),
        "corrected": result.corrected.segments.round(4).tolist(),
        "seen": result.seen.round(2).tolist(),
    }
    write_text(out / "corrected_plan.json", json.dumps(walls) + "\n")
    write_before_and_after(out / "before_after.png", result)


def run_demo(
    pipeline: str,
    simulation: Simulation,
    walls: Floats,
    values: Values,
    out: Path,
    bag: Path | None,
) -> MapResult:
    """Draw the walls as a plan, and run the drive in it."""
    from slam_nodes.cli.run import map_recording
    from slam_nodes.io.bag_writer import write_bag
    from slam_nodes.io.tum import write_trajectory

    picture = out / "drawn_plan.png"
    drawn_plans.write_drawing(picture, walls)
    values = {"plan": str(picture), "plan_resolution": drawn_plans.PIXEL, **values}
    with tempfile.TemporaryDirectory() as scratch:
        bag = bag or Path(scratch) / "office"
        write_bag(bag, simulation)
        write_trajectory(out / "truth.tum", simulation.truth)
        return map_recording(bag, pipeline, values, out)


def simulate(out: Path, bag: Path | None) -> None:
    from slam_nodes.evaluation.metrics import absolute_errors, rms
    from slam_nodes.evaluation.plan_errors import wall_gaps

    print("Driving through a simulated office, with a plan whose rooms are 10% off.")
    building = drawn_plans.office_on_sheet()
    simulation, walls = Simulation(building), drawn_plans.rough_walls(building)
    start = (*drawn_plans.misplaced(building.route[0]).tolist(), 0.0)
    result = run_demo("prior_map", simulation, walls, {"start": start}, out, bag)
    assert isinstance(result, PriorMapResult)
    before, after = (100 * np.mean(gaps) for gaps in wall_gaps(result))
    error = rms(absolute_errors(result.trajectory, simulation.truth).metres)
    print(f"Error against truth: {error:.3f} m RMSE")
    print(f"The plan's walls lay {before:.0f} cm from the mapped ones, and now lie {after:.0f} cm.")
    print(f"See {out / 'before_after.png'}")
