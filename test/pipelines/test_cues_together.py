"""A floor plan and a camera in one graph."""

import numpy as np
import pytest
from graph_runs import fed
from helpers import error_of, map_report

from slam_nodes.io.graph_file import read_graph
from slam_nodes.io.recordings.bag_writer import write_bag
from slam_nodes.pipelines.hybrid import Hybrid
from slam_nodes.pipelines.slam2d import Slam2d
from slam_nodes.simulation import camera_scenes, drawn_plans
from slam_nodes.simulation.buildings import Building, box
from slam_nodes.simulation.camera_renderer import Camera
from slam_nodes.simulation.camera_robot import CameraSimulation, rendered
from slam_nodes.simulation.cue_scenes import plan_of_walls, two_corridors
from slam_nodes.simulation.robot import Drive, Lidar

pytestmark = pytest.mark.slow


def test_plan_and_camera_together_beat_either_alone():
    """The camera measures the first corridor, and the plan shortens the blank one."""
    drive = two_corridors()
    readings = list(drive)
    plan = plan_of_walls(drive.building.walls)
    settings = {"start": tuple(drive.truth.planar()[0])}
    by_plan, by_camera, by_both = (
        error_of(fed(pipeline, readings).finish().trajectory, drive.truth)
        for pipeline in (Slam2d(settings, plan=plan), Hybrid({}), Hybrid(settings, plan=plan))
    )
    assert by_both < 0.8 * min(by_plan, by_camera)


def test_hybrid_writes_the_plans_files_and_still_has_loops_and_directions(tmp_path):
    route = np.array([(2.5, 2.5), (8, 2.5), (8, 4.5), (2.5, 4.5), (2.5, 2.5), (6, 2.5)])
    room = camera_scenes.furnished(Building(box(1, 1, 10, 6), route))
    drive = CameraSimulation(room, Camera(rate=2.0), 0, Lidar(rate=4), Drive(speed=1.2))
    write_bag(tmp_path / "bag", rendered(drive))
    drawn_plans.write_drawing(tmp_path / "plan.png", box(1, 1, 10.5, 6))
    words = "--plan", tmp_path / "plan.png", "--plan-resolution", drawn_plans.PIXEL
    words += "--pipeline", "hybrid", "--start", 2.5, 2.5, 0
    counts = map_report(tmp_path / "bag", tmp_path, *words)["counts"]
    assert counts["landmarks"] == 2
    assert min(counts[name] for name in ("loop_closures", "camera_constraints", "wall_links")) > 0
    names = {"sensor_map.yaml", "corrected_plan.json", "before_after.png", "debug_image.png"}
    assert names <= {path.name for path in tmp_path.iterdir()}
    cues = read_graph(tmp_path / "graph.polaris").cues
    assert set(cues) == {"directions", "camera", "plan"}
    assert np.ptp(cues["plan"]["corrected"][:, 0]) == pytest.approx(9, abs=0.1)
