"""Settings as people write them: other programs' sections, slips, and odd numbers."""

from argparse import Namespace
from dataclasses import replace

import pytest
import yaml
from helpers import cli, map_report, refusal

from slam_nodes.cli.main import _parser
from slam_nodes.cli.options import read_values
from slam_nodes.errors import InputError
from slam_nodes.geometry import rigid
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.io.yaml_file import read_yaml
from slam_nodes.pipelines.table import PIPELINES
from slam_nodes.sensors.readings import Scan
from slam_nodes.sensors.robot_frames import FrameConfig
from slam_nodes.sensors.scan_input import ScanConfig
from slam_nodes.sensors.synchronizer import Synchronizer
from slam_nodes.settings import Hint


def section(name, **values):
    lines = [f"    {key}: {value}\n" for key, value in values.items()]
    return f"{name}:\n  ros__parameters:\n{''.join(lines)}"


@pytest.fixture
def read(tmp_path, capsys, short_bag):
    """The values and the warnings that `map` makes of a file."""

    def read(text, *ros_args, pipeline="slam2d"):
        (path := tmp_path / "p.yaml").write_text(text)
        words = ["--ros-args", *ros_args]
        given = Namespace(config=path, set=[], input=short_bag, pipeline=pipeline, ros_args=words)
        values = read_values(given, list(PIPELINES[pipeline].nodes_of("all", has_plan=True)))
        return values, capsys.readouterr().err.splitlines()

    return read


TOOLBOX = section(
    "slam_toolbox",
    solver_plugin="solver_plugins::CeresSolver",
    use_sim_time=True,
    base_frame="base_footprint",
    scan_topic="/base_scan",
    resolution=0.1,
    max_laser_range=12.0,
    minimum_travel_distance=0.0,
    mode="localization",
    map_file_name="/maps/their_graph",
)


def test_a_file_for_slam_toolbox_just_works(short_bag, tmp_path, capsys):
    (path := tmp_path / "p.yaml").write_text(TOOLBOX)
    report = map_report(short_bag, tmp_path, "--config", path)
    assert (report["settings"]["resolution"], report["settings"]["max_laser_range"]) == (0.1, 12.0)
    assert "resolution: 0.1\n" in (tmp_path / "map.yaml").read_text()
    assert (report["frames"]["base"], report["topics"]["scan"]) == ("base_link", "/scan")
    said = capsys.readouterr().err
    for name in ("solver_plugin", "minimum_travel_distance", "map_file_name", "base_footprint"):
        assert said.count(name) == 1
    assert "max_laser_range" not in said


@pytest.mark.parametrize("order", [1, -1])
def test_our_own_sections_win(read, order):
    values, _ = read("".join([TOOLBOX, section("grid_mapper", resolution=0.2)][::order]))
    assert (values["resolution"], values["max_laser_range"]) == (0.2, 12.0)


@pytest.mark.parametrize("is_set", [True, False])
def test_localize_takes_the_section_of_amcl(read, is_set):
    amcl = section(
        "amcl",
        alpha1=0.2,
        global_frame_id="site",
        laser_min_range=-1.0,
        laser_max_range=8,
        set_initial_pose=is_set,
        initial_pose="{x: 1.0, y: 2, z: 0.0, yaw: 0.5}",
    )
    values, (line,) = read(TOOLBOX + amcl, pipeline="localize")
    start = {"start": (1.0, 2.0, 0.5)} if is_set else {}
    assert values == {"map_frame": "site", "max_laser_range": 8.0, **start}
    assert "alpha1" in line and "solver_plugin" not in line and "laser_min" not in line
    assert read(amcl) == ({}, [])


def test_a_hinted_frame_is_used_if_the_robot_has_it(short_drive):
    scan = next(reading for _, reading in short_drive if isinstance(reading, Scan))
    for hint, base in [("body", "body"), ("base_footprint", "base_link")]:
        source = Synchronizer(FrameConfig(base_frame=Hint(hint), odom_frame=Hint("odom")), Scan)
        for parent, child in [("odom", "base_link"), ("base_link", "body"), ("body", scan.frame)]:
            source.process(Transform(0.0, parent, child, rigid.IDENTITY, static=True))
        assert source.process(replace(scan, stamp=1.0)) + source.flush()
        assert (source.frames.base, source.frames.odom) == (base, "odom")
        assert len(source.warnings) == (hint != base)


@pytest.mark.parametrize(
    ("name", "advice"),
    [("grid_maper", "'grid_mapper'"), ("slam_tolbox", "'slam_toolbox'"), ("slam2d", "/**")],
)
def test_a_misspelt_section_is_named(read, name, advice):
    values, (line,) = read(section(name, resolution=0.1))
    assert not values and repr(name) in line and advice in line


def test_other_programs_stay_quiet(read):
    names = "map_server map_saver laser_scan_matcher scan_filter lio_sam ekf_node cloud_mapper"
    text = "".join(section(name, base_frame="b", frequency=3) for name in names.split())
    text += "local_costmap:\n  local_costmap:\n    ros__parameters:\n      resolution: 0.5\n"
    assert read(text) == ({}, [])


def test_a_repeated_section_adds_to_the_first(read):
    text = section("/**", resolution=0.1, min_height=0) + section("/**", max_laser_range=12)
    assert read(text) == ({"resolution": 0.1, "min_height": 0, "max_laser_range": 12}, [])
    values, (line,) = read(text + section("/**", resolution=0.3))
    assert values["resolution"] == 0.3 and "resolution more than once; line 10" in line


