"""hybrid goes on from its own graph, in a corridor along which a lidar cannot tell where it is."""

from dataclasses import replace

import pytest
from graph_runs import assert_same_arrays, fed, reopened

from slam_nodes.evaluation.metrics import rms
from slam_nodes.pipelines.hybrid import Hybrid
from slam_nodes.pipelines.slam2d import Slam2d
from slam_nodes.simulation import camera_scenes
from slam_nodes.simulation.camera_renderer import Camera
from slam_nodes.simulation.camera_robot import SHORT_LIDAR, CameraSimulation

pytestmark = pytest.mark.slow

CORRIDOR = camera_scenes.straight(length=24.0)


def drive_between(start, end, seed):
    route = CORRIDOR.building.route.copy()
    route[:, 0] = start, end
    interior = replace(CORRIDOR, building=replace(CORRIDOR.building, route=route))
    return CameraSimulation(interior, Camera(rate=4.0), seed, replace(SHORT_LIDAR, rate=5))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    graph = fed(Hybrid({}), drive_between(6, 17, seed=0)).finish().graph
    return reopened(graph, tmp_path_factory.mktemp("hybrid"))


@pytest.fixture(scope="module")
def second():
    drive = drive_between(8, 15, seed=1)
    return drive, list(drive)


@pytest.mark.parametrize("off", [0.0, 0.5, -0.5])
def test_camera_loops_tie_a_drive_to_the_earlier_one(saved, second, off):
    drive, readings = second
    result = fed(Hybrid({"map_start_pose": (8 + off, 0, 0)}, saved), readings).finish()
    assert result.counts["camera_loop_closures"] > 5
    assert rms(drive.errors_along(result.trajectory)) < 0.06


def test_slam2d_stays_half_a_metre_off_and_keeps_the_cameras_arrays(saved, second, tmp_path):
    drive, readings = second
    result = fed(Slam2d({"map_start_pose": (8.5, 0, 0)}, saved), readings).finish()
    assert rms(drive.errors_along(result.trajectory)) > 0.4
    graph = reopened(result.graph, tmp_path)
    assert len(graph.poses) > len(saved.poses)
    assert_same_arrays(graph.cues["camera"], saved.cues["camera"])


def test_the_very_same_drive_again_closes_camera_loops(saved):
    result = fed(
        Hybrid({"map_start_pose": (6, 0, 0)}, saved), drive_between(6, 17, seed=0)
    ).finish()
    assert result.counts["camera_loop_closures"] > 5
