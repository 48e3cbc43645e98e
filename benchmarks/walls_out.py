"""How well walls.dxf matches the true walls."""

import time

from benchmarks.measuring import section
from slam_nodes.evaluation.metrics import alignment
from slam_nodes.evaluation.plan_wall_errors import TOLERANCE, score_walls
from slam_nodes.geometry import se2, se3
from slam_nodes.mapping.wall_mapper import mapped_walls
from slam_nodes.pipelines.table import PIPELINES
from slam_nodes.simulation.buildings import office
from slam_nodes.simulation.drawn_plans import fixed_walls, true_hits
from slam_nodes.simulation.robot import Lidar, Simulation

RUNS = (("slam2d", 0, 0.01), ("slam2d", 1, 0.01), ("slam2d", 2, 0.03), ("line_slam", 0, 0.01))


def _row(name: str, seed: int, noise: float) -> tuple[object, ...]:
    simulation = Simulation(office(seed), Lidar(noise=noise), seed=seed)
    pipeline = PIPELINES[name].offline_class()({})
    for _, reading in simulation:
        pipeline.process(reading)
    result = pipeline.finish()
    mapped_walls(result.grid, result.drawn)  # loads the kernels
    started = time.process_time()
    segments = mapped_walls(result.grid, result.drawn)
    seconds = time.process_time() - started
    true_from_map = se3.to_se2(alignment(result.trajectory, simulation.truth))
    segments = se2.apply(true_from_map, segments.reshape(-1, 2)).reshape(-1, 2, 2)
    score = score_walls(segments, fixed_walls(simulation.building), true_hits(simulation))
    shares = (f"{share:.1%}" for share in (score.covered, score.on_walls))
    return name, seed, f"{noise:g}", *shares, f"{score.segments_per_wall:.2f}", f"{seconds:.2f}"


def report() -> str:
    return section(
        "Walls for CAD",
        "The simulated office, with the path aligned to the truth. Covered is the share of the seen "
        f"wall length that has a segment within {TOLERANCE} m; on walls, the share of the segments' "
        "length that is as near to a wall. Bins and boxes are not walls; each face of a wall is one, and "
        "counts as seen from 0.5 m on.",
        "pipeline | seed | range noise m | covered | on walls | segments for each seen wall | CPU s",
        [_row(*run) for run in RUNS],
    )


if __name__ == "__main__":
    print(report())
