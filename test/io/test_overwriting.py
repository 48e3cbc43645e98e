"""No write replaces an input, or a file of another kind."""

import gzip
import itertools
import os

import numpy as np
import pytest
from helpers import cli, refusal

from slam_nodes.errors import InputError
from slam_nodes.io.files import atomic_write, write_text
from slam_nodes.io.line_map_file import write_line_map
from slam_nodes.io.nav2_map import write_map
from slam_nodes.io.plans.nav2 import read_map
from slam_nodes.io.spatial_maps import write_planes, write_ply
from slam_nodes.maps.line_map import LineMap
from slam_nodes.maps.occupancy import GridMap
from slam_nodes.simulation import drawn_plans

LINES = LineMap.exact(np.array([[[0.0, 0.0], [4.0, 0.0]]]))
G2O = "VERTEX_SE2 0 0 0 0\nVERTEX_SE2 1 1 0 0\nEDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n"


def grid(size):
    return GridMap(np.full((size, size), 100, np.int8), 0.05, (float(size), 0.0))


WRITERS = {
    "map": lambda path: write_map(path, grid(2)),
    "lines": lambda path: write_line_map(path, LINES, "map"),
    "planes": lambda path: write_planes(path, []),
    "cloud": lambda path: write_ply(path, np.zeros((1, 3))),
    "parameters": lambda path: write_text(path, "a:\n  ros__parameters:\n    image: x\n"),
    "notes": lambda path: write_text(path, "resolution: 0.05\n"),
}


@pytest.mark.parametrize(("first", "second"), list(itertools.product(WRITERS, repeat=2)))
def test_only_its_own_kind_is_replaced(tmp_path, first, second):
    WRITERS[first](path := tmp_path / "file.yaml")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    if first == second:
        WRITERS[second](path)
    else:
        with pytest.raises(InputError, match="not written over"):
            WRITERS[second](path)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_commands_spare_their_inputs(tmp_path, capsys):
    plan, lines, graph = (tmp_path / name for name in ("plan.png", "lines.json", "a.g2o"))
    drawn_plans.write_drawing(plan, drawn_plans.fixed_walls(drawn_plans.office_on_sheet()))
    write_line_map(lines, LINES, "map")
    graph.write_text(G2O)
    (log := tmp_path / "log.gz").write_bytes(gzip.compress(b"FLASER 2 1 1"))
    os.link(plan, other_name := tmp_path / "same.png")
    os.mkfifo(pipe := tmp_path / "pipe")
    before = {file: file.read_bytes() for file in (plan, lines, graph, log)}
    scale = "--plan-resolution", drawn_plans.PIXEL
    for words in [
        ("eval", lines, plan, *scale, "--picture", plan),
        ("eval", lines, lines, "--picture", lines),
        ("plan", plan, *scale, "--out", other_name),
        ("optimize", graph, "--out", graph),
        ("optimize", graph, "--out", log),
    ]:
        assert "not written over" in refusal(capsys, *words)
    assert "no ordinary file" in refusal(capsys, "optimize", graph, "--out", pipe)
    assert {file: file.read_bytes() for file in before} == before
    for _ in range(2):
        assert cli("optimize", graph, "--out", tmp_path / "b.g2o.gz") == 0


def test_a_map_and_its_picture_always_belong_together(tmp_path, monkeypatch):
    write_map(path := tmp_path / "map.yaml", grid(2))
    replace = os.replace
    sizes = []

    def checked(*names):
        replace(*names)
        saved = read_map(path)[0]
        assert saved.origin[0] == len(saved.cells)
        sizes.append(len(saved.cells))

    monkeypatch.setattr(type(path), "replace", checked)
    write_map(path, grid(3))
    assert (sizes[0], sizes[-1]) == (2, 3)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["map.pgm", "map.yaml"]


def test_what_a_killed_writer_left_is_removed(tmp_path):
    (left := tmp_path / ".polaris-99999999-1.partial").touch()
    (in_use := tmp_path / f".polaris-{os.getpid()}-0.partial").touch()
    with atomic_write(tmp_path / "file") as stream:
        stream.write(b"whole")
    assert in_use.exists() and not left.exists()
