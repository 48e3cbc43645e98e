"""Runs that are killed at random moments, offline and live, and what they leave on the disk.

The files are checked by other programs' readers, not by ours.
"""

import hashlib
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np
import yaml
from PIL import Image
from scipy.spatial import KDTree

from benchmarks.measuring import ROOT, section
from slam_nodes.io.recordings.bag_writer import write_bag
from slam_nodes.simulation.buildings import Building, office
from slam_nodes.simulation.robot import Simulation

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
sys.path.insert(0, str(ROOT / "test"))

RUNS = 100
COMMAND = [sys.executable, "-m", "slam_nodes.cli"]
SIGNALS = [signal.SIGKILL] * 7 + [signal.SIGTERM, signal.SIGHUP, signal.SIGINT]
USUAL = {"trajectory.tum", "graph.polaris", "map.yaml", "map.pgm", "overview.png", "report.json"}
COLUMNS = "killed", "while saving", "earlier work lost", "files not whole", "`.partial` files"


def _drive(seed: int = 0) -> Simulation:
    building = office()
    return Simulation(Building(building.walls, building.route[:2]), seed=seed)


def _is_whole(path: Path) -> bool:
    try:
        if path.suffix in (".png", ".pgm"):
            with Image.open(path) as picture:
                picture.load()
        elif path.suffix == ".polaris":
            with np.load(path) as graph:
                return len(dict(graph)["poses"]) > 0
        elif path.suffix == ".tum":
            return np.loadtxt(path, ndmin=2).shape[1] == 8 and path.read_text().endswith("\n")
        elif path.suffix == ".json":
            json.loads(path.read_text())
        elif path.suffix == ".yaml":
            return _picture_fits(path)
    except Exception:
        return False
    return True


def _picture_fits(path: Path) -> bool:
    """Each run has a resolution of its own, so another run's picture puts the walls elsewhere."""
    description = yaml.safe_load(path.read_text())
    with Image.open(path.parent / description["image"]) as picture:
        rows, columns = np.nonzero(np.asarray(picture)[::-1] == 0)
    walls = (np.column_stack([columns, rows]) + 0.5) * description["resolution"]
    true = np.concatenate([np.linspace(*wall, 500) for wall in office().walls])
    gaps, _ = KDTree(true).query(walls + description["origin"][:2])
    return bool(np.percentile(gaps, 90) < 0.3)


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _results(out: Path) -> set[frozenset[tuple[str, str]]]:
    """The names and contents of each whole result."""
    folders = [folder for folder in (out, *out.glob("previous*")) if _names(folder) >= USUAL]
    return {frozenset((name, _digest(folder / name)) for name in USUAL) for folder in folders}


def _names(folder: Path) -> set[str]:
    return {path.name for path in folder.iterdir()}


def _is_mixed(folder: Path) -> bool:
    """Whether it has a report without all of that report's own files."""
    if not (folder / "report.json").exists():
        return False
    report = json.loads((folder / "report.json").read_text())
    return not (
        _names(folder) >= USUAL
        and len(np.loadtxt(folder / "trajectory.tum", ndmin=2)) == report["counts"]["scans"]
        and yaml.safe_load((folder / "map.yaml").read_text())["resolution"]
        == report["settings"]["resolution"]
    )


def _stamps(folder: Path) -> set[tuple[str, int]]:
    """Changes once a run begins to write."""
    try:
        return {(entry.name, entry.stat().st_mtime_ns) for entry in os.scandir(folder)}
    except FileNotFoundError:
        return set()


def _map(bag: Path, out: Path, resolution: float) -> subprocess.Popen:
    words = [*COMMAND, "map", str(bag), "--out", str(out), "--set", f"resolution={resolution:g}"]
    return subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def _wait_for_writing(process: subprocess.Popen, out: Path, before: set[tuple[str, int]]) -> None:
    while _stamps(out) <= before and process.poll() is None:
        time.sleep(0.002)


def offline(folder: Path, runs: int) -> Counter[str]:
    write_bag(bag := folder / "bag", _drive())
    out = folder / "out"
    assert _map(bag, out, 0.05).wait() == 0
    (notes := out / "notes.txt").write_text("mine")
    started, before = time.monotonic(), _stamps(out)
    _wait_for_writing(process := _map(bag, out, 0.05), out, before)
    mapping = time.monotonic() - started
    assert process.wait() == 0
    writing = time.monotonic() - started - mapping

    chance = random.Random(0)
    counts: Counter[str] = Counter()
    checked: set[tuple[Path, str]] = set()
    while counts["killed"] < runs:
        earlier, before = _results(out), _stamps(out)
        process = _map(bag, out, round(chance.uniform(0.03, 0.2), 4))
        if is_aimed := counts["killed"] % 3 > 0:
            _wait_for_writing(process, out, before)
        time.sleep(chance.uniform(0, writing if is_aimed else mapping))
        if process.poll() is None:
            process.send_signal(chance.choice(SIGNALS))
            counts["killed"] += 1
            counts["while saving"] += is_aimed
        elif is_aimed:  # it had ended, so the machine is faster than when it was timed
            writing *= 0.8
        else:
            mapping *= 0.8
        process.wait()
        counts["earlier work lost"] += len(earlier - _results(out)) + (not notes.exists())
        files = {(path, _digest(path)) for path in out.rglob("*") if path.is_file()}
        counts["files not whole"] += sum(not _is_whole(path) for path, _ in files - checked)
        counts["files not whole"] += _is_mixed(out)
        counts["`.partial` files"] += sum(path.suffix == ".partial" for path, _ in files - checked)
        checked |= files
    assert _map(bag, out, 0.05).wait() == 0
    assert all(
        name.startswith("previous") for name in _names(out) - USUAL - {"notes.txt"} - _listed(out)
    )
    return counts


