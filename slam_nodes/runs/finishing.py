"""`map` on a saved graph: finishes a run that failed late, or draws its map anew."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from slam_nodes.diagnosis.findings import BAD, DOUBTFUL, GOOD, Finding
from slam_nodes.errors import InputError
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.graph.spaces import PLANAR
from slam_nodes.io.graph_file import read_graph
from slam_nodes.io.result_folder import result_folder
from slam_nodes.io.result_record import REPORT, read_record, result_files, usual_files
from slam_nodes.io.tum import HEADER, read_trajectory
from slam_nodes.mapping.cloud_mapper import CloudMapper
from slam_nodes.mapping.grid_mapper import GridConfig
from slam_nodes.pipelines.offline import MapResult
from slam_nodes.pipelines.redrawing import redrawn
from slam_nodes.pipelines.table import PIPELINES
from slam_nodes.runs.result_files import TRAJECTORY, Origin, publish_map
from slam_nodes.settings import Values, refuse_unknown


def finish_into(out: Path, source: Path, values: Values) -> tuple[MapResult, Path]:
    """The result and its folder. A graph that lies in a run's folder brings that run's path."""
    saved = read_graph(source)
    pipeline = "slam2d" if saved.space is PLANAR else "slam3d"
    refuse_unknown(values, PIPELINES[pipeline].offline_class().configs)
    if values.get("plan") or values.get("map_file_name"):
        raise InputError(f"{source} is only drawn; to add a plan or a graph, give a recording.")
    files = result_files(source.parent)
    report = read_record(source.parent / REPORT) if source.name in files else {}
    trajectory = path_beside(source)

    earlier = report.get("settings")
    earlier = earlier if isinstance(earlier, dict) else {}
    configs = (GridConfig,) if saved.space is PLANAR else CloudMapper.configs
    picked = [config.pick({**earlier, **values}) for config in configs]
    drawing = {name: value for config in picked for name, value in asdict(config).items()}
    origin = Origin(source, pipeline, settings={**earlier, **drawing})
    with result_folder(out) as folder:
        folder.require_room_for(usual_files(pipeline))
        result = redrawn(saved, drawing, trajectory)
        if not result.has_walls:
            raise InputError(f"{source} holds no walls; give another graph.")
        # What was found of the robot cannot be found again without the recording.
        codes = {finding.code for finding in result.findings}
        findings = [one for one in _findings_in(report) if one.code not in codes] + result.findings
        warnings = [str(finding) for finding in findings]
        if idle := sorted(set(values) - set(drawing)):
            warnings.append(f"A graph is only drawn, so these were not used: {', '.join(idle)}.")
        if not report or "unfinished" in report:
            warnings.append("Without the recording, the path was not compared with the odometry.")
        result = replace(result, findings=findings, warnings=warnings)
        return publish_map(folder, result, origin), folder.path


def path_beside(graph: Path) -> Trajectory | None:
    """That of the run which has written the graph, if the graph is still in its folder."""
    files = result_files(graph.parent)
    if graph.name not in files or TRAJECTORY not in files:
        return None
    path = graph.parent / TRAJECTORY
    # A run in which no scan was placed has written only the header.
    return read_trajectory(path) if path.stat().st_size > len(HEADER) else None


def _findings_in(report: dict[str, Any]) -> list[Finding]:
    try:
        findings = [
            Finding(
                code=str(entry["code"]),
                message=str(entry["message"]),
                remedy=str(entry["remedy"]),
                verdict=str(entry["verdict"]),
                corrected=bool(entry["corrected"]),
                stamps=tuple(map(float, entry["stamps"])),
                places=tuple((float(x), float(y)) for x, y in entry["places"]),
            )
            for entry in report.get("findings", [])
        ]
        if any(finding.verdict not in (GOOD, DOUBTFUL, BAD) for finding in findings):
            raise ValueError
    except (KeyError, TypeError, ValueError):
        raise InputError(f"The {REPORT} beside the graph is damaged; move it away.") from None
    return findings
