"""Saving a graph, and going on from it, offline."""

import resource
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from graph_runs import assert_same_arrays, fed, reopened
from helpers import error_of, map_report, run_pipeline

from slam_nodes.backend.assembly import backend_2d
from slam_nodes.errors import InputError
from slam_nodes.graph.pose_graph import Edges
from slam_nodes.io.graph_file import read_graph, write_graph
from slam_nodes.io.recordings.bag_writer import write_bag
from slam_nodes.io.tum import read_trajectory
from slam_nodes.pipelines.slam2d import Slam2d
from slam_nodes.sensors.readings import Scan
from slam_nodes.simulation.buildings import Building, office, rotunda
from slam_nodes.simulation.robot import Lidar, Simulation

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "version-1.polaris"


@pytest.fixture(scope="module")
def saved(short_bag, tmp_path_factory):
    out = tmp_path_factory.mktemp("first-run")
    map_report(short_bag, out)
    return out / "graph.polaris"


@pytest.fixture(scope="module")
def second_drive():
    """From within the first map into new rooms, on odometry that knows nothing of that map."""
    route = np.array([(8, 2.5), (8, 5.6), (15, 5.6), (15, 2), (15, 5.6), (22, 5.6)])
    return Simulation(Building(office().walls, route), seed=5)


def scans_only(simulation):
    return [(a, r) for a, r in simulation if isinstance(r, Scan) or getattr(r, "static", False)]


def went_on(saved, readings, **settings):
    return fed(Slam2d(settings, read_graph(saved)), readings).finish()


@pytest.mark.parametrize("start", ["", "8.4,2.2,1.3", "14,5,3"])  # none, rough, wrong
@pytest.mark.slow
def test_mapping_goes_on_in_the_saved_frame(saved, second_drive, start):
    result = went_on(saved, scans_only(second_drive), map_start_pose=start)
    assert error_of(result.trajectory, second_drive.truth, align=False) < 0.05
    assert result.graph.poses[:, 0].max() > 21
    assert result.graph.poses[0] == pytest.approx(read_graph(saved).poses[0], abs=0.005)


def test_localising_leaves_the_graph_as_it_is(saved, second_drive, tmp_path):
    write_bag(tmp_path / "bag", scans_only(second_drive)[:120])
    map_report(tmp_path / "bag", tmp_path, "--set", f"map_file_name={saved}", "mode=localization")
    path = read_trajectory(tmp_path / "trajectory.tum")
    assert error_of(second_drive.truth, path, align=False) < 0.03
    assert np.array_equal(read_graph(tmp_path / "graph.polaris").poses, read_graph(saved).poses)


def test_another_building_is_refused(saved):
    with pytest.raises(InputError, match="never found itself"):
        went_on(saved, list(Simulation(rotunda(), Lidar(rate=5)))[:300])


@pytest.mark.parametrize("count", [0, 1, 20_000])
@pytest.mark.slow
def test_any_size_comes_back_whole(tmp_path, count):
    small = read_graph(VERSION_1)
    steps = max(count - 1, 0)
    chain = np.column_stack([np.arange(steps), np.arange(steps) + 1])
    edges = Edges(
        chain,
        np.tile([0.1, 0, 0], (steps, 1)),
        np.tile(np.eye(3), (steps, 1, 1)),
        np.zeros(steps, bool),
    )
    graph = replace(
        small,
        sweeps=small.sweeps[:1] * count,
        poses=np.outer(np.arange(count), [0.1, 0, 0]),
        edges=edges,
        drives=np.zeros(count, int),
        cues={},
    )
    write_graph(tmp_path / "graph.polaris", graph)
    back = backend_2d({}, read_graph(tmp_path / "graph")).saved()
    assert np.array_equal(back.poses, graph.poses)
    assert np.array_equal(back.edges.ends, chain)
    assert all(np.array_equal(sweep.ends, small.sweeps[0].ends) for sweep in back.sweeps)


SAVE_FOREVER = """
import sys
from pathlib import Path
from slam_nodes.io.graph_file import read_graph, write_graph
graph = read_graph(Path(sys.argv[1]))
while True:
    write_graph(Path(sys.argv[2]), graph)
    print(flush=True)
"""


@pytest.mark.slow
def test_the_last_save_survives_a_kill_and_a_full_disk(saved, tmp_path):
    command = [sys.executable, "-c", SAVE_FOREVER, saved, tmp_path / "g.polaris"]
    whole = read_graph(saved)
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        for _ in range(50):
            process.stdout.readline()
            # Read in the midst of the next save, the file is as a kill would leave it.
            assert len(read_graph(tmp_path / "g.polaris").sweeps) == len(whole.sweeps)
        process.kill()
    assert len(read_graph(tmp_path / "g.polaris").sweeps) == len(whole.sweeps)

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    full = subprocess.run(
        command, preexec_fn=little_room, capture_output=True, text=True, timeout=120
    )
    assert "free some space" in full.stderr
    assert len(read_graph(tmp_path / "g.polaris").sweeps) == len(whole.sweeps)


def test_a_real_graph_comes_back_whole(short_drive, tmp_path):
    graph = run_pipeline("slam2d", short_drive).graph
    write_graph(tmp_path / "g.polaris", graph)
    back = read_graph(tmp_path / "g.polaris")
    assert np.array_equal(back.edges.information, graph.edges.information)
    assert_same_arrays(back.cues["directions"], graph.cues["directions"])
    assert np.allclose(back.sweeps[-1].origins, graph.sweeps[-1].origins, atol=1e-6)


def test_a_robot_that_is_carried_away_finds_itself_again(saved, short_drive):
    scans = [(a, r) for a, r in short_drive if isinstance(r, Scan)]
    mount = next(iter(short_drive))
    result = went_on(saved, [mount, *scans[:30], *scans[110:]], mode="localization")
    assert np.allclose(
        result.trajectory.poses[-20:, :2], short_drive.truth.poses[-20:, :2], atol=0.05
    )


@pytest.mark.slow
def test_drives_are_numbered_and_tied_by_loop_closures(saved, second_drive, short_drive, tmp_path):
    first = read_graph(saved)
    second = went_on(saved, second_drive).graph
    third = fed(Slam2d({}, reopened(second, tmp_path)), short_drive).finish().graph
    sizes = np.diff([0, *(len(graph.poses) for graph in (first, second, third))])
    assert sizes.min() > 10
    assert reopened(third, tmp_path).drives.tolist() == np.repeat([0, 1, 2], sizes).tolist()
    ties = {tuple(pair) for pair in third.drives[third.edges.ends[third.edges.is_loop]].tolist()}
    assert ties >= {(0, 1), (0, 2)}
