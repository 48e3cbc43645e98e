"""The floor plan that a run reads, and the files that it writes of it."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from slam_nodes.diagnosis.findings import Finding
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.io.corrected_plan import write_corrected_plan
from slam_nodes.io.nav2_map import write_map
from slam_nodes.localization.plan_localizer import PlanConfig
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.plan_grid import plan_grid
from slam_nodes.pipelines.offline import MapResult, Pipeline, PlanResult
from slam_nodes.settings import Values, setting_names

if TYPE_CHECKING:
    from slam_nodes.runs.plan_scale import PlanScale


def given_plan(values: Values) -> FloorPlan | None:
    config = PlanConfig.pick(values)
    if not config.plan:
        return None
    from slam_nodes.io.plans.reader import read_plan  # slow to import

    return read_plan(Path(config.plan).expanduser(), config=config)


def plan_scale_of(values: Values) -> "PlanScale | None":
    """None where there is none to find: a Nav2 map was measured, and a saved graph has one."""
    if not values.get("plan") or values.get("map_file_name"):
        return None
    from slam_nodes.io.plans.reader import is_nav2_map  # slow to import
    from slam_nodes.runs.plan_scale import PlanScale

    config = PlanConfig.pick(values)
    return None if is_nav2_map(Path(config.plan)) else PlanScale(config)


def survey_pipeline(values: Values) -> Pipeline:
    """slam2d with these settings, but for the plan."""
    from slam_nodes.pipelines.slam2d import Slam2d

    of_the_plan = setting_names([PlanConfig])
    others = {name: value for name, value in values.items() if name not in of_the_plan}
    return Slam2d({**others, "final_pass": False})


def plan_of_pipeline(pipeline: Pipeline) -> FloorPlan | None:
    """As it was read."""
    holder = getattr(pipeline, "with_plan", None) or getattr(pipeline, "tracker", None)
    return holder.localizer.drawn if holder else None


def with_findings(result: MapResult, findings: list[Finding]) -> MapResult:
    warnings = [*result.warnings, *map(str, findings)]
    return replace(result, findings=[*result.findings, *findings], warnings=warnings)


def write_plan_files(out: Path, plan: PlanResult, trajectory: Trajectory) -> None:
    from slam_nodes.evaluation.plan_pictures import write_before_and_after  # slow to import

    write_map(out / "sensor_map.yaml", plan.sensed)
    write_map(out / "corrected_plan.yaml", plan_grid(plan.corrected, plan.sensed.resolution))
    write_corrected_plan(out / "corrected_plan.json", plan)
    write_before_and_after(out / "before_after.png", plan, trajectory)
