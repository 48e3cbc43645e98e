"""The files that the pipeline prior_map reads, and its demo."""

import tempfile
from pathlib import Path

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.backend.settings import GraphConfig
from slam_nodes.io.graph_file import saved_graph_for
from slam_nodes.io.plans.reader import read_plan
from slam_nodes.pipelines.localize import Localize
from slam_nodes.pipelines.offline import MapResult, Pipeline
from slam_nodes.pipelines.prior_map import PriorMap
from slam_nodes.runs.plan_files import given_plan
from slam_nodes.runs.run import map_and_report
from slam_nodes.runs.simulated import print_error, recorded
from slam_nodes.settings import Values
from slam_nodes.simulation import drawn_plans
from slam_nodes.simulation.robot import Simulation


def build(values: Values) -> PriorMap:
    return PriorMap(values, saved_graph_for(GraphConfig.pick(values)), given_plan(values))


def rehearsed(kind: type[PriorMap] | type[Localize]) -> tuple[Pipeline, Simulation]:
    """The pipeline in the simulated office's plan, and a drive for it."""
    building = drawn_plans.office_on_sheet()
    with tempfile.TemporaryDirectory() as scratch:
        picture = Path(scratch) / "plan.png"
        drawn_plans.write_drawing(picture, drawn_plans.fixed_walls(building))
        plan = read_plan(picture, drawn_plans.PIXEL)
    return kind({"start": (*building.route[0], 0.0)}, plan=plan), Simulation(building)


def rehearsal() -> tuple[Pipeline, Simulation]:
    return rehearsed(PriorMap)


def run_demo(
    pipeline: str,
    simulation: Simulation,
    walls: Floats,
    values: Values,
    out: Path,
    bag: Path | None,
) -> MapResult:
    """Draw the walls as a plan, and run the drive in it."""
    picture = out / "drawn_plan.png"
    drawn_plans.write_drawing(picture, walls)
    values = {"plan": str(picture), "plan_resolution": drawn_plans.PIXEL, **values}
    with recorded(simulation, simulation.truth, out, bag) as source:
        return map_and_report(source, pipeline, values, out)


def simulate(out: Path, bag: Path | None) -> None:
    from slam_nodes.evaluation.plan_errors import wall_gaps

    print("Driving through a simulated office, with a plan whose rooms are 10% off.")
    building = drawn_plans.office_on_sheet()
    simulation = Simulation(building)
    walls = drawn_plans.rough_walls(building)
    start = (*drawn_plans.misplaced(building.route[0]).tolist(), 0.0)
    result = run_demo("prior_map", simulation, walls, {"start": start}, out, bag)
    assert result.plan
    before, after = (100 * np.mean(gaps) for gaps in wall_gaps(result.plan))
    print_error(result.trajectory, simulation)
    print(f"The plan's walls lay {before:.0f} cm from the mapped ones, and now lie {after:.0f} cm.")
    print(f"See {out / 'before_after.png'}")
