"""Recordings and trajectories as recorders name them and as people save them."""

import gzip
import os
import struct
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from helpers import cli, map_report, refusal
from rosbags import rosbag1
from rosbags.rosbag2 import CompressionMode, StoragePlugin
from rosbags.typesys import Stores, get_typestore
from test_recordings import LOG, read, scan, write

from slam_nodes.errors import InputError
from slam_nodes.geometry import rigid
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.io import number_table
from slam_nodes.io.nav2_map import write_map
from slam_nodes.io.plans import nav2, picture
from slam_nodes.io.plans.reader import read_plan
from slam_nodes.io.recordings import compression
from slam_nodes.io.recordings.bag_parts import parts_of
from slam_nodes.io.recordings.bag_salvage import Salvaged
from slam_nodes.io.recordings.bag_storage import open_part
from slam_nodes.io.recordings.messages import SCAN
from slam_nodes.io.tum import read_trajectory
from slam_nodes.maps.occupancy import GridMap
from slam_nodes.sensors.readings import Odometry


def write_ros1(path, stamps, packing=None):
    store = get_typestore(Stores.ROS1_NOETIC)
    ranges = np.array([1, 2, 3], np.float32)
    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 1  # a chunk for each message
    if packing:
        writer.set_compression(writer.CompressionFormat[packing])
    with writer:
        connection = stamps and writer.add_connection("/scan", SCAN, typestore=store)
        for stamp in stamps:
            time = store.types["builtin_interfaces/msg/Time"](stamp, 0)
            header = store.types["std_msgs/msg/Header"](0, time, "laser")
            message = store.types[SCAN](header, 0, 1, 0.5, 0, 0, 0, 9, ranges, ranges[:0])
            writer.write(connection, stamp * 10**9, store.serialize_ros1(message, SCAN))
    return path


def stamps_in(path, **settings):
    scans, recording = read(path, **settings)
    return [one.stamp for one in scans], recording.warnings


@pytest.mark.parametrize(
    "name",
    [
        "{n}_office_2026_06_01-12_{n:02}_30.bag",
        "{n}_rosbag2_2026_06_01-12_00_00_2026_06_01-12_{n:02}_30.bag",
        "2017-12-29-{n:02}-43-23_{n}.bag",
        "floor_2_2017-12-29-{n:02}-43-23_{n}.bag",
        "rosbag2_2024_01_01-12_00_00_{n}.bag",
    ],
)
def test_split_bags_are_read_as_one(tmp_path, name):
    parts = [write_ros1(tmp_path / name.format(n=n), [n] * bool(n)) for n in range(12)]
    parts[-1].rename(f"{parts[-1]}.active")
    (tmp_path / f"._{parts[0].name}").write_text("macOS")
    assert stamps_in(tmp_path) == (list(range(1, 12)), [])
    parts[5].unlink()
    assert "lacks 1 of its parts" in stamps_in(tmp_path)[1][0]


@pytest.mark.parametrize(
    "names",
    [
        ("2017-12-29-01-43-23.bag", "2017-12-29-02-43-23.bag"),
        ("2017-12-29-01-43-23_0.bag", "2017-12-29-02-43-23_0.bag"),
        ("0_hall_2026_06_01-12_00_00.bag", "1_office_2026_06_01-12_01_30.bag"),
    ],
)
def test_separate_recordings_are_not_joined(tmp_path, names):
    for name in names:
        write_ros1(tmp_path / name, [1])
    with pytest.raises(InputError, match=f"several recordings .{names[0]}"):
        read(tmp_path)


@pytest.mark.parametrize("storage", [StoragePlugin.SQLITE3, StoragePlugin.MCAP])
@pytest.mark.parametrize("name", ["run #1", "what?", "100%41", os.fsdecode(b"B\xfcro")])
def test_odd_names(tmp_path, storage, name):
    folder = write(tmp_path / "bag", [("/scan", scan(1))], storage).rename(tmp_path / name)
    scans, recording = read(folder)
    assert (len(scans), recording.warnings) == (1, [])
    with ExitStack() as cleanup:  # by its index, which gives the order of arrival
        assert not isinstance(open_part(parts_of(folder)[0][0], cleanup), Salvaged)


def test_names_that_are_not_utf_8(tmp_path, capfd):
    name = os.fsdecode(b"B\xfcro")
    (log := tmp_path / f"{name}.clf").write_bytes(f"# Büro\n{LOG}".encode("latin-1"))
    assert map_report(log, tmp_path / name)["input"] == str(log)
    assert "overview.png" in capfd.readouterr().out


