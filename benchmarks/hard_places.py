"""slam2d among identical racks, with a cheap lidar and no odometry, and in a cluttered room."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from benchmarks.measuring import DATA, Row, section
from slam_nodes.backend.saved_graph import SavedGraph
from slam_nodes.evaluation.metrics import absolute_errors, rms
from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.pipelines.offline import MapResult
from slam_nodes.pipelines.slam2d import Slam2d
from slam_nodes.sensors.readings import Reading, Scan
from slam_nodes.simulation.racks import racks
from slam_nodes.simulation.robot import Drive, Lidar, Simulation

RACK_RUNS = 30
RACK_LIMIT = 0.10  # m RMSE from truth that a run among racks must reach
MINES_DELAY = 0.16  # s by which the scans of the mines bags are stamped late


def _mapped(
    readings: Iterable[Reading], saved: SavedGraph | None = None, **settings: object
) -> MapResult:
    pipeline = Slam2d(settings, saved)
    for reading in readings:
        pipeline.process(reading)
    return pipeline.finish()


def _recorded(path: str, delay: float = 0.0) -> list[Reading]:
    """The readings of a recording, with the scans' `delay` [s] taken out."""
    return [
        replace(reading, stamp=reading.stamp - delay) if isinstance(reading, Scan) else reading
        for _, reading in open_recording(DATA / path, RecordingConfig())
    ]


def _apart(one: MapResult, other: MapResult) -> float:
    """RMSE [m] between two results for the same scans, after alignment."""
    same_stamps = replace(one.trajectory, stamps=other.trajectory.stamps)
    return rms(absolute_errors(same_stamps, other.trajectory, True).metres)


def rack_drive(seed: int) -> Simulation:
    random = np.random.default_rng(seed)
    building = racks(pitch=random.uniform(1.5, 3.6), row_pitch=random.uniform(3.2, 5.0))
    lidar = Lidar(beams=450, max_range=random.uniform(6.0, 20.0), noise=0.015)
    drive = Drive(speed=random.uniform(0.8, 2.0), scale_error=0.02, heading_bias=0.005)
    return Simulation(building, lidar, drive, seed)


def _rack_rows() -> list[Row]:
    errors: dict[str, list[float]] = {"6 to 10 m": [], "10 to 20 m": []}
    for drive in map(rack_drive, range(RACK_RUNS)):
        result = _mapped(reading for _, reading in drive)
        group = "6 to 10 m" if drive.lidar.max_range < 10 else "10 to 20 m"
        errors[group].append(rms(absolute_errors(result.trajectory, drive.truth, True).metres))
    return [
        (group, len(found), sum(one <= RACK_LIMIT for one in found), np.median(found), max(found))
        for group, found in errors.items()
    ]


def _beam_rows() -> list[Row]:
    rows: list[Row] = []
    for path in ("field/mte544.bag", "field/tb4.bag", "bags/turtlebot3", "bags/neato.bag"):
        readings = _recorded(path)
        results = _mapped(readings), _mapped(readings, use_odometry=False)
        orders = [
            "reversed" if any("reverse order" in text for text in one.warnings) else "as listed"
            for one in results
        ]
        rows.append((path.partition("/")[2], *orders, _apart(*results)))
    return rows


def _clutter_rows() -> list[Row]:
    rows: list[Row] = []
    for name, delay in (("as recorded", 0.0), (f"{MINES_DELAY} s earlier", MINES_DELAY)):
        drives = [_recorded(f"field/{bag}.bag", delay) for bag in ("mines1", "mines3")]
        alone = [_mapped(drive) for drive in drives]
        errors = [
            _apart(own, _mapped(drive, other.graph, mode="localization"))
            for drive, own, other in zip(drives, alone, alone[::-1], strict=True)
        ]
        rows.append((name, *errors, ", ".join(str(one.counts["loop_closures"]) for one in alone)))
    return rows


def report() -> str:
    sections = [
        section(
            "Identical racks",
            "Simulated drives among uprights 1.5 to 3.6 m apart, in rows 3.2 to 5 m apart, at 0.8\n"
            "to 2 m/s. Errors are RMSE from truth in metres.",
            f"lidar's range | runs | within {RACK_LIMIT:.2f} m | median | worst",
            _rack_rows(),
        ),
        section(
            "The beam order without odometry",
            "Each recording is mapped with its odometry, and with `use_odometry=false`.",
            "recording | order with odometry | order without | RMSE between the paths, m",
            _beam_rows(),
        ),
        section(
            "A cluttered room and a 5.6 m lidar",
            "RMSE in metres between a drive mapped alone and the same drive localised in the\n"
            "other's graph. The scans of both bags are stamped late against the odometry.",
            "scans' stamps | mines1 | mines3 | loop closures",
            _clutter_rows(),
        ),
    ]
    return "\n\n".join(sections)


if __name__ == "__main__":
    print(report())
