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

BLOCK = 60.0  # m between the middles of two streets
HALF_STREET = 8.0  # m, to the houses that stand farthest forward
HOUSES = 3  # along a block's side
CLUTTER = 0.3  # false returns a beam
MISSED = 0.1  # share of the true returns
SURVEY_RAYS = 20_000
SHORTEST_TRUE_LINE = 1.0  # m


def streets(seed: int = 0, columns: int = 2, rows: int = 1) -> Building:
    """Blocks of detached houses, with a route once round the inner blocks and a little more."""
    random, houses = np.random.default_rng([seed, 2]), []
    lots = list(pairwise(np.linspace(HALF_STREET, BLOCK - HALF_STREET, HOUSES + 1)))
    for block in product(range(-1, columns + 1), range(-1, rows + 1)):
        for (left, right), (bottom, top) in product(lots, lots):
            centre = BLOCK * np.array(block) + [(left + right) / 2, (bottom + top) / 2]
            centre += random.uniform(-1, 1, 2)
            half = (right - left) / 2 - random.uniform(1.2, 3, 2)
            corners = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1), (-1, -1)]) * half
            corners = corners.view(complex) * np.exp(1j * random.normal(0, 0.06))
            houses.append(polyline(*(centre + corners.view(float))))
    x, y = columns * BLOCK, rows * BLOCK
    route = [(BLOCK / 3, 0), (x, 0), (x, y), (0, y), (0, 0), (BLOCK, 0)]
    return Building(np.concatenate(houses), np.array(route, float))


def slow_lidar_drive(seed: int = 0, town: Building | None = None) -> Simulation:
    """The experiment of Vivet et al.: 75 beams a second, a turn in five seconds, up to 3 m/s."""
    lidar = Lidar(beams=375, rate=0.2, max_range=30.0, mount=(1.0, 0.0, 0.0))
    return Simulation(town or streets(seed), lidar, _car(3.0, 0.6), seed)


class RadarDrive(Simulation):
    """Their goal: a turn a second at 10 m/s. Beams have false returns, and miss true ones."""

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
    rays = drive.pose_at(np.linspace(0, duration, SURVEY_RAYS))
    rays[:, 2] = np.arange(SURVEY_RAYS)  # a radian apart, so in all directions
    ranges = cast_rays(rays, walls.segments, drive.lidar.max_range)
    rays, ranges = rays[np.isfinite(ranges)], ranges[np.isfinite(ranges)]
    points, seen = se2.apply(rays, np.column_stack([ranges, 0 * ranges])), []
    for wall, direction in zip(walls.segments, walls.directions, strict=True):
        along = (points[distance_to_segments(points, wall[None]) < 1e-6] - wall[0]) @ direction
        if len(along) and np.ptp(along) >= SHORTEST_TRUE_LINE:
            seen.append(wall[0] + np.outer([along.min(), along.max()], direction))
    return LineMap.exact(np.array(seen))


def _car(speed: float, turn_rate: float) -> Drive:
    return Drive(speed, turn_rate, 0.02, 0.002, travel_noise=0.02, turn_noise=0.014)


def _cluttered(scan: Scan, random: np.random.Generator) -> Scan:
    beams = len(scan.ranges)
    false = random.uniform(1.0, scan.range_max, (beams, 2))
    false[random.random((beams, 2)) > CLUTTER / 2] = np.inf
    true = np.where(random.random(beams) < MISSED, np.inf, scan.ranges)
    echoes = np.sort(np.column_stack([true, false]), axis=1)
    later = np.where(np.isfinite(echoes[:, 1:]), echoes[:, 1:], np.nan)
    return replace(scan, ranges=echoes[:, 0].copy(), later_echoes=later)
