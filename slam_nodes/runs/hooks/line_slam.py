"""The files that line_slam adds to a run, and its demo."""

from pathlib import Path

from slam_nodes.evaluation.line_metrics import match_lines
from slam_nodes.evaluation.line_pictures import write_lines, write_matching
from slam_nodes.io.line_map_file import write_line_map
from slam_nodes.pipelines.line_slam import LineMapResult
from slam_nodes.runs.run import map_and_report
from slam_nodes.runs.simulated import print_error, recorded
from slam_nodes.simulation.streets import slow_lidar_drive, true_lines

DEMO_RESOLUTION = 0.2  # m, fit for streets
DEMO_MAX_DISTANCE = 3.0  # m


def write(out: Path, result: LineMapResult) -> None:
    write_line_map(out / "lines.json", result.lines, result.frames["map"])
    write_lines(out / "lines.png", result.lines, result.grid)


def simulate(out: Path, bag: Path | None) -> None:
    print("Driving through streets, with a lidar that takes 5 s a turn.")
    drive = slow_lidar_drive()
    with recorded(drive, drive.truth, out, bag) as source:
        result = map_and_report(source, "line_slam", {"resolution": DEMO_RESOLUTION}, out)
    assert isinstance(result, LineMapResult)
    truth = true_lines(drive)
    matching = match_lines(result.lines, truth, DEMO_MAX_DISTANCE)
    write_line_map(out / "truth.json", truth, "map")
    write_matching(out / "matching.png", matching)
    print(f"Found {len(matching.pairs)} of {len(truth)} walls; see {out / 'matching.png'}")
    print_error(result.trajectory, drive)
