"""Every kind of recording, clean and damaged."""

import bz2
import gzip
import math
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from helpers import run_pipeline
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from slam_nodes.errors import InputError
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.io.recordings import point_cloud2
from slam_nodes.io.recordings.bag_writer import write_bag
from slam_nodes.io.recordings.message_builder import MessageBuilder
from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.sensors.readings import Scan

LOG = (
    "# a comment\n"
    "PARAM robot_frontlaser_offset 0.25 host 0\n"
    "FLASER 4 1 2 81.9 4 1 2 0 1 2 0 10.5 host 0\n"
    "ODOM 0 0 0 -0.3 0 0 10.6 host 0\n"
    "FLASER 4 1 2 3 4.5 1.1 2 0 1.1 2 0 10.7 host 0\n"
)


def read(path, kind=Scan, **settings):
    recording = open_recording(path, RecordingConfig(**settings))
    return [reading for _, reading in recording if isinstance(reading, kind)], recording


def write(folder, topics_and_readings, storage=StoragePlugin.SQLITE3, compression=None):
    store = get_typestore(Stores.ROS2_HUMBLE)
    builder, connections = MessageBuilder(store.types.__getitem__, np.asarray), {}
    writer = Writer(folder, version=9, storage_plugin=storage)
    if compression:
        writer.set_compression(compression, CompressionFormat.ZSTD)
    with writer:
        for topic, reading in topics_and_readings:
            _, kind, message = builder.message(reading)
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(
                connections[topic], int(reading.stamp * 1e9), store.serialize_cdr(message, kind)
            )
    return folder


def scan(stamp, frame="laser"):
    return Scan(float(stamp), frame, 0.0, 0.5, 0.0, 0.0, 9.0, np.array([1.0, 2.0, 3.0]))


@pytest.mark.parametrize(
    "encode",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: bz2.compress(text.encode()),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n\r\n").replace(" ", " \t").encode(),
    ],
)
def test_flaser_however_it_was_saved(tmp_path, encode):
    (path := tmp_path / "my lóg").write_bytes(encode(LOG))
    (first, second), recording = read(path)
    assert (first.stamp, first.angle_min, first.angle_increment) == (
        10.5,
        -math.pi / 2,
        math.pi / 4,
    )
    assert first.ranges.tolist() == [1, 2, math.inf, 4]
    assert second.ranges.tolist() == [1, 2, 3, 4.5]
    mount, _, reversed_step = read(path, Transform)[0]
    assert mount.parent_from_child[0] == 0.25
    assert reversed_step.parent_from_child[0] == pytest.approx(0.9)
    assert "1 steps" in recording.warnings[0]
    assert read(path, Transform, repair_odometry=False)[0][2].parent_from_child[0] == 1.1


def test_robotlaser1(tmp_path):
    line = "ROBOTLASER1 0 -1.5 3.0 1.5 30 0.01 1 3 1 2 30 3 7 7 7 5.2 0 0 5 "
    line += "0 0 0 0 0.5 0.3 9 12.5 h 0\n"
    (path := tmp_path / "log").write_text(line + LOG)
    (only,), _ = read(path)
    assert (only.stamp, only.angle_min, only.angle_increment, only.range_max) == (
        12.5,
        -1.5,
        1.5,
        30,
    )
    assert [t.parent_from_child[0] for t in read(path, Transform)[0]] == pytest.approx([0.2, 5])


def test_a_cut_off_log_gives_what_came_before(tmp_path):
    (path := tmp_path / "log").write_text(LOG[:-10])
    scans, recording = read(path)
    assert (len(scans), recording.dropped.total()) == (1, 1)
    lines = "".join(f"FLASER 2 1 {k} 0 0 0 0 0 0 {k} host 0\n" for k in range(5000))
    path.write_bytes(gzip.compress(lines.encode())[:-5000])
    scans, recording = read(path)
    assert 1000 < len(scans) < 5000
    assert "cut off" in recording.warnings[0]


def test_fuzzed_logs_map_or_are_refused(tmp_path):
    random, outcomes = np.random.default_rng(0), set()
    junk = ["nan", "inf", "-1", "1e308", "0", "1e9", "-1e9", "99999999999", "", "x", "\n", "\0"]
    for _ in range(300):
        words = LOG.split(" ")
        for position in random.integers(len(words), size=random.integers(1, 5)):
            words[position] = random.choice(junk)
        (path := tmp_path / "log").write_text(" ".join(words))
        try:
            result = run_pipeline("slam2d", open_recording(path, RecordingConfig()))
            assert np.isfinite(result.trajectory.poses).all()
            outcomes.add("mapped")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"mapped", "refused"}


@pytest.mark.parametrize("storage", [StoragePlugin.SQLITE3, StoragePlugin.MCAP])
@pytest.mark.parametrize("compression", [None, CompressionMode.FILE, CompressionMode.MESSAGE])
def test_ros2_bags_as_folder_and_as_bare_file(tmp_path, storage, compression):
    folder = write(tmp_path / "bag", [("/lidar", scan(k)) for k in range(5)], storage, compression)
    (part,) = (path for path in folder.iterdir() if path.name != "metadata.yaml")
    assert len(read(folder / "metadata.yaml")[0]) == 5
    (folder / "metadata.yaml").unlink()
    for path in (folder, part, shutil.copy(part, tmp_path / "renamed")):
        assert [s.stamp for s in read(path)[0]] == [0, 1, 2, 3, 4]


def test_a_split_bag_is_read_in_order(tmp_path):
    (split := tmp_path / "split").mkdir()
    for k in range(12):
        part = next(write(tmp_path / str(k), [("/scan", scan(k))]).glob("*.db3"))
        part.rename(split / f"run_{k}.db3")
    assert [s.stamp for s in read(split)[0]] == list(range(12))


