"""Floor plans made of wall segments, each with a route through it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from slam_nodes.arrays import Floats

Point = tuple[float, float]


@dataclass(frozen=True)
class Building:
    """A simulated world in 2D: its walls, and the way that the robot takes."""

    walls: Floats  # (N, 2, 2) m, the two ends of each segment
    route: Floats  # (K, 2) m, waypoints


def polyline(*corners: Point) -> Floats:
    points = np.array(corners, dtype=float)
    return np.stack([points[:-1], points[1:]], axis=1)


def box(left: float, bottom: float, right: float, top: float) -> Floats:
    return polyline((left, bottom), (right, bottom), (right, top), (left, top), (left, bottom))


def polygon(centre: Point, radius: float, sides: int, turn: float = 0.0) -> Floats:
    angles = turn + np.linspace(0, 2 * np.pi, sides + 1)
    return polyline(*(centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])))


def distance_to_segments(points: Floats, segments: Floats) -> Floats:
    """From each point (N, 2) to the nearest of the segments (K, 2, 2)."""
    offset = points[:, None] - segments[:, 0]
    along = segments[:, 1] - segments[:, 0]
    share = np.clip((offset * along).sum(axis=2) / (along**2).sum(axis=1), 0, 1)
    return np.linalg.norm(offset - share[..., None] * along, axis=2).min(axis=1)


def cluttered(building: Building, count: int, seed: int, reach: float = 4.0) -> Building:
    """With bins and boxes at random angles, within `reach` [m] of the route but clear of it."""
    random = np.random.default_rng(seed)
    low = building.walls.min(axis=(0, 1))
    high = building.walls.max(axis=(0, 1))
    spots = random.uniform(low, high, (100 * count, 2))
    from_route = distance_to_segments(spots, polyline(*building.route))
    is_free = distance_to_segments(spots, building.walls) > 0.35
    things = [
        polygon(
            spot, random.uniform(0.1, 0.3), int(random.choice([4, 12])), random.uniform(0, np.pi)
        )
        for spot in spots[is_free & (from_route > 0.7) & (from_route < reach)][:count]
    ]
    return Building(np.concatenate([building.walls, *things]), building.route)


def office(seed: int = 0) -> Building:
    """26 × 18 m: a corridor round a core, with rooms to its north and south."""
    walls = [box(0, 0, 26, 18), box(3, 7, 23, 11)]
    for near, far, dividers in ((4.2, 0, (0, 5, 11, 19, 26)), (13.8, 18, (0, 7, 13, 20, 26))):
        for left, right in pairwise(dividers):
            door = (left + right) / 2
            walls.append(box(left, near - 0.06, door - 0.6, near + 0.06))
            walls.append(box(door + 0.6, near - 0.06, right, near + 0.06))
            if left:
                walls.append(box(left - 0.06, near, left + 0.06, far))
    route = [(1.5, 5.6), (8, 5.6), (8, 2), (8, 5.6), (15, 5.6), (15, 2), (15, 5.6), (24.5, 5.6)]
    route += [(24.5, 12.4), (16.5, 12.4), (16.5, 16), (16.5, 12.4), (3.5, 12.4), (3.5, 16)]
    route += [(3.5, 12.4), (1.5, 12.4), (1.5, 5.6), (10, 5.6)]
    return cluttered(Building(np.concatenate(walls), np.array(route)), 30, seed)


def corridor(length: float = 60.0, width: float = 2.0) -> Building:
    """Straight and smooth."""
    route = np.array([(1.0, 0.0), (length - 1, 0.0)])
    return Building(box(0, -width / 2, length, width / 2), route)


def aisles(count: int = 6, length: float = 20.0, pitch: float = 3.0) -> Building:
    """Identical shelves with identical posts, driven up and down and then back to the start."""
    walls = [box(-3, -pitch / 2, length + 3, (count - 0.5) * pitch)]
    for y in (np.arange(count - 1) + 0.5) * pitch:
        walls.append(box(0, y - 0.4, length, y + 0.4))
        walls += [box(x, y - 0.55, x + 0.2, y + 0.55) for x in np.arange(1, length, 3.0)]
    ends = (-1.5, length + 1.5)
    route = [(x, row * pitch) for row in range(count) for x in ends[:: -1 if row % 2 else 1]]
    route += [(route[-1][0], 0.0), (length / 2, 0.0)]
    return Building(np.concatenate(walls), np.array(route))


def ring(length: float = 130.0, width: float = 50.0, seed: int = 0) -> Building:
    """One corridor round a block, driven a little more than once."""
    walls = np.concatenate([box(-2, -2, length + 2, width + 2), box(2, 2, length - 2, width - 2)])
    route = [(0, 0), (length, 0), (length, width), (0, width), (0, 0), (25, 0)]
    return cluttered(Building(walls, np.array(route, float)), int(length + width) // 2, seed, 2.0)


def rotunda(radius: float = 8.0) -> Building:
    """A round corridor: a building with no directions."""
    walls = [polygon((0, 0), radius + side, 180) for side in (-1.5, 1.5)]
    return Building(np.concatenate(walls), polygon((0, 0), radius, 36)[:, 0])