@pytest.mark.parametrize("packing", [None, "BZ2", "LZ4"])
def test_a_whole_bag_whose_index_is_of_no_use_is_not_called_cut_off(tmp_path, packing):
    path = write_ros1(tmp_path / "old.bag", [1, 2], packing)
    assert stamps_in(path) == ([1, 2], [])
    # Early recorders gave an index 20 bytes an entry, and wrote 12.
    early = path.read_bytes().replace(*(b"count=" + struct.pack("<II", 1, n) for n in (12, 20)))
    path.write_bytes(early)
    with pytest.raises(Exception), rosbag1.Reader(path):  # noqa: B017 - it differs by release
        pass
    assert stamps_in(path) == ([1, 2], [])
    path.write_bytes(early[:-10])
    assert "cut off" in stamps_in(path)[1][0]


@pytest.mark.parametrize("mode", [CompressionMode.FILE, CompressionMode.MESSAGE])
def test_zstd_without_our_library(tmp_path, monkeypatch, mode):
    bag = write(tmp_path / "bag", [("/scan", scan(k)) for k in range(3)], compression=mode)
    plain = write(tmp_path / "plain", [("/scan", scan(1))])
    monkeypatch.setattr(compression, "_ZSTD_MODULES", ("absent",))
    assert stamps_in(plain) == ([1], [])
    if mode is CompressionMode.FILE:
        with pytest.raises(InputError, match="pip install"):
            read(bag)
    pytest.importorskip("zstandard", reason="only the oldest rosbags brings it")
    monkeypatch.setattr(compression, "_ZSTD_MODULES", ("absent", "zstandard"))
    assert stamps_in(bag) == ([0, 1, 2], [])


def test_format_1_2_is_named(tmp_path):
    (path := tmp_path / "old").write_bytes(b"#ROSRECORD V1.2\n\x1e\0\0\0")
    with pytest.raises(InputError, match=r"format 1\.2.*rosbag fix"):
        read(path)


@pytest.mark.parametrize("zeros", [512, 2_000_000])
def test_a_log_that_ends_in_zeros(tmp_path, zeros):
    (path := tmp_path / "log.gz").write_bytes(gzip.compress(LOG.encode() + bytes(zeros)))
    stamps, warnings = stamps_in(path)
    assert stamps == [10.5, 10.7] and "cut off" in warnings[0]


def robot_topics(namespace, x, lidar="scan", frame="laser"):
    """Its poses all lie at x, by which a test can tell whose they are."""
    pose = rigid.from_planar(x, 0, 0)
    return [
        (f"{namespace}/tf_static", Transform(1.0, "base_link", frame, pose, static=True)),
        (f"{namespace}/tf", Transform(1.0, "odom", "base_link", pose)),
        (f"{namespace}/odom", Odometry(1.0, "odom", "base_link", pose)),
        *([(f"{namespace}/{lidar}", scan(1, frame))] if lidar else []),
    ]


@pytest.mark.parametrize(
    ("topics", "setting", "expected"),
    [
        (robot_topics("/a", 1) + robot_topics("/b", 2, ""), "", [1, 1, 1]),
        (robot_topics("/a", 1) + robot_topics("/ab", 2), "/ab/scan", [2, 2, 2]),
        (robot_topics("/a", 1, "lidar/scan") + robot_topics("", 2, ""), "", [1, 1, 1]),
        (robot_topics("", 1) + robot_topics("/b", 2, frame="other"), "", [1, 1, 1]),
        (robot_topics("/a", 1)[1::2] + robot_topics("/b", 2, ""), "", [1]),
        ([*robot_topics("", 1, ""), ("/lidar/scan", scan(1))], "", [1, 1, 1]),
        ([*robot_topics("/a", 1, ""), ("/scan", scan(1))], "", [1, 1, 1]),
    ],
)
def test_only_the_lidars_robot_is_heard(tmp_path, topics, setting, expected):
    poses, _ = read(write(tmp_path / "bag", topics), Transform | Odometry, scan_topic=setting)
    assert [pose.parent_from_child[0] for pose in poses] == expected


def test_two_robots_are_not_taken_for_two_lidars(tmp_path, capsys):
    bag = write(tmp_path / "bag", robot_topics("/a", 1) + robot_topics("/b", 2, frame="other"))
    with pytest.raises(InputError, match="several robots; choose from /a/scan, /b/scan"):
        read(bag)
    sections = "/a/**: {ros__parameters: {resolution: 0.1}}\n"
    (path := tmp_path / "p.yaml").write_text(
        sections + sections.replace("a/", "b/").replace("1", "2")
    )
    words = "--config", path, "--set", "scan_topic=/b/scan"
    assert map_report(bag, tmp_path, *words)["settings"]["resolution"] == 0.2


