"""Reading and writing g2o files, and the command that optimises them."""

import argparse
import gzip
import random
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from slam_nodes.cli import optimize
from slam_nodes.errors import InputError
from slam_nodes.geometry import se3
from slam_nodes.io import g2o

PLANAR = """\
VERTEX_SE2 10 0 0 0
VERTEX_SE2 11 1.1 0 1.5
VERTEX_SE2 18446744073709551615 1 1 3
VERTEX_XY 5 2 2
EDGE_SE2 10 11 1 0 1.57 11 1 2 22 3 33
EDGE_SE2 11 18446744073709551615 1 0 1.57 1 0 0 1 0 0
EDGE_SE2_XY 10 5 2 2.1 4 1 5
FIX 11 5
"""
IDENTITY_6 = "1 0 0 0 0 0 1 0 0 0 0 1 0 0 0 1 0 0 1 0 1"
SPATIAL = f"""\
VERTEX_SE3:QUAT 0 0 0 0 0 0 0 1
VERTEX_SE3:QUAT 1 1 2 3 0 0 0.6 0.8
EDGE_SE3:QUAT 0 1 1 2 3 0 0 0 1 {IDENTITY_6}
"""


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text):
    Path("graph.g2o").write_text(text, encoding="utf-8")
    return Path("graph.g2o")


def command(*words):
    parser = argparse.ArgumentParser()
    optimize.add_arguments(parser)
    optimize.run(parser.parse_args([str(word) for word in words]))


def test_planar_records():
    graph = g2o.read_g2o(saved(PLANAR))
    assert graph.pose_ids.tolist() == [10, 11, 2**64 - 1]
    assert_array_equal(graph.edges.information[0], [[11, 1, 2], [1, 22, 3], [2, 3, 33]])
    assert_array_equal(graph.sightings.information, [[[4, 1], [1, 5]]])
    assert (list(graph.poses.fixed), list(graph.points.fixed)) == ([1], [0])


def test_quaternions_end_in_w():
    pose = g2o.read_g2o(saved(SPATIAL)).poses.values[1]
    assert_allclose(se3.to_se2(pose), [1, 2, 2 * np.arcsin(0.6)])


@pytest.mark.parametrize("text", [PLANAR, SPATIAL], ids=["planar", "spatial"])
@pytest.mark.parametrize("name", ["copy.g2o", "copy.g2o.gz", "copy.g2o.bz2"])
def test_round_trip(text, name):
    graph = g2o.read_g2o(saved(text))
    g2o.write_g2o(Path(name), graph)
    copy = g2o.read_g2o(Path(name))
    assert_array_equal(copy.pose_ids, graph.pose_ids)
    assert_array_equal(copy.poses.fixed, graph.poses.fixed)
    assert_allclose(copy.poses.values, graph.poses.values, atol=1e-15)
    assert_array_equal(copy.points.values, graph.points.values)
    assert_allclose(copy.edges.measured, graph.edges.measured, atol=1e-15)
    assert_array_equal(copy.edges.information, graph.edges.information)
    assert_array_equal(copy.sightings.information, graph.sightings.information)


def test_edges_alone_give_initial_values_by_odometry():
    edges = [(0, 2, 9), (0, 1, 1), (2, 1, -1), (7, 8, 4)]
    text = "".join(f"EDGE_SE2 {a} {b} {x} 0 0 1 0 0 1 0 1\n" for a, b, x in edges)
    graph = g2o.read_g2o(saved(text + "EDGE_SE2_XY 2 20 0 3 1 0 1\n"))
    assert_allclose(graph.poses.values[:, 0], [0, 1, 2, 0, 4])
    assert_allclose(graph.points.values, [[2, 3]])


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("VERTEX2 1 0 0 0", "not a supported record"),
        ("VERTEX_SE2 1 0 0", "takes 4 values, not 3"),
        ("VERTEX_SE2 -1 0 0 0", "no id"),
        ("VERTEX_SE2 1 0,5 0 0", "decimal point"),
        ("VERTEX_SE2 1 nan 0 0", "finite"),
        ("VERTEX_SE2 10 0 0 0", "earlier vertex"),
        ("VERTEX_XY 10 0 0", "landmark's id"),
        ("EDGE_SE2 10 10 0 0 0 1 0 0 1 0 1", "to itself"),
        ("EDGE_SE2 10 11 0 0 0 1 0 1 1 0 0", "semi-definite"),
        ("FIX 99", "does not exist"),
        ("FIX", "not 0"),
    ],
)
def test_a_bad_line_is_named(line, complaint):
    with pytest.raises(InputError, match=f"line 9: .*{complaint}"):
        g2o.read_g2o(saved(PLANAR + line))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("# nothing\n", "no poses"),
        (SPATIAL + PLANAR, "line 4: .*planar"),
        ("VERTEX_SE3:QUAT 0 0 0 0 0 0 0 0", "quaternion"),
    ],
)
def test_a_bad_file_is_refused(text, complaint):
    with pytest.raises(InputError, match=complaint):
        g2o.read_g2o(saved(text))


