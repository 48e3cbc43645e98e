"""Streets, and the slow sensors that cars carry through them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from slam_nodes.geometry import se2
from slam_nodes.maps.line_map import LineMap
from slam_nodes.sensors.readings import Reading, Scan
from slam_nodes.simulation.buildings import Building, distance_to_segments, polyline
from slam_nodes.simulation.robot import Drive, Lidar, Simulation, cast_rays


def streets(seed: int = 0, columns: int = 2, rows: int = 1) -> Building:
    """Blocks of detached houses, with a route once round the inner blocks and a little more."""
    random = np.random.default_rng([seed, 2])
    houses = []
    block_size = 60.0  # m between the middles of two streets
    half_street = 8.0  # m, to the houses that stand farthest forward
    houses_a_side = 3  # of a block
    lots = list(pairwise(np.linspace(half_street, block_size - half_street, houses_a_side + 1)))
    for block in product(range(-1, columns + 1), range(-1, rows + 1)):
        for (left, right), (bottom, top) in product(lots, lots):
            centre = block_size * np.array(block) + [(left + right) / 2, (bottom + top) / 2]
            centre += random.uniform(-1, 1, 2)
            half = (right - left) / 2 - random.uniform(1.2, 3, 2)
            corners = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1), (-1, -1)]) * half
            corners = corners.view(complex) * np.exp(1j * random.normal(0, 0.06))
            houses.append(polyline(*(centre + corners.view(float))))
    x, y = columns * block_size, rows * block_size
    route = [(block_size / 3, 0), (x, 0), (x, y), (0, y), (0, 0), (block_size, 0)]
    return Building(np.concatenate(houses), np.array(route, float))


def slow_lidar_drive(seed: int = 0, town: Building | None = None) -> Simulation:
    """The experiment of Vivet et al.: 75 beams a second, a turn in five seconds, up to 3 m/s."""
    lidar = Lidar(beams=375, rate=0.2, max_range=30.0, mount=(1.0, 0.0, 0.0))
    return Simulation(town or streets(seed), lidar, _car(3.0, 0.6), seed)


class RadarDrive(Simulation):
    """The goal of Vivet et al.: a radar that turns once a second, on a car at 10 m/s.

    Its beams have false returns, and miss true ones.
    """

    def __init__(self, seed: int = 0, town: Building | None = None) -> None:
        radar = Lidar(beams=400, rate=1.0, max_range=30.0, noise=0.03, mount=(1.0, 0.0, 0.0))
        super().__init__(town or streets(seed), radar, _car(10.0, 1.0), seed)

    def __iter__(self) -> Iterator[tuple[float, Reading]]:
        random = np.random.default_rng([self._seed, 3])
        for arrival, reading in super().__iter__():
            yield arrival, _cluttered(reading, random) if isinstance(reading, Scan) else reading


def true_lines(drive: Simulation) -> LineMap:
    """Of each wall, the stretch that can be seen from the route."""
    walls = LineMap.exact(drive.building.walls)
    duration = np.ptp(drive.truth.stamps) + 1 / drive.lidar.rate
    ray_count = 20_000
    rays = drive.pose_at(np.linspace(0, duration, ray_count))
    rays[:, 2] = np.arange(ray_count)  # a radian apart, so in all directions
    ranges = cast_rays(rays, walls.segments, drive.lidar.max_range)
    rays = rays[np.isfinite(ranges)]
    ranges = ranges[np.isfinite(ranges)]
    points = se2.apply(rays, np.column_stack([ranges, 0 * ranges]))
    seen = []
    shortest = 1.0  # m; a wall of which less is seen is left out
    for wall, direction in zip(walls.segments, walls.directions, strict=True):
        along = (points[distance_to_segments(points, wall[None]) < 1e-6] - wall[0]) @ direction
        if len(along) and np.ptp(along) >= shortest:
            seen.append(wall[0] + np.outer([along.min(), along.max()], direction))
    return LineMap.exact(np.array(seen))


def _car(speed: float, turn_rate: float) -> Drive:
    return Drive(speed, turn_rate, 0.02, 0.002, travel_noise=0.02, turn_noise=0.014)


def _cluttered(scan: Scan, random: np.random.Generator) -> Scan:
    beams = len(scan.ranges)
    false = random.uniform(1.0, scan.range_max, (beams, 2))
    clutter = 0.3  # false returns a beam
    false[random.random((beams, 2)) > clutter / 2] = np.inf
    missed = 0.1  # share of the true returns
    true = np.where(random.random(beams) < missed, np.inf, scan.ranges)
    echoes = np.sort(np.column_stack([true, false]), axis=1)
    later = np.where(np.isfinite(echoes[:, 1:]), echoes[:, 1:], np.nan)
    return replace(scan, ranges=echoes[:, 0].copy(), later_echoes=later)
