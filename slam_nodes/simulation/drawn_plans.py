"""Floor plans of simulated buildings, with the mistakes that real ones have."""

from pathlib import Path

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.geometry import se2
from slam_nodes.io.files import atomic_write
from slam_nodes.simulation.buildings import Building, office
from slam_nodes.simulation.robot import Simulation, cast_rays

PIXEL = 0.02  # m, side of a pixel of a drawn plan
MARGIN = 1.0  # m of blank sheet round the building


def office_on_sheet(seed: int = 0) -> Building:
    """The office in the frame of its plan, whose origin is the sheet's corner."""
    building = office(seed)
    return Building(building.walls + MARGIN, building.route + MARGIN)


def fixed_walls(building: Building) -> Floats:
    """Without the furniture, which stands at odd angles."""
    return building.walls[(np.ptp(building.walls, axis=1) == 0).any(axis=1)]


def true_hits(simulation: Simulation) -> Floats:
    """(N, 2) m, where the beams of every fifth scan meet the building, without noise."""
    lidar = simulation.lidar
    angles = lidar.field_of_view * (np.arange(lidar.beams) / lidar.beams - 0.5)
    rays = se2.compose(simulation.truth.planar()[::5], np.array(lidar.mount)).repeat(len(angles), 0)
    rays[:, 2] += np.resize(angles, len(rays))
    ranges = cast_rays(rays, simulation.building.walls, lidar.max_range)
    rays, ranges = rays[np.isfinite(ranges)], ranges[np.isfinite(ranges), None]
    return rays[:, :2] + ranges * np.column_stack([np.cos(rays[:, 2]), np.sin(rays[:, 2])])


def misplaced(points: Floats) -> Floats:
    """Where the rough plan has these points (..., 2) of the office on its sheet."""
    x, y = points[..., 0] - MARGIN, points[..., 1] - MARGIN
    true_x = (0.0, 5.0, 11.0, 19.0, 26.0)  # m, the office's dividing walls
    drawn_x = (0.0, 5.5, 10.9, 19.7, 26.0)  # m, where a plan has them whose rooms are 10% off
    true_y = (0.0, 4.2, 13.8, 18.0)
    drawn_y = (0.0, 4.62, 14.22, 18.0)
    return np.stack([np.interp(x, true_x, drawn_x), np.interp(y, true_y, drawn_y)], -1) + MARGIN


MISSING_WALL = (11.0, 2.1)  # m, the middle of the wall that the rough plan lacks


def rough_walls(building: Building) -> Floats:
    """The office with rooms 10% off, and one wall missing."""
    walls = fixed_walls(building)
    is_missing = abs(walls - MARGIN - MISSING_WALL).max(axis=1) < (0.1, 2.2)
    return misplaced(walls[~is_missing.all(axis=1)])


def write_drawing(path: Path, walls: Floats) -> None:
    """A PNG of black hairlines on white, at PIXEL metres a pixel."""
    import cv2

    width, height = ((walls.max(axis=(0, 1)) + MARGIN) / PIXEL).astype(int)
    picture = np.full((height, width), 255, np.uint8)
    cv2.polylines(picture, list(np.floor(walls / PIXEL).astype(np.int32)), False, (0,))
    with atomic_write(path) as stream:
        stream.write(cv2.imencode(".png", picture[::-1])[1].tobytes())
