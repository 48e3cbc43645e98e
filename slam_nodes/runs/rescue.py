"""Keeps a run's path and graph when a late step fails, and says how to finish from them."""

import errno
import shlex
import shutil
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

from slam_nodes.diagnosis.drives import part_folder
from slam_nodes.diagnosis.findings import BAD
from slam_nodes.errors import GridTooLargeError, InputError
from slam_nodes.io.files import require_writable_folder
from slam_nodes.io.result_folder import STAGING, ResultFolder
from slam_nodes.io.result_record import REPORT, write_record
from slam_nodes.pipelines.offline import Progress
from slam_nodes.runs.result_files import GRAPH, Origin, report_head, write_path_and_graph

# What can go wrong with a run whose input and code are sound.
LATE_FAILURES = (InputError, MemoryError, OSError)


def cause_of(error: Exception) -> str:
    """A sentence, with the remedy."""
    if isinstance(error, InputError):
        return str(error).replace(f"{STAGING}/", "")  # the user knows a file by its final place
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return "The memory ran out; close other programs, or raise the setting resolution."
    if isinstance(error, OSError):
        place = f" at {error.filename}" if error.filename else ""
        return f"{error.strerror or error}{place}; free some space, also in TMPDIR."
    return f"The run failed with {error!r}."


def rescue(folder: ResultFolder, progress: Progress, origin: Origin, error: Exception) -> str:
    """Keep the progress in the folder, or else in a temporary one. Returns the line to show."""
    cause = cause_of(error)
    report = {
        **_unfinished_report(origin, cause),
        "counts": {"scans": len(progress.trajectory.stamps)},
        "findings": [asdict(finding) for finding in progress.findings],
    }
    what = "path and the graph" if progress.graph else "path"
    place = _keep_in_place(folder, progress, report) or _keep_elsewhere(progress, report)
    if place is None:
        return f"{cause} There was no room for the {what} either."
    kept = f"Kept the {what} in {place} ({len(progress.trajectory.stamps)} scans)"
    if progress.graph:
        words = ["polaris-slam", "map", str(place / GRAPH), "--out", str(folder.path)]
        if isinstance(error, GridTooLargeError) and error.resolution:
            words += ["--set", f"resolution={error.resolution:g}"]
        advice = f"{kept}; finish with: {shlex.join(words)}"
    else:
        advice = f"{kept}; {origin.pipeline} saves no graph, so run it again for the map."
    return " ".join([cause, *(folder.notes if place == folder.path else ()), advice])


def rescue_parts(folder: ResultFolder, origin: Origin, error: Exception) -> str:
    """Keep the maps from before the recording's restarts, though its last part gave none."""
    cause = cause_of(error)
    folder.publish(_unfinished_report(origin, cause))
    kept = f"What was mapped before the stamps jump back is in {folder.path / 'before-restart-*'}."
    return " ".join([cause, *folder.notes, kept])


def _unfinished_report(origin: Origin, cause: str) -> dict[str, Any]:
    report = {"unfinished": cause, "verdict": BAD, "findings": [], "warnings": [cause]}
    return {**report_head(origin), **report}


def _write(out: Path, progress: Progress) -> None:
    write_path_and_graph(out, progress)
    for number, part in enumerate(progress.parts, 1):
        require_writable_folder(out / part_folder(number))
        write_path_and_graph(out / part_folder(number), part)


def _keep_in_place(folder: ResultFolder, progress: Progress, report: dict[str, Any]) -> Path | None:
    if folder.is_publishing:  # and has failed at that
        return None
    try:
        staging = folder.staging()
        for path in staging.iterdir():
            if path.is_file():
                path.unlink()
            elif not (path / REPORT).exists():  # else it is a whole map, as from before a restart
                shutil.rmtree(path)
        _write(staging, progress)
        folder.publish(report)
    except LATE_FAILURES:
        return None
    return folder.path


def _keep_elsewhere(progress: Progress, report: dict[str, Any]) -> Path | None:
    try:
        place = Path(tempfile.mkdtemp(prefix="polaris-slam-"))
    except OSError:
        return None
    try:
        _write(place, progress)
        write_record(place / REPORT, report)
    except LATE_FAILURES:
        shutil.rmtree(place, ignore_errors=True)
        return None
    return place
