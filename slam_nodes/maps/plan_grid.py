"""A floor plan as an occupancy grid, alone or under what the robot has seen."""

import numpy as np
from scipy import ndimage

from slam_nodes.arrays import Bools, Floats, Ints
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.occupancy import FREE, OCCUPIED, UNKNOWN, GridMap, require_cells


def plan_grid(plan: FloorPlan, resolution: float) -> GridMap:
    """Wall faces are occupied and rooms free; the outdoors and the walls' insides are unknown."""
    import cv2

    first = np.floor(plan.nodes.min(axis=0) / resolution) - 1
    cells = _blank(np.floor(plan.nodes.max(axis=0) / resolution) + 2 - first, resolution)
    cells[_is_indoors(plan, first * resolution, cells.shape, resolution)] = FREE
    fraction_bits = 4  # OpenCV takes positions within a pixel as fixed-point numbers
    pixels = np.rint((plan.nodes / resolution - first - 0.5) * 2**fraction_bits).astype(np.int32)
    ends = np.flatnonzero(plan.following != np.arange(len(pixels)) + 1)
    outlines = np.split(pixels, ends[:-1] + 1)
    cv2.fillPoly(cells, outlines, (UNKNOWN,), shift=fraction_bits)
    # Joined edge to edge, or a planner could slip between two cells of a slanted wall.
    cv2.polylines(cells, outlines, True, (OCCUPIED,), 1, cv2.LINE_4, fraction_bits)
    x, y = (first * resolution).tolist()
    return GridMap(cells, resolution, (x, y))


def merged(plan: GridMap, sensed: GridMap) -> GridMap:
    """What was sensed, and the plan where nothing was. Both grids lie on one lattice."""
    corners = np.rint(np.array([plan.origin, sensed.origin]) / sensed.resolution).astype(int)
    first = corners.min(axis=0)
    last = (corners + np.array([plan.cells.shape[::-1], sensed.cells.shape[::-1]])).max(axis=0)
    cells = _blank(last - first, sensed.resolution)
    for grid, (column, row) in zip((plan, sensed), corners - first, strict=True):
        window = cells[row : row + grid.cells.shape[0], column : column + grid.cells.shape[1]]
        np.copyto(window, grid.cells, where=grid.cells != UNKNOWN)
    x, y = (first * sensed.resolution).tolist()
    return GridMap(cells, sensed.resolution, (x, y))


def _blank(size: Floats, resolution: float) -> Ints:
    require_cells(float(size[0]), float(size[1]), resolution)
    return np.full(size[::-1].astype(int), UNKNOWN, np.int8)


def _is_indoors(plan: FloorPlan, origin: Floats, shape: tuple[int, ...], cell: float) -> Bools:
    """Where a disc that is too wide for any entrance cannot roll from outside."""
    widest_entrance = 5.0  # m; through a wider gap the outdoors reaches in
    coarse_cell = 0.25  # m, of the grid on which the disc rolls
    radius = widest_entrance / 2 / coarse_cell
    margin = int(radius) + 3
    rows, columns = (((np.arange(size) + 0.5) * cell / coarse_cell).astype(int) for size in shape)
    is_open = np.ones((rows[-1] + 2 * margin, columns[-1] + 2 * margin), bool)
    walls = ((plan.sample(coarse_cell)[0][:, :2] - origin) / coarse_cell).astype(int) + margin
    is_open[walls[:, 1], walls[:, 0]] = False
    labels, _ = ndimage.label(ndimage.distance_transform_edt(is_open) > radius)
    is_indoors = ndimage.distance_transform_edt(labels != labels[0, 0]) > radius
    return is_indoors[rows + margin][:, columns + margin]
