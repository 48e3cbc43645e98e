"""slam2d offline, over a long time and over a large area, in simulation."""

import resource
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.measuring import table
from slam_nodes.evaluation.metrics import absolute_errors, rms
from slam_nodes.pipelines.slam2d import Slam2d
from slam_nodes.sensors.readings import Scan
from slam_nodes.simulation.buildings import Building, box, cluttered, office
from slam_nodes.simulation.robot import START_TIME, Lidar, Simulation

LIDAR = Lidar(rate=5, beams=240)
HOURS = 8
LAPS_AN_HOUR = 28


def _resident_megabytes() -> float:
    with open("/proc/self/statm") as statm:  # noqa: PTH123
        return int(statm.read().split()[1]) * resource.getpagesize() / 2**20


def _hours(simulation: Simulation, pipeline: Slam2d) -> Iterator[tuple[float, float]]:
    """After each hour: CPU milliseconds a scan, and megabytes."""
    spent, scans, hour = 0.0, 0, 1
    for arrival, reading in simulation:
        start = time.process_time()
        pipeline.process(reading)
        spent, scans = spent + time.process_time() - start, scans + isinstance(reading, Scan)
        if arrival > START_TIME + 3600 * hour:
            yield 1000 * spent / scans, _resident_megabytes()
            spent, scans, hour = 0.0, 0, hour + 1
        if hour > HOURS:
            return


def _blocks(columns: int, rows: int) -> Simulation:
    """Corridors round blocks of 20 × 10 m, driven row by row and then back along the side."""
    walls = [box(-1.5, -1.5, 20 * columns + 1.5, 10 * rows + 1.5)]
    walls += [
        box(20 * i + 1.5, 10 * j + 1.5, 20 * i + 18.5, 10 * j + 8.5)
        for i in range(columns)
        for j in range(rows)
    ]
    ends = (0, 20 * columns)
    route = [(x, 10 * j) for j in range(rows + 1) for x in ends[:: -1 if j % 2 else 1]]
    building = Building(np.concatenate(walls), np.array([*route, (route[-1][0], 0)], float))
    return Simulation(cluttered(building, 8 * columns * rows, 0, reach=1.5), LIDAR)


def _mapped(simulation: Simulation) -> tuple[int, float, float]:
    readings, pipeline = list(simulation), Slam2d({})
    start = time.process_time()
    for _, reading in readings:
        pipeline.process(reading)
    path = pipeline.finish().trajectory
    spent = time.process_time() - start
    return len(path.stamps), spent, rms(absolute_errors(path, simulation.truth).metres)


def report() -> str:
    _mapped(_blocks(1, 2))  # loads the compiled code
    building = office()
    laps = np.tile(building.route[:-2], (HOURS * LAPS_AN_HOUR + 10, 1))
    simulation, pipeline = Simulation(Building(building.walls, laps), LIDAR), Slam2d({})
    hours = list(_hours(simulation, pipeline))
    result = pipeline.finish()
    error = rms(absolute_errors(result.trajectory, simulation.truth).metres)
    rows = [(k + 1, f"{hours[k][0]:.2f}", f"{hours[k][1]:.0f}") for k in (0, 1, HOURS - 1)]
    small, large = _mapped(_blocks(2, 2)), _mapped(_blocks(5, 8))
    area_rows = [
        (area, scans, f"{cpu:.1f}", f"{rmse:.3f}")
        for area, (scans, cpu, rmse) in (("40 × 20 m", small), ("100 × 80 m", large))
    ]
    return f"""### Long runs

Eight simulated hours in the demo's office, at 5 Hz. Memory is the process's, simulator included, at
the end of that hour. The graph ends with {result.counts["graph_nodes"]} nodes for {result.counts["keyframes"]} keyframes, and the path is
{error:.3f} m RMSE from truth.

{table(("hour", "CPU ms a scan", "MB"), rows)}

Ten times the area costs {large[1] / small[1]:.1f} times the time.

{table(("building", "scans", "CPU s", "RMSE, m"), area_rows)}
"""


if __name__ == "__main__":
    print(report())
