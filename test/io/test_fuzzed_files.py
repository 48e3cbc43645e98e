"""However a file is damaged, each of our parsers reads it or refuses it in one line.

The logs, clouds and g2o graphs have tests of this kind beside their other tests.
"""

import json
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
from rosbags.rosbag2 import StoragePlugin
from test_ordinary_files import PLAIN, write_ros1
from test_recordings import read, scan, write
from test_settings_files import TOOLBOX, section

from slam_nodes.errors import InputError
from slam_nodes.io.borrowed_settings import borrowed
from slam_nodes.io.graph_file import read_graph
from slam_nodes.io.line_map_file import read_line_map, write_line_map
from slam_nodes.io.nav2_map import write_map
from slam_nodes.io.plans.nav2 import read_map
from slam_nodes.io.result_record import result_files
from slam_nodes.io.ros_arguments import RosArguments
from slam_nodes.io.settings_file import SettingsFile, typed_section
from slam_nodes.io.tum import read_relations, read_trajectory
from slam_nodes.maps.line_map import LineMap
from slam_nodes.maps.occupancy import GridMap
from slam_nodes.pipelines.slam2d import Slam2d
from slam_nodes.settings import setting_names

JUNK = [
    *(letter.encode() for letter in " \n\0,;:-[]{}#\"'~/é"),
    *(b": ", b"&a ", b"*a", b"<<: ", b"? ", b"~x"),
    *b"nan inf -1 0 1e999 1e308 99999999999999999999 true null [] {} [[1]] 1:2 0x".split(),
    *(b"!!%b " % tag for tag in b"bool int float binary set omap pairs timestamp map seq".split()),
    b"\xff\xff\xff\xff",
    b"\xff\xfe",
]


def damaged(content, chance):
    for _ in range(chance.randint(1, 3)):
        start = chance.randrange(len(content) + 1)
        junk = chance.choice(JUNK)
        end = start + chance.choice([0, 1, 5, len(junk), len(junk), len(junk), len(content)])
        content = content[:start] + junk + content[end:]
    return content


def fuzz(path, parse, rounds):
    whole = path.read_bytes()
    parse(path)
    chance = random.Random(0)
    refused = 0
    for _ in range(rounds):
        path.write_bytes(damaged(whole, chance))
        try:
            parse(path)
        except InputError as error:
            assert len(str(error)) < 1000
            refused += 1
    assert refused < rounds
    return refused


def use_settings(path):
    file = SettingsFile.read(path)
    file.keep_namespace("/a", ["grid_mapper"])
    file.note_misspelt([], setting_names(Slam2d.configs))
    for is_localizing in (False, True):
        borrowed(*file.lent(is_localizing), Slam2d.configs)
    for config in Slam2d.configs:
        config.pick(file.values(["grid_mapper"]))


def test_settings(tmp_path):
    text = TOOLBOX + section("amcl", set_initial_pose=True, initial_pose="{x: 1}", update_min_d=1)
    text += section("/a/**", laser_mount="[0,1,2]", start="0,5 1 2", plan="p.png", particles=200)
    (path := tmp_path / "p.yaml").write_text(text + "use_odometry: 0\n")
    assert fuzz(path, use_settings, 600)


def test_ros_arguments(tmp_path):
    def parse(path):
        arguments = RosArguments.parse(path.read_text(errors="surrogateescape").split(" "))
        sections = [typed_section(rule) for rule in arguments.parameters.values()]
        assert all(one.covers(arguments.namespace) or one.namespace for one in sections)

    (path := tmp_path / "words").write_text("--ros-args -r __ns:=/a -p /a/n:x:=1 --params-file f")
    assert fuzz(path, parse, 300)


@pytest.mark.parametrize("separator", " ,;")
def test_tables(tmp_path, separator):
    def parse(path):
        assert np.isfinite(read_relations(path)).all()
        assert np.allclose(np.linalg.norm(read_trajectory(path).poses[:, 3:], axis=1), 1)

    (path := tmp_path / "t").write_text(f"t x y z qx qy qz qw\n{PLAIN}\n".replace(" ", separator))
    assert fuzz(path, parse, 300)


def test_line_maps(tmp_path):
    write_line_map(path := tmp_path / "l.json", LineMap.exact(np.eye(2)[None]), "map")
    assert fuzz(path, read_line_map, 300)


@pytest.mark.parametrize("name", ["m.yaml", "m.pgm"])
def test_nav2_maps(tmp_path, name):
    write_map(tmp_path / "m.yaml", GridMap(np.zeros((4, 4), np.int8), 0.05, (0.0, 0.0)))
    assert fuzz(tmp_path / name, lambda _: read_map(tmp_path / "m.yaml"), 400)


def test_graphs(tmp_path):
    fixture = Path(__file__).parents[1] / "fixtures" / "version-1.polaris"
    assert fuzz(Path(shutil.copy(fixture, tmp_path)), read_graph, 150)


def test_reports(tmp_path):
    def parse(path):
        assert set(result_files(path.parent)) <= {"map.yaml", "report.json"}

    (tmp_path / "map.yaml").touch()
    report = {"format_version": 1, "input": "", "warnings": [], "files": ["map.yaml", "../x"]}
    (path := tmp_path / "report.json").write_text(json.dumps(report))
    fuzz(path, parse, 300)


@pytest.mark.parametrize("storage", ["bag", "db3", "mcap"])
def test_bags(tmp_path, storage):
    if storage == "bag":
        path = write_ros1(tmp_path / "a.bag", list(range(1, 30)))
    else:
        plugin = StoragePlugin.MCAP if storage == "mcap" else StoragePlugin.SQLITE3
        folder = write(tmp_path / "bag", [("/scan", scan(k)) for k in range(30)], plugin)
        path = next(folder.glob(f"*.{storage}"))
    assert fuzz(path, read, 150)
