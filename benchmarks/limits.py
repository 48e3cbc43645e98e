"""What input past a limit costs until it is refused, and how reading grows below the limits."""

import gzip
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.measuring import ROOT, section
from slam_nodes.io import g2o, number_table
from slam_nodes.io.line_map_file import read_line_map, write_line_map
from slam_nodes.io.nav2_map import write_map
from slam_nodes.io.plans.nav2 import read_map
from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.io.settings_file import SettingsFile
from slam_nodes.io.tum import read_trajectory
from slam_nodes.maps.line_map import LineMap
from slam_nodes.maps.occupancy import GridMap

MEMORY_CAP = 2 << 30  # bytes of address space
POSE = b"976052876.583817 0.010283 0.002204 0.000000 0.000000000 0.000000000 -0.001603823 0.999998714\n"
SCAN = "FLASER 180 " + "2.5 " * 180 + "0 0 0 0 0 0 {} host 0\n"


def _refusal(*words: object) -> str:
    """CPU seconds of the whole command, which must end with status 2 and one line."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        [sys.executable, "-m", "slam_nodes.cli", *map(str, words)],
        capture_output=True,
        text=True,
        cwd=ROOT,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP)),
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2 and (" over " in line or "nest" in line), line
    return f"{after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime:.1f}"


def _refusals(folder: Path) -> list[tuple[str, str]]:
    path = folder / "input"
    (log := folder / "log").write_text(SCAN.format(1))
    aliases = ["a0: &a0 [x]"] + [f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]" for n in range(12)]
    settings = "map", log, "--out", folder / "out", "--config", path
    lines = folder / "lines.json"
    (folder / "map.yaml").write_text("image: input\nresolution: 0.05\norigin: [0, 0, 0]\n")
    too_many = number_table.MAX_LINES + 1
    cases: list[tuple[str, Path, Callable[[], bytes], tuple[object, ...]]] = [
        ("YAML, aliases for 10¹¹ values", path, lambda: "\n".join(aliases).encode(), settings),
        ("YAML, 400,000 values", path, lambda: b"a: [" + b"1," * 400_000 + b"]", settings),
        ("YAML, nested 900,000 deep", path, lambda: b"[" * 900_000, settings),
        ("trajectory, 10,000,001 lines", path, lambda: POSE * too_many, ("eval", path, path)),
        ("the same, with gzip", path, lambda: gzip.compress(POSE * too_many, 4), ("eval", path, path)),
        ("g2o, 2,000,001 lines", path, lambda: b"FIX 0\n" * (g2o.MAX_LINES + 1), ("optimize", path)),
        ("line map, nested a million deep", lines, lambda: b"[" * 10**6, ("eval", lines, lines)),
        ("line map, 21 million characters", lines, lambda: b"\n" * 21 * 10**6, ("eval", lines, lines)),
        ("Nav2 map, 10¹⁰ cells", path, lambda: b"P5 100000 100000 255 ", ("plan", folder / "map.yaml")),
    ]  # fmt: skip
    rows = []
    for name, file, content, words in cases:
        file.write_bytes(content())
        rows.append((name, _refusal(*words)))
    return rows


def _cost(read: Callable[[Path], object], path: Path) -> tuple[float, float]:
    """CPU seconds, and peak megabytes."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        read(path)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 2**20


def _read_log(path: Path) -> None:
    for _ in open_recording(path, RecordingConfig()):
        pass


def _write_settings(path: Path, size: int) -> None:
    path.write_text("".join(f"n{k}:\n  ros__parameters:\n    a: {k}\n" for k in range(size)))


def _write_grid(path: Path, size: int) -> None:
    write_map(path, GridMap(np.zeros((size // 1000, 1000), np.int8), 0.05, (0.0, 0.0)))


def _write_lines(path: Path, size: int) -> None:
    write_line_map(path, LineMap.exact(np.random.default_rng(0).random((size, 2, 2))), "map")


def _growth(folder: Path) -> list[list[str]]:
    readers: list[tuple[str, int, Callable[[Path, int], object], Callable[[Path], object]]] = [
        ("trajectory rows", 20_000, lambda path, size: path.write_bytes(POSE * size), read_trajectory),
        ("CARMEN scans", 2_000, lambda path, size: path.write_text("".join(map(SCAN.format, range(size)))), _read_log),
        ("YAML sections", 1_000, _write_settings, SettingsFile.read),
        ("lines of a line map", 2_000, _write_lines, read_line_map),
        ("cells of a Nav2 map", 10_000_000, _write_grid, read_map),
    ]  # fmt: skip
    rows = []
    for name, size, write, read in readers:
        costs = []
        for factor in (1, 10):
            write(path := folder / f"{name}-{factor}.yaml", size * factor)
            costs.append(_cost(read, path))
        rows.append([f"{size:,} {name}", *(f"{cpu:.2f} s, {peak:.1f} MB" for cpu, peak in costs)])
    return rows


def report() -> str:
    with tempfile.TemporaryDirectory() as scratch:
        refusals, growth = _refusals(Path(scratch)), _growth(Path(scratch))
    method = "The whole command, with 2 GB of address space, until it has printed its one line."
    past = section("Past a limit", method, "input | CPU s", refusals)
    method = "CPU time and peak memory of the reader alone."
    below = section("Ten times the size", method, "input | once | ten times", growth)
    return f"{past}\n\n{below}"


if __name__ == "__main__":
    print(report())
