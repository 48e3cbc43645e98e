"""A warehouse whose pallets move every day. Its walls are the same after a half turn."""

from collections.abc import Iterator, Sequence

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.simulation.buildings import Building, Point, box

# 26 × 18 m, with an aisle round and between two blocks of shelves.
FIXED_WALLS = np.concatenate([box(0, 0, 26, 18), box(5.5, 6, 11, 12), box(15, 6, 20.5, 12)])
ROUND_TRIP = [(3, 3), (23, 3), (23, 15), (3, 15), (3, 3), (13, 3), (13, 15)]
WEST = [(3, 3), (13, 3), (13, 15), (3, 15), (3, 4)]
EAST = [(23, 3), (13, 3), (13, 15), (23, 15), (23, 4)]
# Along the outer walls, and along both sides of the blocks.
BAYS = np.array(
    [(x, y) for x in np.arange(2.2, 24.5, 1.6) for y in (0.8, 17.2)]
    + [(x + 1.6 * k, y) for x in (5.4, 15.2) for k in range(4) for y in (5.2, 12.8)]
)


def pallet_days(seed: int, moving: float, count: int = 28) -> Iterator[Ints]:
    """The bays that are taken, day after day. Each day, that share of the pallets moves."""
    random = np.random.default_rng([seed, 3])
    bays = random.permutation(len(BAYS))
    moved = round(moving * count)
    while True:
        yield bays[:count].copy()
        leaving = random.choice(count, moved, replace=False)
        free = count + random.choice(len(BAYS) - count, moved, replace=False)
        bays[leaving], bays[free] = bays[free], bays[leaving]


def pallet_walls(bays: Ints) -> Floats:
    sides = [box(x - 0.5, y - 0.4, x + 0.5, y + 0.4) for x, y in BAYS[bays]]
    return np.concatenate([np.empty((0, 2, 2)), *sides])


def warehouse(bays: Ints, route: Sequence[Point] = ROUND_TRIP) -> Building:
    return Building(np.concatenate([FIXED_WALLS, pallet_walls(bays)]), np.array(route, float))
