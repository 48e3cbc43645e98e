"""Corridors whose walls are smooth to a lidar, and hung with doors and posters for a camera."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from slam_nodes.arrays import Floats, Ints
from slam_nodes.simulation.buildings import Building, box, corridor, polyline
from slam_nodes.simulation.camera_renderer import Panel

TEXELS = 100  # texture pixels a metre
WALL_HEIGHT = 2.5  # m, of every wall
LASER_HEIGHT = 0.3  # m, of the scan's plane above the floor
PAINT = 165  # grey level of a bare wall

Decor = Callable[[int, np.random.Generator], Ints]  # a wall's texture, from its length in texels


@dataclass(frozen=True)
class Interior:
    """A building as the lidar and the camera each see it."""

    building: Building  # what the lidar sees
    panels: list[Panel]  # what the camera sees


def blank(length: int, _random: np.random.Generator) -> Ints:
    """Paint and a skirting board."""
    wall = np.full((round(WALL_HEIGHT * TEXELS), length), float(PAINT))
    wall[-8:] = 70
    return wall


def lived_in(length: int, random: np.random.Generator) -> Ints:
    """Posters and signs that all differ, scuffs, and doors that are all the same."""
    wall = blank(length, random)
    wall += 15 * ndimage.gaussian_filter(random.normal(size=wall.shape), 2)
    for _ in range(3 * length // TEXELS):
        mark = np.full(random.integers(2, 9, 2), PAINT - random.uniform(15, 70))
        _hang(wall, mark, random.integers(length), random.integers(60, 235))
    left = int(random.integers(100))
    while left < length:
        height, width = random.integers(25, 90, 2)
        picture = poster(height, width, random)
        _hang(wall, picture, left, random.integers(60, 130))
        left += int(width + random.integers(40, 220))
    door_pitch = 6.0  # m from one door to the next
    for left in range(random.integers(300), length, round(door_pitch * TEXELS)):
        _hang(wall, _door(), left, 45)
    return wall


def poster(height: int, width: int, random: np.random.Generator) -> Ints:
    sheet = np.full((height, width), random.uniform(190, 240))
    for _ in range(height * width // 130):
        patch = np.full(random.integers(3, 16, 2), random.uniform(20, 230))
        _hang(sheet, patch, random.integers(width), random.integers(height))
    return sheet


def _door() -> Ints:
    door = np.full((205, 95), 60.0)
    door[5:, 5:-5] = 120
    door[100:104, 72:86] = 225
    door[170:200, 12:-12] = 180
    door[35:60, 30:65] = poster(25, 35, np.random.default_rng(1))
    return door


def _hang(wall: Ints, picture: Ints, left: Any, top: Any) -> None:
    place = wall[top : top + picture.shape[0], left : left + picture.shape[1]]
    place[:] = picture[: place.shape[0], : place.shape[1]]


def furnished(building: Building, seed: int = 0, decor: Decor = lived_in) -> Interior:
    """With a speckled floor, whose features a camera must not take for the wall's."""
    random = np.random.default_rng([seed, 2])
    panels = []
    for start, end in building.walls:
        texture = decor(math.ceil(math.dist(start, end) * TEXELS), random)
        edges = np.array([*(end - start), 0]), np.array([0, 0, -WALL_HEIGHT])
        panels.append(Panel(np.array([*start, WALL_HEIGHT]), *edges, texture))
    low = building.walls.min(axis=(0, 1))
    x, y = np.ptp(building.walls, axis=(0, 1))
    tiles = random.uniform(60, 130, (math.ceil(y / 0.15), math.ceil(x / 0.15)))
    panels.append(Panel(np.array([*low, 0]), np.array([x, 0, 0]), np.array([0, y, 0]), tiles))
    return Interior(building, panels)


def straight(seed: int = 0, decor: Decor = lived_in, length: float = 36.0) -> Interior:
    return furnished(corridor(length, 2.0), seed, decor)


def moving_board(
    start: tuple[float, float],
    across: tuple[float, float],
    velocity: tuple[float, float],
    lowest: float = 0.1,
    seed: int = 0,
) -> Panel:
    """An upright board, richer in features than any wall, such as the side of a cart [m, m/s].

    The lidar sees it unless its `lowest` edge is above the scan.
    """
    top = 1.6  # m
    size = round((top - lowest) * TEXELS), round(math.hypot(*across) * TEXELS)
    texture = poster(*size, np.random.default_rng([seed, 7]))
    edges = np.array([*across, 0]), np.array([0, 0, lowest - top])
    return Panel(np.array([*start, top]), *edges, texture, (*velocity, 0.0))


def _ell(length: float) -> Building:
    """2 m wide: `length` to the east, then 9 m to the north. The first wall is the southern one."""
    corners = (0, -1), (length, -1), (length, 8), (length - 2, 8), (length - 2, 1), (0, 1), (0, -1)
    return Building(polyline(*corners), np.array([(1, 0), (length - 1, 0), (length - 1, 7.0)]))


def ell(seed: int = 0) -> Interior:
    return furnished(_ell(16.0), seed)


def ell_with_glass(seed: int = 0) -> Interior:
    """9 m of one side are panes between thin posts. Both sensors see through, into a hall."""
    plain = _ell(18.0)
    hall = polyline(
        (0, -1), (4.5, -1), (1, -1.5), (1, -6), (17, -6), (17, -1.5), (13.5, -1), (18, -1)
    )
    posts = [polyline((x, -1), (x + 0.05, -1)) for x in (7.5, 10.5)]
    return furnished(Building(np.concatenate([plain.walls[1:], hall, *posts]), plain.route), seed)


def ell_with_leaning_boards(seed: int = 0) -> Interior:
    """Two boards, richer in features than any wall, lean 15° against the long leg's walls."""
    interior = ell(seed)
    random = np.random.default_rng([seed, 3])
    walls = [interior.building.walls]
    height = 1.7
    foot = 0.45
    for x, side in ((5.0, 1), (11.0, -1)):
        edges = np.array([1.5, 0, 0]), np.array([0, -side * foot, -height])
        interior.panels.append(Panel(np.array([x, side, height]), *edges, poster(175, 150, random)))
        y = side * (1 - foot * (1 - LASER_HEIGHT / height))
        walls.append(polyline((x, y), (x + 1.5, y)))
    return Interior(Building(np.concatenate(walls), interior.building.route), interior.panels)


def circuit(seed: int = 0, decor: Decor = lived_in, length: float = 14.0) -> Interior:
    """A corridor round a block, driven once and then along its first side again."""
    walls = np.concatenate([box(-1, -1, length + 1, 5), box(1, 1, length - 1, 3)])
    route: Floats = np.array([(0, 0), (length, 0), (length, 4), (0, 4), (0, 0), (length - 2, 0.1)])
    return furnished(Building(walls, route), seed, decor)


# The four places in which Oh et al. tested, each made from a seed.
PAPER_SETTINGS: dict[str, Callable[[int], Interior]] = {
    "36 × 2 m corridor": straight,
    "L": ell,
    "L with glass": ell_with_glass,
    "L with leaning boards": ell_with_leaning_boards,
}
