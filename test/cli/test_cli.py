import json
import os
import signal
import subprocess
import sys
from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import cli, independent_score, map_report, refusal
from matplotlib.image import imread
from scipy.spatial.transform import Rotation

from slam_nodes.cli.options import read_values
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.io.files import atomic_write
from slam_nodes.io.settings_file import read_settings
from slam_nodes.io.tum import read_trajectory, write_trajectory
from slam_nodes.pipelines.table import PIPELINES
from slam_nodes.settings import refuse_unknown

ROOT = Path(__file__).parents[2]
BAGS = "neato.bag pioneer pioneer-slow raspimouse.bag stage-slow stage.bag turtlebot3 turtlebot4"


def evaluation(capsys, *words):
    capsys.readouterr()
    assert cli("eval", *words, "--json") == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.slow
def test_demo(tmp_path, capsys):
    assert cli("demo", "--out", tmp_path) == 0
    assert str(tmp_path / "overview.png") in capsys.readouterr().out
    assert (
        evaluation(capsys, tmp_path / "trajectory.tum", tmp_path / "truth.tum")["ate_rmse_m"] < 0.02
    )
    assert imread(tmp_path / "overview.png").shape[1] >= 900

    # Read the map as Nav2's map server does.
    description = yaml.safe_load((tmp_path / "map.yaml").read_text())
    occupancy = 1 - imread(tmp_path / description["image"])[::-1] / 255

    def occupancy_near(x, y):
        column, row = (
            (np.array([x, y]) - description["origin"][:2]) / description["resolution"]
        ).astype(int)
        return occupancy[row - 1 : row + 2, column - 1 : column + 2].max()

    assert occupancy_near(5, 5.6) < description["free_thresh"]
    assert occupancy_near(12, 7) > description["occupied_thresh"]
    assert description["free_thresh"] < occupancy_near(12, 9) < description["occupied_thresh"]


@pytest.mark.parametrize("bag", BAGS.split())
@pytest.mark.parametrize("pipeline", ["slam2d", "dl_slam_2d"])
def test_every_real_bag_runs_with_no_flags(data, tmp_path, bag, pipeline):
    report = map_report(data / "bags" / bag, tmp_path, "--pipeline", pipeline)
    assert report["counts"]["scans"] > 30
    assert not report["dropped"]
    assert report["frames"]["odom"] == "odom"


def test_mower_needs_its_mount(data, tmp_path, capsys):
    bag = data / "bags" / "mower.bag"
    assert "laser_mount" in refusal(capsys, "map", bag, "--out", tmp_path)
    assert map_report(bag, tmp_path, "--set", "laser_mount=0,0,3.1416")["counts"]["scans"] == 232
    assert cli("check", bag) == 2
    assert "laser_mount" in capsys.readouterr().out


def test_check(data, capsys):
    assert cli("check", data / "bags" / "raspimouse.bag") == 0
    text = capsys.readouterr().out
    for fact in ("scan from /scan", "9.9  -698028", "Mount of base_link", "another system's map"):
        assert fact in text
    assert "slam2d      can run" in text


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("absent.bag", None, "does not exist"),
        ("empty.mcap", b"", "is empty"),
        ("cut.mcap", b"\x89MCAP0\r\n\x01\x20", "cut off"),
        ("cut.db3", b"SQLite format 3\0\x10", "cut off"),
        ("cut.bag", b"#ROSBAG V2.0\n\x45", "cut off"),
        ("cut.clf.gz", b"\x1f\x8b\x08\0\0", "cut off"),
        ("text.bag", b"hello", "is none"),
        ("picture.png", b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "not a bag"),
    ],
)
def test_bad_files(tmp_path, capsys, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    assert cause in refusal(capsys, "map", tmp_path / name, "--out", tmp_path / "out")


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["--set", "resoluton=1"], "'resolution'"),
        (["--set", "resolution=fine"], "give a number"),
        (["--set", "resolution=nan"], "give a number"),
        (["--set", "resolution=0"], "0.005 to 5 m"),
        (["--set", "use_odometry=maybe"], "true or false"),
        (["--set", "laser_mount=1,2"], "x,y,yaw"),
        (["--set", "resolution"], "KEY=VALUE"),
        (["--set", "mode=localization"], "map_file_name"),
        (["--pipeline", "best"], "slam2d"),
        (["--config", "absent.yaml"], "does not exist"),
        (["--out", "/proc/no-such-folder"], "choose another folder"),
    ],
)
def test_bad_options(short_bag, tmp_path, capsys, words, advice):
    assert advice in refusal(capsys, "map", short_bag, "--out", tmp_path, *words)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_parameter_files_as_people_save_them(short_bag, tmp_path, encoding):
    text = (ROOT / "config" / "slam2d.yaml").read_text(encoding="utf-8")
    text += (
        "grid_mapper:\n  ros__parameters:\n    resolution: 1\namcl:\n  ros__parameters:\n    x: 2\n"
    )
    (path := tmp_path / "mes réglages.yaml").write_bytes(
        text.replace("\n", "\r\n").encode(encoding)
    )
    assert read_settings(path, ["scan_matcher"])["resolution"] == 0.05
    assert map_report(short_bag, tmp_path, "--config", path)["settings"]["resolution"] == 1.0


