"""A floor plan before and after its correction, as JSON; docs/prior-map.md describes it."""

import json
from pathlib import Path

from slam_nodes.io.files import write_text
from slam_nodes.pipelines.offline import PlanResult

VERSION = 1


def write_corrected_plan(path: Path, result: PlanResult) -> None:
    walls = {
        "format_version": VERSION,
        "drawn": result.drawn.segments.round(4).tolist(),
        "corrected": result.corrected.segments.round(4).tolist(),
        "seen": result.seen.round(2).tolist(),
    }
    write_text(path, json.dumps(walls) + "\n")
