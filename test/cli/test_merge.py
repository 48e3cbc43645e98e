"""polaris-slam merge, and the files of a resumed run."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, map_report, refusal
from PIL import Image
from warehouse_runs import BARE_WALLS, WALLS, drive, fed, graph_of, poses_through, west_graph

from slam_nodes.backend.assembly import backend_2d
from slam_nodes.io.graph_file import read_graph, write_graph
from slam_nodes.io.recordings.bag_writer import write_bag
from slam_nodes.io.tum import read_trajectory
from slam_nodes.simulation.buildings import Building, box, office, rotunda
from slam_nodes.simulation.robot import Drive, Lidar, Simulation
from slam_nodes.simulation.warehouse import WEST

FIXTURES = Path(__file__).parents[1] / "fixtures"
MIDDLE = poses_through((13, 9), (13, 15), (23, 15), (23, 9))
FAR_EAST = poses_through((23, 14), (23, 6))


def saved(folder, name, walls, truth):
    """In a frame that begins at the robot."""
    write_graph(
        path := folder / f"{name}.polaris", fed(backend_2d({}), drive(walls, truth)).saved()
    )
    return path


def merged(folder, *words):
    assert cli("merge", *words, "--out", folder / "out") == 0
    report = json.loads((folder / "out" / "report.json").read_text())
    return read_graph(folder / "out" / "graph.polaris"), report["findings"]


@pytest.mark.slow
def test_graphs_join_in_any_order_and_a_stranger_is_named(tmp_path):
    write_graph(west := tmp_path / "west.polaris", west_graph())
    far_east = saved(tmp_path, "far", WALLS, FAR_EAST)  # it overlaps only the middle one
    stranger = saved(tmp_path, "round", rotunda().walls, poses_through((7.4, -3), (7.4, 3)))
    middle = saved(tmp_path, "middle", WALLS, MIDDLE)
    graph, (finding,) = merged(tmp_path, west, stranger, middle, far_east)
    truth = np.concatenate([poses_through(*WEST), MIDDLE, FAR_EAST])
    assert abs(graph.poses - truth)[:, :2].max() < 0.05
    assert graph.drives[-1] == 2
    assert (finding["code"], str(stranger) in finding["message"]) == ("graph_left_out", True)
    assert (tmp_path / "out" / "map.yaml").exists()


def test_a_hint_decides_between_two_places(tmp_path):
    write_graph(west := tmp_path / "west.polaris", graph_of(BARE_WALLS, poses_through(*WEST)))
    other = saved(tmp_path, "other", BARE_WALLS, MIDDLE)
    _, (finding,) = merged(tmp_path, west, other)
    assert "2 places" in finding["message"]
    graph, findings = merged(tmp_path, west, other, "--hint", other, 13.4, 8.5, 1.4)
    assert abs(graph.poses[-len(MIDDLE) :] - MIDDLE)[:, :2].max() < 0.05
    assert not findings


@pytest.mark.parametrize("name", ["version-1", "version-2-3d"])
def test_a_stored_graph_merges_with_its_copy(tmp_path, name):
    original = FIXTURES / f"{name}.polaris"
    (copy := tmp_path / "copy.polaris").write_bytes(original.read_bytes())
    before = read_graph(original)
    x, y = before.space.positions(before.poses[0])[:2]
    graph, _ = merged(tmp_path, original, copy, "--hint", copy, x + 0.1, y, 0.0)
    ours, theirs = np.split(graph.space.positions(graph.poses), 2)
    assert theirs == pytest.approx(ours, abs=0.03)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["version-1"], "two or more"),
        (["version-1", "version-1"], "each one once"),
        (["version-1", "version-2-3d"], "of one kind"),
        (["version-1", "version-2-2d", "--hint", "version-1", "0", "0", "0"], "after the first"),
        (["version-1", "version-2-2d", "--hint", "version-2-2d", "0", "nan", "0"], "in metres"),
    ],
)
def test_mistakes_are_named(tmp_path, capsys, words, cause):
    words = [FIXTURES / f"{word}.polaris" if "version" in word else word for word in words]
    assert cause in refusal(capsys, "merge", *words, "--out", tmp_path)


@pytest.mark.slow
def test_resumed_runs_show_changes_or_keep_both_parts(short_bag, short_drive, tmp_path):
    def run(name, building):
        write_bag(bag := tmp_path / f"{name}.bag", Simulation(building, Lidar(rate=4), Drive(1.5)))
        report = map_report(bag, tmp_path / name, "--set", f"map_file_name={graph}")
        return {finding["code"] for finding in report["findings"]}

    map_report(short_bag, tmp_path / "first")
    graph = tmp_path / "first" / "graph.polaris"
    assert not (tmp_path / "first" / "changes.png").exists()

    with_crate = np.concatenate([office().walls, box(5, 6.3, 5.8, 6.8)])
    assert not run("later", Building(with_crate, short_drive.building.route[:3]))
    pixels = np.array(Image.open(tmp_path / "later" / "changes.png").convert("RGB"))
    assert (pixels[:-60] == (0x00, 0x72, 0xB2)).all(axis=2).sum() > 50  # above the legend

    assert "drive_unplaced" in run("other", Building(rotunda().walls, rotunda().route[:8]))
    assert np.array_equal(
        read_graph(tmp_path / "other" / "graph.polaris").edges.ends, read_graph(graph).edges.ends
    )
    own = tmp_path / "other" / "unplaced-1"
    assert len(read_trajectory(own / "trajectory.tum").stamps) > 20

    # A merge carries each graph's whole path along, where that lies beside it.
    merged(tmp_path, graph, own / "graph.polaris", "--hint", own / "graph.polaris", 60, 0, 0)
    sizes = [
        len(read_trajectory(one / "trajectory.tum").stamps)
        for one in (graph.parent, own, tmp_path / "out")
    ]
    assert sizes[0] + sizes[1] == sizes[2]