def test_generated_files_are_up_to_date():
    pytest.importorskip("rclpy", reason="needs ROS 2; run make setup")
    sys.path.insert(0, str(ROOT / "tools"))
    from generate import generated

    for path, text in generated().items():
        assert path.read_text(encoding="utf-8") == text, "run tools/generate.py"


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "map").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_ctrl_c_keeps_what_was_done(data, tmp_path):
    command = [sys.executable, "-m", "slam_nodes.cli", "map", data / "laser" / "killian.clf.gz"]
    terminal, its_end = os.openpty()  # progress is shown on terminals only
    subprocess.run(["stty", "cols", "80", "rows", "24"], stdin=its_end, check=True)
    with subprocess.Popen([*command, "--out", tmp_path], stderr=its_end) as process:
        shown = ""
        while not any(f"\r{digit}" in shown for digit in "123456789") or shown.count("\r") < 8:
            shown += os.read(terminal, 4096).decode()
        process.send_signal(signal.SIGINT)
    assert process.returncode == 130
    report = json.loads((tmp_path / "report.json").read_text())
    assert "Interrupted" in report["warnings"][0]
    assert 0 < len(read_trajectory(tmp_path / "trajectory.tum").stamps) < 17480


def test_eval_agrees_with_the_independent_scorer(data, tmp_path, capsys):
    for estimate, reference, figures in [
        (
            "laser/fr079.gmapping.tum",
            "laser/fr079.relations",
            {"m": "relation_mean_m", "deg": "relation_mean_deg"},
        ),
        ("bags/stage.bag", "bags/stage.truth.tum", {"m": "ate_rmse_m"}),
    ]:
        source = data / estimate.replace(".gmapping.tum", ".clf.gz")
        map_report(source, tmp_path, "--pipeline", "dl_slam_2d")
        files = tmp_path / "trajectory.tum", data / reference
        ours, theirs = evaluation(capsys, *files), independent_score(data, *files)
        for their_name, our_name in {**figures, "coverage": "coverage"}.items():
            assert ours[our_name] == pytest.approx(theirs[their_name], abs=1e-4)


def test_eval_agrees_with_evo(tmp_path, capsys):
    metrics = pytest.importorskip("evo.core.metrics")
    from evo.tools.file_interface import read_tum_trajectory_file

    random, paths = (
        np.random.default_rng(0),
        (tmp_path / "estimate.tum", tmp_path / "reference.tum"),
    )
    truth = np.hstack([random.normal(size=(50, 3)).cumsum(0), random.normal(size=(50, 3))])
    for path, rows in zip(
        paths, (truth + random.normal(0.3, 0.1, truth.shape), truth), strict=True
    ):
        poses = np.hstack([rows[:, :3], Rotation.from_rotvec(rows[:, 3:]).as_quat()])
        write_trajectory(path, Trajectory(np.arange(50.0), poses))
    ours = evaluation(capsys, *paths, "--delta", 3)
    estimate, reference = map(read_tum_trajectory_file, paths)
    estimate.align(reference)
    relations = {
        "m": metrics.PoseRelation.translation_part,
        "deg": metrics.PoseRelation.rotation_angle_deg,
    }
    for unit, relation in relations.items():
        for name, metric in (
            ("ate", metrics.APE(relation)),
            ("rpe", metrics.RPE(relation, 3, all_pairs=True)),
        ):
            metric.process_data((reference, estimate))
            assert ours[f"{name}_rmse_{unit}"] == pytest.approx(metric.get_all_statistics()["rmse"])


def test_eval_refuses_what_it_cannot_compare(tmp_path, capsys):
    (first := tmp_path / "a.tum").write_text("".join(f"{t} 0 0 0 0 0 0 1\n" for t in range(5)))
    (second := tmp_path / "b.tum").write_text("99 0 0 0 0 0 0 1\n")
    assert "share only 0 stamps" in refusal(capsys, "eval", first, second)
    second.write_text("# fine\n0,5 0 0 0 0 0 0 1\n")
    assert "line 2" in refusal(capsys, "eval", first, second)


def test_compile(capsys):
    assert cli("compile") == 0
    assert capsys.readouterr().out.endswith("slam2d is ready.\n")


@pytest.mark.parametrize("pipeline", PIPELINES)
def test_each_parameter_file_also_serves_offline(pipeline):
    entry = PIPELINES[pipeline]
    arguments = Namespace(config=ROOT / "config" / f"{pipeline}.yaml", set=[])
    values, configs = read_values(arguments, list(entry.nodes)), entry.offline_class().configs
    refuse_unknown(values, configs)
    assert [config.pick(values) for config in configs] == [config() for config in configs]