def _listed(out: Path) -> set[str]:
    return set(json.loads((out / "report.json").read_text()).get("files", ()))


def _killed_while_saving(folder: Path, chance: random.Random) -> bool:
    """One live run, which saves without a pause. Whether a request was open at the kill."""
    from ros_harness import Robot

    from polaris_slam import srv
    from slam_nodes.nodes.messages.conversions import build
    from slam_nodes.nodes.runtime import qos

    settings = {"resolution": round(chance.uniform(0.03, 0.2), 4), "autosave_interval": 0.1}
    words = [word for key, value in settings.items() for word in ("-p", f"{key}:={value}")]
    with Robot(folder) as robot:
        process = robot.run(
            *COMMAND, "live", "slam2d", "--ros-args", *words, "-p", "map_update_interval:=0.1"
        )
        clients = [robot.node.create_client(srv.File, name) for name in ("save_graph", "save_map")]
        robot.wait_until(lambda: len(robot.statuses) == 4)
        publishers = {}
        requests = {}
        killer = None
        for count, (_, reading) in enumerate(_drive(seed=chance.randrange(2**31))):
            topic, _, message = build.message(reading)
            if topic not in publishers:
                profile = qos.STATIC_TF if topic == "/tf_static" else qos.STREAM
                publishers[topic] = robot.node.create_publisher(type(message), topic, profile)
            publishers[topic].publish(message)
            if count % 10:
                continue
            robot.spin_for(0.02)
            for client in clients:
                if client in requests and not requests[client].done():
                    continue
                if client in requests and requests[client].result().success and not killer:
                    stop = [chance.choice(SIGNALS)]
                    killer = threading.Timer(chance.uniform(0, 0.7), process.send_signal, stop)
                    killer.start()
                requests[client] = client.call_async(srv.File.Request(path="office"))
            if killer and not killer.is_alive():
                break
        assert killer, "nothing was saved"
        killer.join()
        process.wait()
        robot.processes.clear()  # or the harness would print its log
        return not all(request.done() for request in requests.values())


def live(folder: Path, runs: int) -> Counter[str]:
    chance = random.Random(0)
    counts: Counter[str] = Counter()
    checked: set[tuple[Path, str]] = set()
    for _ in range(runs):
        graphs = {_digest(path) for path in folder.rglob("*.polaris")}
        had_map = (folder / "office.yaml").exists()
        counts["while saving"] += _killed_while_saving(folder, chance)
        counts["killed"] += 1
        files = {(path, _digest(path)) for path in folder.rglob("*") if path.is_file()}
        counts["earlier work lost"] += len(graphs - {digest for _, digest in files})
        counts["earlier work lost"] += had_map and not (folder / "office.yaml").exists()
        changed = {path for path, _ in files - checked} | {*folder.glob("office.yaml")}
        counts["files not whole"] += sum(not _is_whole(path) for path in changed)
        counts["`.partial` files"] += sum(path.suffix == ".partial" for path in changed)
        checked |= files
    return counts


def report(runs: int = RUNS) -> str:
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # under nohup, the runs would ignore it
    rows = []
    for kill in (offline, live):
        with tempfile.TemporaryDirectory() as scratch:
            counts = kill(Path(scratch), runs)
        print(kill.__name__, dict(counts), file=sys.stderr, flush=True)
        rows.append([kill.__name__, *(counts[column] for column in COLUMNS)])
    method = (
        "Each run is sent SIGKILL (70%), SIGTERM, SIGHUP or SIGINT at a random moment, and all use one folder.\n"
        "Offline, two of three moments fall after the first write, and every earlier result must still be whole in\n"
        "some folder. Live, `save_graph` and `save_map` are called without a pause, beside ten autosaves a second,\n"
        "and every graph of an earlier run must still be there. Files are read with numpy, Pillow and PyYAML."
    )
    return section("Killed runs", method, ["runs", *COLUMNS], rows)


if __name__ == "__main__":
    print(report())