def test_namespaces(read):
    one = section("/robot1/**", resolution=0.1)
    two = "robot2:\n  grid_mapper:\n    ros__parameters:\n      resolution: 0.2\n"
    assert read(one) == ({"resolution": 0.1}, [])
    values, (line,) = read(one + two)
    assert not values and "/robot1, /robot2" in line
    for namespace, resolution in [("/robot1", 0.1), ("/robot2", 0.2)]:
        text = one + two + section("/**", resolution=0.5)
        assert read(text, "-r", f"__ns:={namespace}") == ({"resolution": resolution}, [])
    values, (line,) = read(one, "-r", "__ns:=/robot10")
    assert not values and "/robot10" in line


def test_ros_arguments_count_offline_too(read):
    words = "-p", "resolution:=0.2", "-p", "max_lazer_range:=3", "-r", "scan:=/front"
    values, (line,) = read("resolution: 0.1\n", *words, "-p", "use_sim_time:=true")
    assert values == {"resolution": "0.2", "scan_topic": "/front"}
    assert "the nearest is 'max_laser_range'" in line
    assert "write -p before it" in read("a:\n", "resolution:=0.2")[1][0]


def test_a_section_in_the_manner_of_ros_1(read):
    values, (line,) = read("slam_toolbox:\n  resolution: 0.1\n  solver_plugin: x\n")
    assert values == {"resolution": 0.1} and "solver_plugin" in line


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("0,1 0,2 3,14", (0.1, 0.2, 3.14)),
        ("0,1;-0,2; 3", (0.1, -0.2, 3.0)),
        ("0,5 0 0", (0.5, 0, 0)),
        ("[1, 2, 3]", (1, 2, 3)),
        ("[1,2,3]", (1, 2, 3)),
        ("1,2, 3", (1, 2, 3)),
        ("0.1,0,0, 0,0,−1e-2", (0.1, 0, 0, 0, 0, -0.01)),
        ("[0,0,1, 0,0,0]", (0, 0, 1, 0, 0, 0)),
        ("0,1, 0,2, 3,14", None),
        ("[0,1, 0,0, 1,5]", None),
        ("0,1,0,2,1,57", None),
        ("[0,1,0,2,3,14]", None),
    ],
)
def test_decimal_commas_give_the_right_value_or_a_message(read, text, numbers):
    for values in ({"laser_mount": text}, read(f"laser_mount: {text}\n")[0]):
        if numbers:
            assert FrameConfig.pick(values).laser_mount == numbers
        else:
            with pytest.raises(InputError, match="comma"):
                FrameConfig.pick(values)


def test_what_people_type(short_bag, tmp_path, monkeypatch, capsys):
    assert [ScanConfig(use_odometry=word).use_odometry for word in ("0", 0, "1")] == [0, 0, 1]
    words = ["map", "bag", "--start", "-1e-2", "-.5", "-3."]
    assert _parser().parse_args(words).start == [-0.01, -0.5, -3.0]

    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.g2o").write_text("VERTEX_SE2 0 0 0 0\nVERTEX_SE2 1 1 0 0\n")
    with (tmp_path / "a.g2o").open("a") as stream:
        stream.write("EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n")
    assert cli("optimize", "~/a.g2o", "--out=~/o/b.g2o") == 0
    assert (tmp_path / "o" / "b.g2o").exists()
    for words in (["--out=~nobody-at-all/o"], ["--set", "map_file_name=~nobody-at-all/g"]):
        assert "unknown user" in refusal(capsys, "map", short_bag, *words)


def test_a_file_as_ros2_launch_writes_it(read):
    text = yaml.dump({"/**": {"ros__parameters": {"laser_mount": (0.0, 0.5, 3.0)}}})
    assert "python/tuple" in text
    assert read(text) == ({"laser_mount": [0.0, 0.5, 3.0]}, [])


def aliases(levels, template):
    lines = ["a0: &a0 [x]"]
    lines += [f"a{n}: &a{n} {template.replace('#', f'*a{n - 1}')}" for n in range(1, levels)]
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("resolution: !!bool maybe", "line 1: 'maybe' is no valid bool"),
        ("a: 1\nb: !!float x", "line 2"),
        ("a:\n\tb: 1", "line 2: indented with a tab"),
        ("a: 2020-13-45", "timestamp"),
        ("a: " + "1:" * 400_000 + "1", "no valid int"),
        (aliases(12, "[#, #, #, #, #, #, #, #, #]"), "100,000 values"),
        (aliases(12, "{a: #, b: #, c: #, d: #, e: #, f: #}"), "100,000 values"),
        (aliases(12, "{<<: [#, #, #, #, #, #]}"), "100,000 values"),
        (aliases(300, "[#]"), "levels deep"),
        ("a: &a {b: *a}", "levels deep"),
        ("a: " + "[" * 900_000, "nest"),
        ("a: " + "x" * 1_000_000, "characters"),
    ],
    ids=lambda value: value[:20],
)
def test_unfit_yaml_gets_one_line(tmp_path, text, cause):
    (path := tmp_path / "p.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_yaml(path)


@pytest.mark.parametrize("encoding", ["latin-1", "utf-16", "utf-16-be", "utf-8-sig"])
def test_encodings_and_aliases(tmp_path, encoding):
    text = "# Größe\r\nusual: &usual {plan: Büro.png, a: 1}\r\nmine: {<<: *usual, a: [1,2, 3]}\r\n"
    (path := tmp_path / "p.yaml").write_bytes(text.encode(encoding))
    mine = read_yaml(path)["mine"]
    assert mine == {"plan": "Büro.png", "a": [1, 2, 3]}
    assert mine["a"].text == "[1,2, 3]"
