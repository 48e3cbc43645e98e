"""Which files in a folder are ours: those that the result's record lists under "files"."""

import json
from pathlib import Path, PurePosixPath
from typing import Any

from slam_nodes.io.files import write_text
from slam_nodes.io.tum import HEADER

REPORT = "report.json"  # the record of a map

# Release 0.1.0 kept no list, so these say what it wrote. They never grow.
_UNLISTED = ("trajectory.tum", "map.pgm", "map.yaml", "graph.polaris", "overview.png")
_UNLISTED_BY_PIPELINE = {
    "line_slam": ("lines.json", "lines.png"),
    "hybrid": ("debug_image.png",),
    "slam3d": ("map.ply", "planes.json"),
    "plane_slam": ("map.ply", "planes.json"),
    "dl_slam_3d": ("map.ply",),
    "prior_map": (
        "sensor_map.pgm",
        "sensor_map.yaml",
        "corrected_plan.pgm",
        "corrected_plan.yaml",
        "corrected_plan.json",
        "before_after.png",
    ),
}


def usual_files(pipeline: str) -> tuple[str, ...]:
    """Those that a pipeline has always written. It may write more."""
    return (*_UNLISTED, *_UNLISTED_BY_PIPELINE.get(pipeline, ()))


def files_below(folder: Path) -> list[str]:
    paths = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def write_record(path: Path, record: dict[str, Any]) -> None:
    """It lists every other file that is in its folder now."""
    files = [name for name in files_below(path.parent) if name != path.name]
    write_text(path, json.dumps({**record, "files": files}, indent=2) + "\n")


def read_record(path: Path) -> dict[str, Any]:
    """Empty if there is none, or if the file is not ours."""
    max_bytes = 50_000_000
    try:
        if not path.is_file() or path.stat().st_size > max_bytes:
            return {}
        record = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    is_ours = isinstance(record, dict) and {"format_version", "input", "warnings"} <= set(record)
    return record if is_ours else {}


def result_files(folder: Path, record_name: str = REPORT) -> list[str]:
    """Those of the folder's result that are still there, with the record last."""
    record = read_record(folder / record_name)
    if isinstance(record.get("files"), list):
        names = [name for name in record["files"] if name != record_name]
    elif record_name == REPORT:
        names = _unlisted_map_files(folder, record)
    else:
        names = ["overlay.png"] if record else []  # a calibration of release 0.1.0
    if record:
        names.append(record_name)
    return list(dict.fromkeys(name for name in names if is_file_within(folder, name)))


def is_file_within(folder: Path, name: object) -> bool:
    """Whether the name leads to a file without leaving the folder, as an edited list might."""
    if not isinstance(name, str) or not name or "\0" in name:
        return False
    relative = PurePosixPath(name)
    if relative.is_absolute() or ".." in relative.parts:
        return False
    try:
        is_linked = any((folder / parent).is_symlink() for parent in relative.parents[:-1])
        return not is_linked and (folder / name).is_file()
    except (OSError, ValueError):
        return False


def _unlisted_map_files(folder: Path, report: dict[str, Any]) -> list[str]:
    if not (report or _has_our_trajectory(folder)):  # a run that was killed left no report
        return []
    names = list(usual_files(str(report.get("pipeline"))))
    for part in sorted(folder.glob("before-restart-*")):
        names += [f"{part.name}/{name}" for name in result_files(part)]
    return names


def _has_our_trajectory(folder: Path) -> bool:
    if not is_file_within(folder, "trajectory.tum"):
        return False
    with (folder / "trajectory.tum").open("rb") as stream:
        return stream.read(len(HEADER)) == HEADER
