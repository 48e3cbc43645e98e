"""The files of the pipeline hybrid, and its demo."""

from collections.abc import Iterable
from pathlib import Path

from slam_nodes.backend.settings import GraphConfig
from slam_nodes.evaluation.camera_picture import debug_picture, write_picture
from slam_nodes.evaluation.metrics import rms
from slam_nodes.io.camera_file import configured_calibration
from slam_nodes.io.graph_file import saved_graph_for
from slam_nodes.pipelines.hybrid import Hybrid, HybridResult
from slam_nodes.runs.plan_files import given_plan
from slam_nodes.runs.run import map_and_report
from slam_nodes.runs.simulated import recorded
from slam_nodes.sensors.camera_input import CameraConfig
from slam_nodes.sensors.readings import Reading
from slam_nodes.settings import Values
from slam_nodes.simulation.camera_renderer import Camera
from slam_nodes.simulation.camera_robot import CameraSimulation, rendered
from slam_nodes.simulation.camera_scenes import straight


def build(values: Values) -> Hybrid:
    calibration = configured_calibration(CameraConfig.pick(values))
    saved = saved_graph_for(GraphConfig.pick(values))
    return Hybrid(values, saved, given_plan(values), calibration)


def rehearsal() -> tuple[Hybrid, Iterable[tuple[float, Reading]]]:
    return build({}), rendered(CameraSimulation(straight(), Camera(rate=4.0)))


def write(out: Path, result: HybridResult) -> None:
    if result.view:
        write_picture(out / "debug_image.png", debug_picture(result.view))


def simulate(out: Path, bag: Path | None) -> None:
    print("Driving down a smooth 36 m corridor.")
    simulation = CameraSimulation(straight(), Camera(rate=4.0))
    with recorded(rendered(simulation), simulation.truth, out, bag) as source:
        without = map_and_report(source, "slam2d", {}, out / "without_camera")
        result = map_and_report(source, "hybrid", {}, out)
    ours, laser = (rms(simulation.errors_along(one.trajectory)) for one in (result, without))
    print(f"Error along the corridor: {ours:.3f} m RMSE (without the camera: {laser:.3f} m)")
