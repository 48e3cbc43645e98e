"""Each setting of the back end, of the plan and of the final pass changes a result."""

from functools import cache

import numpy as np
import pytest
from graph_runs import fed
from setting_tables import setting_names, settings_in

from slam_nodes import backend
from slam_nodes.errors import InputError
from slam_nodes.io.graph_file import write_graph
from slam_nodes.localization.plan_localizer import PlanConfig
from slam_nodes.maps.plan_settings import PlanFileConfig
from slam_nodes.pipelines.spool import FinalPassConfig
from slam_nodes.runs.hooks import slam2d, slam3d
from slam_nodes.simulation import drawn_plans
from slam_nodes.simulation.buildings import Building, box
from slam_nodes.simulation.cue_scenes import cluttered_hall
from slam_nodes.simulation.robot import Drive, Lidar, Simulation

# It looks the same after a half turn, so only a start pose says which way round the robot is.
WALLS = box(1, 1, 10, 6)
ROUTE = np.array([(2.5, 2.5), (8.5, 2.5), (8.5, 4.5), (2.5, 4.5), (2.5, 2.5), (5, 2.5)])
DRIVE = Simulation(Building(WALLS, ROUTE), Lidar(rate=3, beams=180), Drive(speed=1.2))
START = (2.5, 2.5, 0.0)
TURNED = (8.5, 4.5, np.pi)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("settings")
    drawn_plans.write_drawing(folder / "rough.png", box(1, 1, 10.5, 6))
    drawn_plans.write_drawing(folder / "exact.png", WALLS)
    write_graph(folder / "room.polaris", mapped().graph)
    return {path.name: str(path) for path in folder.iterdir()}


@cache
def mapped(**settings):
    return fed(slam2d.build(settings), DRIVE).finish()


def in_plan(files, **settings):
    usual = {"plan": files["rough.png"], "plan_resolution": drawn_plans.PIXEL, "start": START}
    return {**usual, **settings}


def resumed(files, **settings):
    return mapped(**{"map_file_name": files["room.polaris"], "map_start_pose": START, **settings})


def first_position(result):
    return result.trajectory.planar()[0, :2]


def length_of(plan):
    return np.ptp(plan.nodes[:, 0])


def test_every_setting_has_a_test_here():
    names = {name for _, name in settings_in(backend)} | setting_names(PlanConfig, FinalPassConfig)
    names -= setting_names(PlanFileConfig)  # see test/io/test_plan_formats.py
    assert {f"test_{name}" for name in names} <= set(globals())


def test_do_loop_closing():
    assert mapped().counts["loop_closures"] > 0
    assert mapped(do_loop_closing=False).counts["loop_closures"] == 0


def test_use_directions():
    assert len(mapped().directions) == 2
    assert mapped(use_directions=False).directions == []


def test_final_pass():
    with_it, without = (mapped(final_pass=on).trajectory.planar() for on in (True, False))
    assert 0.0005 < abs(with_it - without)[:, :2].max() < 0.05


def test_use_planes():
    readings = list(cluttered_hall(length=8.0))
    assert fed(slam3d.build({}), readings).finish().counts["planes"] >= 3
    assert fed(slam3d.build({"use_planes": False}), readings).finish().counts["planes"] == 0


def test_map_file_name(files):
    assert set(mapped().graph.drives) == {0}
    assert set(resumed(files).graph.drives) == {0, 1}


def test_map_start_pose(files):
    assert first_position(resumed(files)) == pytest.approx(START[:2], abs=0.05)
    turned = resumed(files, map_start_pose=TURNED)
    assert first_position(turned) == pytest.approx(TURNED[:2], abs=0.05)


def test_mode(files):
    assert np.array_equal(resumed(files, mode="localization").graph.poses, mapped().graph.poses)
    assert len(resumed(files).graph.poses) > len(mapped().graph.poses)


def test_without_a_start_a_room_that_fits_both_ways_round_is_refused(files):
    with pytest.raises(InputError, match="never found itself"):
        fed(slam2d.build({"map_file_name": files["room.polaris"]}), list(DRIVE)[:250]).finish()


@pytest.mark.parametrize("settings", [{"mode": "localization"}, {"map_start_pose": START}])
def test_mode_and_start_need_a_graph(settings):
    with pytest.raises(InputError, match="give map_file_name"):
        slam2d.build(settings)


def test_plan(files):
    assert length_of(mapped(**in_plan(files)).plan.drawn) == pytest.approx(9.5, abs=0.1)
    exact = mapped(**in_plan(files, plan=files["exact.png"]))
    assert length_of(exact.plan.drawn) == pytest.approx(9, abs=0.1)


def test_plan_resolution(files):
    larger = mapped(**in_plan(files, plan_resolution=1.05 * drawn_plans.PIXEL))
    assert larger.counts["plan_scale"] < mapped(**in_plan(files)).counts["plan_scale"] - 0.01


def test_start(files):
    assert first_position(mapped(**in_plan(files))) == pytest.approx(START[:2], abs=0.5)
    turned = mapped(**in_plan(files, start=TURNED))
    assert first_position(turned) == pytest.approx(TURNED[:2], abs=0.5)


def test_particles(files):
    pipeline = fed(slam2d.build(in_plan(files, particles=100)), DRIVE)
    assert len(pipeline.with_plan.localizer.filter.poses) == 100
    usual = mapped(**in_plan(files)).trajectory.poses
    assert not np.array_equal(pipeline.finish().trajectory.poses, usual)


def test_submap_distance(files):
    longer = mapped(**in_plan(files, submap_distance=5.0))
    assert longer.counts["submaps"] < 0.6 * mapped(**in_plan(files)).counts["submaps"]


def test_plan_stretch(files):
    def excess(**settings):
        """Metres by which the corrected room is too long for its width."""
        length, width = np.ptp(mapped(**in_plan(files, **settings)).plan.corrected.nodes, axis=0)
        return abs(length - 9 / 5 * width)

    assert excess() < 0.1 < 0.2 < excess(plan_stretch=0.001)


def test_optimize_online(files):
    def length_while_driving(**settings):
        pipeline = fed(slam2d.build(in_plan(files, **settings)), DRIVE)
        return length_of(pipeline.with_plan.localizer.corrected)

    assert length_while_driving() == pytest.approx(9, abs=0.1)
    assert length_while_driving(optimize_online=False) == pytest.approx(9.5, abs=0.1)
