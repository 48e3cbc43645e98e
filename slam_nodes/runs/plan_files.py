"""The floor plan that a run reads, and the files that it writes of it."""

from pathlib import Path

from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.io.corrected_plan import write_corrected_plan
from slam_nodes.io.nav2_map import write_map
from slam_nodes.localization.plan_localizer import PlanConfig
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.plan_grid import plan_grid
from slam_nodes.pipelines.offline import PlanResult
from slam_nodes.settings import Values


def given_plan(values: Values) -> FloorPlan | None:
    config = PlanConfig.pick(values)
    if not config.plan:
        return None
    from slam_nodes.io.plans.reader import read_plan  # slow to import

    return read_plan(Path(config.plan).expanduser(), config=config)


def write_plan_files(out: Path, plan: PlanResult, trajectory: Trajectory) -> None:
    from slam_nodes.evaluation.plan_pictures import write_before_and_after  # slow to import

    write_map(out / "sensor_map.yaml", plan.sensed)
    write_map(out / "corrected_plan.yaml", plan_grid(plan.corrected, plan.sensed.resolution))
    write_corrected_plan(out / "corrected_plan.json", plan)
    write_before_and_after(out / "before_after.png", plan, trajectory)
