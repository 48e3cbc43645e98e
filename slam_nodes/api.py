"""What the package offers to other programs, as `from slam_nodes import ...`."""

import threading
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

from slam_nodes.arrays import Floats, Ints
from slam_nodes.diagnosis.findings import GOOD, Finding
from slam_nodes.errors import InputError
from slam_nodes.pipelines.table import DEFAULT_PIPELINE, PIPELINES
from slam_nodes.runs.run import map_into
from slam_nodes.settings import user_path


@dataclass(frozen=True)
class Map:
    """What `map_recording` gives. docs/python.md describes it."""

    stamps: Floats  # (N,) s, one for every scan
    poses: Floats  # (N, 7) x, y, z [m], qx, qy, qz, qw of the base in the map
    grid: Ints  # (rows, columns): -1 unknown, 0 free, 100 occupied; row 0 has the lowest y
    resolution: float  # m
    origin: tuple[float, float]  # m, of the grid's lower left corner
    warnings: list[str]
    verdict: str = GOOD  # "good", "doubtful" or "bad"
    findings: list[Finding] = field(default_factory=list)


def map_recording(
    recording: str | PathLike[str],
    out: str | PathLike[str],
    *,
    pipeline: str = DEFAULT_PIPELINE,
    **settings: Any,
) -> Map:
    """Do what `polaris-slam map` does. Bad input or settings raise InputError."""
    if pipeline not in PIPELINES:
        raise InputError(f"Unknown pipeline {pipeline!r}; choose from {', '.join(PIPELINES)}.")
    values = {k: str(v) if isinstance(v, PathLike) else v for k, v in settings.items()}
    result, _ = map_into(user_path(out), user_path(recording), pipeline, values, threading.Event())
    path = result.trajectory
    grid = result.grid
    return Map(
        path.stamps,
        path.poses,
        grid.cells,
        grid.resolution,
        grid.origin,
        result.warnings,
        result.verdict,
        result.findings,
    )
