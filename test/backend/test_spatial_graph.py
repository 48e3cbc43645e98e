"""slam3d goes on from its graph, and finds itself in it."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from graph_runs import assert_same_arrays, fed, reopened
from helpers import error_of, independent_score, map_report
from made_sweeps import cloud_at, hall_points, level

from slam_nodes.backend.views.clouds import CloudViews
from slam_nodes.errors import InputError
from slam_nodes.localization.known_clouds import KnownClouds
from slam_nodes.localization.place import Source
from slam_nodes.localization.rivals import Rivals
from slam_nodes.pipelines.slam3d import Slam3d
from slam_nodes.sensors.readings import Cloud
from slam_nodes.simulation.cloud_robot import CloudSimulation, SpinningLidar
from slam_nodes.simulation.cue_scenes import cluttered_hall
from slam_nodes.simulation.storeys import STOREY, two_storeys

pytestmark = pytest.mark.slow

LIDAR = SpinningLidar(columns=120, rings=16, rate=1.25)
UP_THE_RAMP = [(2, 13.5), (22, 13.5), (22, 10)]


def drive_through(route, seed):
    building = replace(two_storeys(), route=np.array(route, float))
    return CloudSimulation(building, LIDAR, seed=seed)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The northern corridor of the ground floor, and the one above it."""
    drive = drive_through([(20, 10), (2, 10), *UP_THE_RAMP, (3, 10)], seed=0)
    return reopened(fed(Slam3d({}), drive).finish().graph, tmp_path_factory.mktemp("slam3d"))


@pytest.fixture(scope="module")
def drives():
    """Along the same stretch of each storey, with no odometry to tell the height."""
    stretch = [(16, 10.2), (8, 9.9)]
    lower = drive_through(stretch, seed=1)
    upper = drive_through([*UP_THE_RAMP, (19, 10.2), *stretch], seed=2)
    truth = upper.truth
    start = truth.stamps[np.flatnonzero(truth.poses[:, 0] > 16)[-1] + 1]

    def clouds(drive, since):
        return [
            (arrival, one)
            for arrival, one in drive
            if getattr(one, "static", False) or (isinstance(one, Cloud) and one.stamp >= since)
        ]

    return {0.0: (lower.truth, clouds(lower, 0)), STOREY: (truth, clouds(upper, start))}


@pytest.mark.parametrize("height", [0.0, STOREY], ids=["downstairs", "upstairs"])
@pytest.mark.parametrize("start", [(), (15.4, 9.9, 3.0)], ids=["no start", "a rough start"])
@pytest.mark.parametrize("mode", ["mapping", "localization"])
def test_another_drive_is_placed_on_its_own_storey(saved, drives, height, start, mode):
    truth, readings = drives[height]
    result = fed(Slam3d({"map_start_pose": start, "mode": mode}, saved), readings).finish()
    path = result.trajectory
    assert len(path.stamps) == len(readings) - 1
    assert abs(path.poses[:, 2] - height).max() < 0.1
    assert error_of(path, truth, align=False, coverage=0.1) < 0.1
    if mode == "localization":
        assert np.array_equal(result.graph.poses, saved.poses)
        assert_same_arrays(result.graph.cues["planes"], saved.cues["planes"])
    else:
        assert result.graph.drives[-1] == 1
        assert result.counts["planes"] <= len(saved.cues["planes"]["frames"]) + 3


@pytest.mark.parametrize("start", [(), (15.4, 9.9, 3.0)], ids=["no start", "a start"])
def test_another_building_is_refused(saved, start):
    hall = CloudSimulation(cluttered_hall().building, LIDAR)
    with pytest.raises(InputError, match="never found itself"):
        settings = {"map_start_pose": start, "mode": "localization"}
        fed(Slam3d(settings, saved), islice(hall, 200)).finish()


def test_hall_is_mapped_and_then_localised_in_its_own_graph(data, tmp_path):
    bag = data / "clouds/hall"
    mapped = tmp_path / "trajectory.tum"
    map_report(bag, tmp_path, "--pipeline", "slam3d")
    assert independent_score(data, mapped, data / "clouds/hall.reference.tum")["m"] < 0.06
    settings = f"map_file_name={tmp_path / 'graph.polaris'}", "mode=localization"
    again = tmp_path / "again"
    map_report(bag, again, "--pipeline", "slam3d", "--set", *settings)
    assert independent_score(data, again / "trajectory.tum", mapped, "--no-align")["m"] < 0.05


def test_a_start_pose_is_lifted_to_each_storey_that_passes_it(saved):
    views = CloudViews()
    views.graph.resume(saved)
    heights = sorted(pose[2, 3] for pose in views.lift(np.array([12.0, 9.8, 1.0])))
    assert heights == pytest.approx([0, STOREY], abs=0.1)


def test_a_hall_that_is_the_same_after_a_half_turn_needs_a_guess():
    poses = np.array([level(x, 1) for x in (-1, 1, 3)])
    sweeps = [cloud_at(pose, hall_points()) for pose in poses]
    rivals = Rivals(KnownClouds(sweeps, [sweep.points for sweep in sweeps], poses))
    rivals.add(cloud_at(level(1.3, 1.2, 0.1), hall_points(seed=1)), np.eye(4))
    rivals.search(0)
    assert len(rivals.candidates()) == 2
    assert rivals.winner() is None
    rivals.suggest(0, [level(1, 1)], Source.USER)
    assert rivals.pose(rivals.winner(), 0) == pytest.approx(level(1.3, 1.2, 0.1), abs=0.03)
