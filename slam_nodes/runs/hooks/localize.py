"""The file that the pipeline localize reads, and its demo."""

from pathlib import Path

from slam_nodes.pipelines.localize import Localize
from slam_nodes.pipelines.offline import Pipeline
from slam_nodes.runs.hooks.prior_map import rehearsed, run_demo
from slam_nodes.runs.plan_files import given_plan
from slam_nodes.settings import Values
from slam_nodes.simulation.drawn_plans import fixed_walls, office_on_sheet
from slam_nodes.simulation.robot import Simulation


def build(values: Values) -> Localize:
    return Localize(values, given_plan(values))


def rehearsal() -> tuple[Pipeline, Simulation]:
    return rehearsed(Localize)


def simulate(out: Path, bag: Path | None) -> None:
    from slam_nodes.evaluation.metrics import absolute_errors, rms

    print("Driving through a simulated office, with its plan but no start pose.")
    building = office_on_sheet()
    simulation = Simulation(building)
    result = run_demo("localize", simulation, fixed_walls(building), {}, out, bag)
    errors = absolute_errors(result.trajectory, simulation.truth, align=False).metres
    if (searched := int(result.counts["scans_not_located"])) < len(errors):
        error = rms(errors[searched:])
        print(f"Found after {searched} scans. Error against truth from then on: {error:.3f} m RMSE")