def test_the_causes_of_no_map_are_named(tmp_path, capsys):
    mount = Transform(0.0, "base_link", "laser", (0.1, 0, 0, 0, 0, 0, 0), static=True)
    odometry = Transform(1.0, "odom", "base_link", rigid.IDENTITY)
    bag = write(tmp_path / "a", [("/tf_static", mount), ("/tf", odometry), ("/scan", scan(1))])
    assert "invalid quaternion (0, 0, 0, 0)" in refusal(capsys, "map", bag, "--out", tmp_path)
    bag = write(tmp_path / "b", [("/scan", replace(scan(1), ranges=np.full(3, np.nan)))])
    assert "NaN" in refusal(capsys, "map", bag, "--out", tmp_path)


ROWS = ["1.5 1.25 -2 0 0 0 0.6 0.8", "2.5 3 4 0 0 0 0 1"]
PLAIN = "\n".join(ROWS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
@pytest.mark.parametrize(
    "text",
    [
        f"timestamp x y z qx qy qz qw\n{PLAIN}",
        f"Fahrt 3, Büro\n\n{PLAIN}".replace(" ", ","),
        PLAIN.replace(" ", ", ") + "\n,,,,,,,\n",
        "sep=;\n" + PLAIN.replace(" ", ";").replace(".", ","),
        PLAIN.replace(" ", "\t").replace(".", ","),
        "\n".join(f'"{row}",'.replace(" ", '","') for row in ROWS),
        "#timestamp [s],p_x [m],p_y [m],p_z [m],q_w [],q_x [],q_y [],q_z []\n"
        "1.5,1.25,-2,0,0.8,0,0,0.6\n2.5,3,4,0,1,0,0,0",
    ],
    ids=range(7),
)
def test_trajectories_as_people_save_them(tmp_path, text, encoding):
    (path := tmp_path / "path.csv").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    trajectory = read_trajectory(path)
    assert np.allclose(np.column_stack([trajectory.stamps, trajectory.poses]), np.loadtxt(ROWS))


@pytest.mark.parametrize(
    "text",
    [f"x{PLAIN}", f"#N/A{PLAIN[3:]}", f"{PLAIN}\nthe end", "1,5 0 0 0 0 0 1", "1,,0,0,0,0,0,0,1"],
)
def test_a_damaged_row_is_not_taken_for_a_header_or_misread(tmp_path, text):
    (path := tmp_path / "path.tum").write_text(text)
    with pytest.raises(InputError, match=r"line \d"):
        read_trajectory(path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("newline", [b"\n", b"\r"])
def test_too_long_a_trajectory_is_refused_unread(tmp_path, monkeypatch, pack, newline):
    monkeypatch.setattr(number_table, "MAX_LINES", 100)
    (path := tmp_path / "path").write_bytes(pack((ROWS[0].encode() + newline) * 100))
    assert len(read_trajectory(path).stamps) == 100
    path.write_bytes(pack((b"1 2 3 4 5 6 7 unread" + newline) * 101))
    with pytest.raises(InputError, match="over 100 lines"):
        read_trajectory(path)


def test_a_map_is_read_even_if_no_picture_may_be_so_large(tmp_path, monkeypatch):
    monkeypatch.setattr(picture, "MAX_PIXELS", 10)
    cells = np.random.default_rng(0).choice([-1, 0, 100], (20, 30)).astype(np.int8)
    write_map(path := tmp_path / "Büro.yaml", GridMap(cells, 0.05, (0.0, 0.0)))
    for encoding in ("utf-8", "latin-1"):
        path.write_bytes(path.read_bytes().decode().encode(encoding))
        assert np.array_equal(nav2.read_map(path)[0].cells, cells)


def test_a_map_of_any_extent_serves_as_a_plan(tmp_path):
    room = np.pad(np.zeros((40, 3000), np.int8), 1, constant_values=100)
    write_map(tmp_path / "long.yaml", GridMap(room, 0.2, (0.0, 0.0)))
    assert np.ptp(read_plan(tmp_path / "long.yaml").nodes[:, 0]) == pytest.approx(600, abs=1)


def test_the_shared_cases(data, tmp_path, capsys):
    stamps, warnings = stamps_in(data / "field" / "ccny-demo.bag")
    assert (len(stamps), warnings) == (360, [])
    assert len(stamps_in(data / "cases" / "lyrical_split")[0]) == 59
    assert "no LaserScan" in refusal(capsys, "check", data / "cases" / "ros1_split")
    for name in ("hdr.tum", "comma.csv"):
        assert cli("eval", data / "cases" / name, data / "cases" / "t0.tum") == 0
        assert "ate_rmse_m              0.0000" in capsys.readouterr().out