def test_choice_of_scan_topics(tmp_path):
    twins = write(tmp_path / "twins", [("/raw", scan(1)), ("/filtered", scan(2))])
    with pytest.raises(InputError, match="/filtered, /raw with the setting scan_topic"):
        read(twins)
    assert [s.stamp for s in read(twins, scan_topic="filtered")[0]] == [2]
    with pytest.raises(InputError, match="no scan topic 'typo'"):
        read(twins, scan_topic="typo")
    pair = write(tmp_path / "pair", [("/front", scan(1, "a")), ("/rear", scan(2, "/b"))])
    assert [s.frame for s in read(pair)[0]] == ["a", "b"]


def test_our_bags_have_the_metadata_of_humble(short_bag):
    information = yaml.safe_load((short_bag / "metadata.yaml").read_text())
    assert information["rosbag2_bagfile_information"]["version"] == 5
    with pytest.raises(InputError, match="exists already"):
        write_bag(short_bag, [])


def test_one_damaged_message_is_dropped(tmp_path):
    folder = write(tmp_path / "bag", [("/scan", scan(k)) for k in range(5)])
    with closing(sqlite3.connect(next(folder.glob("*.db3")))) as database, database:
        database.execute("UPDATE messages SET data = x'00010000ff' WHERE id = 2")
    scans, recording = read(folder)
    assert (len(scans), recording.dropped.total()) == (4, 1)


@pytest.mark.parametrize(
    "name",
    ["stage.bag", "mower.bag", "pioneer/trace0.db3", "turtlebot3/*.mcap", "stage-slow/*.mcap"],
)
def test_a_bag_cut_off_by_a_power_loss(data, tmp_path, name):
    whole = next((data / "bags").glob(name))
    (cut := tmp_path / whole.name).write_bytes(whole.read_bytes()[: whole.stat().st_size * 3 // 5])
    (all_scans, _), (scans, recording) = read(whole), read(cut)
    assert len(all_scans) / 4 < len(scans) < len(all_scans)
    assert [s.stamp for s in scans] == [s.stamp for s in all_scans[: len(scans)]]
    assert "cut off" in recording.warnings[0]
    assert "messages" in recording.warnings[0]


def cloud_message(table, height=1, padding=0):
    codes = {"f4": 7, "f8": 8, "u4": 6, "u2": 4}
    rows = table.reshape(height, -1)
    return SimpleNamespace(
        height=height,
        width=rows.shape[1],
        fields=[
            SimpleNamespace(name=name, offset=offset, datatype=codes[kind.str[1:]])
            for name, (kind, offset) in table.dtype.fields.items()
        ],
        is_bigendian=table.dtype[0].byteorder == ">",
        point_step=table.itemsize,
        row_step=rows[0].nbytes + padding,
        data=b"".join(row.tobytes() + bytes(padding) for row in rows),
    )


STAMP, DELAYS = 1.7e9, np.array([0.0, 0.09, 0.03, 0.06])


@pytest.mark.parametrize(
    ("field", "kind", "values", "expected"),
    [
        ("time", "f4", DELAYS, DELAYS),
        ("time", "f4", DELAYS - 0.1, DELAYS - 0.1),
        ("t", "u4", DELAYS * 1e9, DELAYS),
        ("timestamp", "f8", STAMP + DELAYS, DELAYS),
        ("timestamp", "f8", (STAMP + DELAYS) * 1e9, DELAYS),
        ("timestamp", "f8", 5000 + DELAYS, DELAYS),
        ("time", "f4", 0 * DELAYS + 0.5, None),
        ("time", "f4", DELAYS * np.nan, None),
        ("ring", "u2", 0 * DELAYS, None),
    ],
)
@pytest.mark.parametrize("order", "<>")
def test_cloud_layouts_and_times(field, kind, values, expected, order):
    layout = [(field, order + kind), ("z", order + "f8"), ("x", order + "f4"), ("y", order + "f4")]
    table = np.zeros(4, layout)
    table["x"], table["y"], table["z"], table[field] = [1, 2, np.nan, 4], 5, 6, values
    points, delays = point_cloud2.decode(cloud_message(table, height=2, padding=3), STAMP)
    assert points.tolist() == [[1, 5, 6], [2, 5, 6], [4, 5, 6]]
    assert (
        delays is None if expected is None else np.allclose(delays, expected[[0, 1, 3]], atol=1e-5)
    )


def test_fuzzed_clouds_decode_or_are_refused():
    random, refused = np.random.default_rng(0), 0
    for _ in range(500):
        message = cloud_message(np.frombuffer(random.bytes(160), [(name, "f4") for name in "xyzt"]))
        owner = random.choice([message, *message.fields])
        key = random.choice(sorted({*vars(owner)} - {"fields", "data", "name"}))
        setattr(owner, key, int(random.choice([0, 1, 3, 9, 200, 2**32 - 1])))
        try:
            assert np.isfinite(point_cloud2.decode(message, 0.0)[0]).all()
        except InputError:
            refused += 1
    assert 50 < refused < 450


def test_echoes_survive_a_bag(tmp_path):
    echoes = np.array([[1.5, 2.5], [np.nan, np.nan], [4.0, np.nan]])
    write_bag(tmp_path / "bag", [(1.0, replace(scan(1), later_echoes=echoes))])
    (back,), _ = read(tmp_path / "bag")
    assert back.ranges.tolist() == [1, 2, 3]
    assert np.array_equal(back.later_echoes, echoes, equal_nan=True)