def test_size_limit(monkeypatch):
    monkeypatch.setattr(g2o, "MAX_RECORDS", 3)
    with pytest.raises(InputError, match="line 4: more than 3 records"):
        g2o.read_g2o(saved(PLANAR))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.slow
def test_damaged_files_are_solved_or_refused_in_one_line():
    rng = random.Random(0)
    junk = [
        "",
        "\n",
        "0",
        "1",
        "5",
        "-1",
        "1e30",
        "-1e30",
        "1e-300",
        "inf",
        "9" * 5000,
        "²",
        "\0",
        "#",
    ]
    for _ in range(600):
        words = rng.choice([PLANAR, SPATIAL]).replace("\n", " \n ").split(" ")
        for _ in range(rng.randint(1, 3)):
            words[rng.randrange(len(words))] = rng.choice(junk + words[:1])
        try:
            command(saved(" ".join(words)), "--kernel", rng.choice(["none", "huber", "dcs"]))
        except InputError as error:
            assert "\n" not in str(error) and len(str(error)) < 300
        else:
            assert np.isfinite(g2o.read_g2o(Path("graph.optimized.g2o")).poses.values).all()


def test_the_command_keeps_the_input_and_what_is_fixed(capsys):
    command(saved(PLANAR))
    assert Path("graph.g2o").read_text() == PLANAR
    assert "final cost" in capsys.readouterr().out
    result = g2o.read_g2o(Path("graph.optimized.g2o"))
    assert_array_equal(result.poses.values[1], [1.1, 0, 1.5])
    assert_array_equal(result.points.values, [[2, 2]])


@pytest.mark.parametrize(
    "options", [["--out", "."], ["--out", "graph.g2o/x"], ["--max-iterations", "0"]]
)
def test_bad_options(options):
    with pytest.raises(InputError):
        command(saved(PLANAR), *options)


@pytest.mark.parametrize(("convention", "scale"), [("angle", 1), ("quaternion", 0.5)])
def test_rotation_conventions(convention, scale, capsys):
    command(saved(SPATIAL), "--rotation-error", convention)
    assert f"initial cost {(scale * 2 * np.arcsin(0.6)) ** 2 / 2:.6g}" in capsys.readouterr().out


def test_dcs_drops_a_false_loop():
    edges = [(n, n + 1, 1) for n in range(9)] + [(0, 9, 9), (2, 7, 0)]
    text = "".join(f"EDGE_SE2 {a} {b} {x} 0 0 100 0 0 100 0 100\n" for a, b, x in edges)
    command(saved(text), "--kernel", "dcs", "--out", "out.g2o")
    assert_allclose(g2o.read_g2o(Path("out.g2o")).poses.values[:, 0], np.arange(10), atol=0.01)


@pytest.mark.parametrize("name", ["intel", "MIT", "M3500", "sphere2500", "parking-garage"])
def test_standard_graphs_reach_gtsams_cost(name, data):
    gtsam = pytest.importorskip("gtsam")
    source = data / "graphs" / f"{name}.g2o.gz"
    command(source, "--out", "out.g2o")
    text = gzip.decompress(source.read_bytes()).decode()
    spatial = "SE3" in text
    factors, start = gtsam.readG2o(str(saved(text)), spatial)
    theirs = factors.error(gtsam.LevenbergMarquardtOptimizer(factors, start).optimize())
    our_factors, ours = gtsam.readG2o("out.g2o", spatial)
    assert factors.error(ours) <= 1.01 * theirs
    assert our_factors.error(ours) == pytest.approx(factors.error(ours), rel=1e-6)
