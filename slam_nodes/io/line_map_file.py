"""Line maps as JSON; docs/formats.md describes the format."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from slam_nodes.errors import InputError
from slam_nodes.io.files import read_text, write_text
from slam_nodes.maps.line_map import LineMap
from slam_nodes.sensors.readings import MAX_COORDINATE

FORMAT = "polaris_slam/line_map"  # what the file's "format" says
VERSION = 1  # of the format, the only one that is read and written


def write_line_map(path: Path, lines: LineMap, frame: str) -> None:
    symmetric = (lines.covariances + lines.covariances.transpose(0, 2, 1)) / 2
    rows = ",\n".join(
        "    " + json.dumps({"start": start, "end": end, "covariance": covariance})
        for (start, end), covariance in zip(
            lines.segments.round(6).tolist(), symmetric.tolist(), strict=True
        )
    )
    head = json.dumps({"format": FORMAT, "format_version": VERSION, "frame": frame}, indent=2)
    write_text(path, f'{head[:-2]},\n  "lines": [\n{rows}\n  ]\n}}\n')


def read_line_map(path: Path) -> LineMap:
    document = _read_json(path)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'{path} is not a line map; give JSON with "format": "{FORMAT}".')
    if (version := document.get("format_version")) != VERSION or version is True:
        raise InputError(
            f"{path} has format_version {version!r:.20}, and this release reads {VERSION}; "
            "correct it, or upgrade polaris_slam."
        )
    entries = document.get("lines")
    max_lines = 20_000
    if not isinstance(entries, list) or len(entries) > max_lines:
        raise InputError(f'{path}: give "lines" as a list of at most {max_lines:,} lines.')
    table = [_line(entry, f"{path}, lines[{index}]") for index, entry in enumerate(entries)]
    return LineMap(*np.reshape(table, (-1, 2, 2, 2)).transpose(1, 0, 2, 3))


def _read_json(path: Path) -> Any:
    text = read_text(path, max_characters=20_000_000)
    try:
        return json.loads(text.strip("\ufeff\x1a"), parse_int=float)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}; give valid JSON.") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply; check that it is a line map.") from None


SHORTEST = 1e-6  # m; a shorter line has no direction


def _line(entry: Any, where: str) -> list[Any]:
    """Its two ends, and its covariance."""
    ends: Any = [entry.get("start"), entry.get("end")] if isinstance(entry, dict) else None
    if not _is_matrix(ends) or math.dist(*ends) < SHORTEST:
        raise InputError(f'{where}: give "start" and "end" as two different [x, y] in metres.')
    covariance = entry.get("covariance", [[0.0, 0.0], [0.0, 0.0]])
    if _is_matrix(covariance):
        (a, b), (c, d) = covariance
        if min(a, d) >= 0 and math.isclose(b, c, rel_tol=1e-6) and b * c <= a * d * (1 + 1e-6):
            return [ends, covariance]
    raise InputError(
        f'{where}: give "covariance" as a symmetric, positive semi-definite 2 × 2 matrix, '
        "or leave it out."
    )


def _is_matrix(rows: Any) -> bool:
    def is_pair(value: Any) -> bool:
        return isinstance(value, list) and len(value) == 2

    return is_pair(rows) and all(
        is_pair(row) and all(isinstance(x, float) and abs(x) < MAX_COORDINATE for x in row)
        for row in rows
    )
