"""One offline run: a recording goes through a pipeline and into a folder."""

import json
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path

from tqdm import tqdm

from slam_nodes import __version__
from slam_nodes.calibration.robot_faults import RobotFaults
from slam_nodes.compiled import COMPILING, on_first_compilation
from slam_nodes.diagnosis.findings import ADVICE, described
from slam_nodes.diagnosis.robot import units_finding
from slam_nodes.errors import InputError
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.io.files import require_writable_folder, write_text
from slam_nodes.io.graph_file import SUFFIX, write_graph
from slam_nodes.io.nav2_map import write_map
from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.io.tum import write_trajectory
from slam_nodes.pipelines.offline import MapResult, Pipeline
from slam_nodes.pipelines.table import PIPELINES
from slam_nodes.runs.examination import examined
from slam_nodes.runs.plan_files import write_plan_files
from slam_nodes.sensors.readings import Cloud, Scan
from slam_nodes.sensors.restart import RestartDetector
from slam_nodes.settings import Config, Values, refuse_unknown

REPORT_VERSION = 1
NO_WALLS = (
    "The result has no walls, as no return lay within the usable ranges and heights; check the "
    "lidar, and the settings that limit those."
)


class NoWallsError(InputError):
    """A result without walls is no map."""


def map_and_report(source: Path, pipeline_name: str, values: Values, out: Path) -> MapResult:
    """After Ctrl-C, what was mapped so far is written before KeyboardInterrupt is raised."""
    on_first_compilation(lambda: tqdm.write(COMPILING))
    run = Run(source, pipeline_name, values, out)
    with _gentle_interrupt() as interrupted:
        result = run.write(run.feed(interrupted), out)
    texts = {str(finding).lower().replace(". ", "; ") for finding in result.findings}
    for warning in result.warnings:
        if warning.lower().replace(". ", "; ") not in texts:  # those follow the verdict
            print(f"warning: {warning}", file=sys.stderr, flush=True)
    scans = len(result.trajectory.stamps)
    print(f"Mapped {scans} scans with {pipeline_name}. The picture is {out / 'overview.png'}")
    print(*map(described, result.findings), f"Verdict: {ADVICE[result.verdict]}", sep="\n")
    if interrupted.is_set():
        raise KeyboardInterrupt
    return result


@contextmanager
def _gentle_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C only sets the event; a second one acts as usual."""
    interrupted = threading.Event()
    usual = signal.getsignal(signal.SIGINT)

    def note(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, usual)
        print("\nWriting what was mapped so far; Ctrl-C again abandons it.", file=sys.stderr)

    if threading.current_thread() is not threading.main_thread():
        yield interrupted
        return
    signal.signal(signal.SIGINT, note)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, usual)


class Run:
    """Checks the settings when it is made, feeds the recording to a pipeline, and writes."""

    def __init__(self, source: Path, name: str, values: Values, out: Path) -> None:
        self._started = time.perf_counter()
        self._name = name
        self._entry = PIPELINES[name]
        self._values = values
        self._out = out
        configs: list[type[Config]] = [RecordingConfig, *self._entry.offline_class().configs]
        refuse_unknown(values, configs)
        if (out / "map.yaml").resolve() == Path(str(values.get("plan"))).expanduser().resolve():
            raise InputError("The run would overwrite its own plan; choose another --out.")
        self._settings = {k: v for kind in configs for k, v in asdict(kind.pick(values)).items()}
        self._source = source
        self._recording = open_recording(source, RecordingConfig.pick(values), self._entry.inputs)
        self._notes: list[str] = []

    def _new_pipeline(self) -> Pipeline:
        return (self._entry.hook("build") or self._entry.offline_class())(self._values)

    def feed(self, interrupted: threading.Event) -> Pipeline:
        pipeline = self._new_pipeline()
        restarts = RestartDetector()
        recording = self._recording
        require_writable_folder(self._out)
        pipeline.assume(self._examine(interrupted))
        mounts: dict[str, Transform] = {}
        with tqdm(unit=" scans", disable=None, leave=False) as progress:
            for _, reading in recording:
                if interrupted.is_set():
                    self._notes.append("Interrupted: the rest of the recording was not mapped.")
                    break
                if isinstance(reading, Scan | Cloud):
                    progress.total = recording.scan_count
                    progress.update()
                    if restarts.has_restarted(reading.stamp):
                        pipeline = self._restart(pipeline, list(mounts.values()))
                    elif restarts.is_suspicious:
                        recording.dropped["scans stamped far in the past"] += 1
                        continue
                elif isinstance(reading, Transform) and reading.static:
                    mounts[reading.child] = reading
                pipeline.process(reading)
        return pipeline

    def _examine(self, interrupted: threading.Event) -> RobotFaults:
        lidar_and_odometry = self._entry.inputs[:2]
        config = RecordingConfig.pick(self._values)
        recording = open_recording(self._source, config, lidar_and_odometry)
        source, faults = examined(recording, self._values, interrupted)
        if finding := units_finding(source):
            raise InputError(str(finding))
        return faults

    def _restart(self, finished: Pipeline, mounts: list[Transform]) -> Pipeline:
        folder = self._out / f"before-restart-{len(self._notes) + 1}"
        require_writable_folder(folder)
        try:
            self.write(finished, folder)
            self._notes.append(f"The stamps jump back, so mapping began anew; see also {folder}.")
        except NoWallsError:
            self._notes.append(
                "The stamps jump back, so mapping began anew; no wall was seen before."
            )
        pipeline = self._new_pipeline()
        for mount in mounts:
            pipeline.process(mount)
        return pipeline

    def write(self, pipeline: Pipeline, out: Path) -> MapResult:
        recording = self._recording
        try:
            result = pipeline.finish()
        except InputError as error:
            causes = [f"Dropped {count} {what}." for what, count in recording.dropped.items()]
            raise InputError(" ".join([str(error), *causes[:2]])) from None
        if not result.has_walls:
            raise NoWallsError(NO_WALLS)
        mapped = time.perf_counter()
        scans = len(result.trajectory.stamps)
        dropped = dict(recording.dropped + result.dropped)
        warnings = [*recording.warnings, *self._notes, *result.warnings]
        warnings += [f"Dropped {count} {what}." for what, count in dropped.items()]

        write_trajectory(out / "trajectory.tum", result.trajectory)
        write_map(out / "map.yaml", result.grid)
        if result.graph:
            write_graph(out / f"graph{SUFFIX}", result.graph)
        if result.plan:
            write_plan_files(out, result.plan, result.trajectory)
        if write_more := self._entry.hook("write"):
            write_more(out, result)
        from slam_nodes.evaluation.overview import write_overview  # slow to import

        title = f"{recording.path.name}: {self._name}, {scans} scans, {result.verdict}"
        write_overview(out / "overview.png", result, title)
        report = {
            "format_version": REPORT_VERSION,
            "polaris_slam_version": __version__,
            "input": str(recording.path),
            "pipeline": self._name,
            "topics": recording.topics,
            "frames": result.frames,
            "settings": self._settings,
            "counts": {"scans": scans, **result.counts},
            "dropped": dropped,
            "verdict": result.verdict,
            "findings": [asdict(finding) for finding in result.findings],
            "warnings": warnings,
            "seconds": {"mapping": mapped - self._started, "writing": time.perf_counter() - mapped},
        }
        write_text(out / "report.json", json.dumps(report, indent=2) + "\n")
        return replace(result, warnings=warnings)
