"""One offline run: a recording goes through a pipeline and into a folder."""

import json
import sys
import time
from dataclasses import asdict
from pathlib import Path

from tqdm import tqdm

from slam_nodes import __version__
from slam_nodes.io.files import require_writable_folder, write_text
from slam_nodes.io.nav2_map import write_map
from slam_nodes.io.recording import Recording, RecordingConfig, open_recording
from slam_nodes.io.tum import write_trajectory
from slam_nodes.pipelines.offline import MapResult, Pipeline
from slam_nodes.pipelines.table import PIPELINES
from slam_nodes.sensors.readings import Cloud, Scan
from slam_nodes.settings import Config, Values, refuse_unknown

REPORT_VERSION = 1


def map_recording(source: Path, pipeline_name: str, values: Values, out: Path) -> MapResult:
    started = time.perf_counter()
    entry = PIPELINES[pipeline_name]
    pipeline_class = entry.offline_class()
    configs: list[type[Config]] = [RecordingConfig, *pipeline_class.configs]
    refuse_unknown(values, configs)
    settings = {
        key: value for config in configs for key, value in asdict(config.pick(values)).items()
    }
    recording = open_recording(source, RecordingConfig.pick(values), entry.inputs)
    pipeline = (entry.hook("build") or pipeline_class)(values)
    require_writable_folder(out)

    _feed(recording, pipeline)
    result = pipeline.finish()
    mapped = time.perf_counter()

    scans = len(result.trajectory.stamps)
    dropped = dict(recording.dropped + result.dropped)
    warnings = [*recording.warnings, *result.warnings]
    warnings += [f"Dropped {count} {what}." for what, count in dropped.items()]
    write_trajectory(out / "trajectory.tum", result.trajectory)
    write_map(out / "map.yaml", result.grid)
    if write_more := entry.hook("write"):
        write_more(out, result)
    from slam_nodes.evaluation.overview import write_overview  # slow to import

    write_overview(out / "overview.png", result, f"{source.name}: {pipeline_name}, {scans} scans")
    report = {
        "format_version": REPORT_VERSION,
        "polaris_slam_version": __version__,
        "input": str(source),
        "pipeline": pipeline_name,
        "topics": recording.topics,
        "frames": result.frames,
        "settings": settings,
        "counts": {"scans": scans, **result.counts},
        "dropped": dropped,
        "warnings": warnings,
        "seconds": {"mapping": mapped - started, "writing": time.perf_counter() - mapped},
    }
    write_text(out / "report.json", json.dumps(report, indent=2) + "\n")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Mapped {scans} scans with {pipeline_name}. The picture is {out / 'overview.png'}")
    return result


def _feed(recording: Recording, pipeline: Pipeline) -> None:
    with tqdm(unit=" scans", disable=None, leave=False) as progress:
        for _, reading in recording:
            pipeline.process(reading)
            if isinstance(reading, Scan | Cloud):
                progress.total = recording.scan_count
                progress.update()
