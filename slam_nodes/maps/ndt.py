"""NDT occupancy maps: a Gaussian for each cell that holds a surface, and the space seen free."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from slam_nodes.arrays import Bools, Floats, Ints
from slam_nodes.geometry import se2
from slam_nodes.maps.occupancy import FREE, OCCUPIED, UNKNOWN, GridMap, OccupancyGrid
from slam_nodes.maps.sweep_surfels import surfels_of
from slam_nodes.sensors.sweep import Sweep


@dataclass(frozen=True, eq=False)
class NdtCells:
    """The Gaussians of the cells that hold a surface."""

    means: Floats  # (N, 2) m
    covariances: Floats  # (N, 2, 2) m²
    normals: Floats  # (N, 2) towards where the cell was seen from
    is_flat: Bools  # (N,)

    @cached_property
    def tree(self) -> cKDTree:
        return cKDTree(self.means)

    @property
    def surfels(self) -> Floats:
        return np.hstack([self.means, self.normals])

    @property
    def faces(self) -> Floats:
        """The surfels of the flat cells."""
        return self.surfels[self.is_flat]


@dataclass(frozen=True, eq=False)
class NdtMap:
    """A submap: its Gaussians, and the space that its beams crossed."""

    cells: NdtCells
    space: GridMap
    points: Floats  # (M, 2) m, that the cells were made of

    def is_free(self, points: Floats) -> Bools:
        """Whether beams have crossed the points (..., 2)."""
        return grid_values(self.space, self.space.cells, points, UNKNOWN) == FREE


CELL = 0.3  # m, side of an NDT cell
FLAT = 0.93  # a cell is flat if the mean of its unit normals is longer than this


def ndt_cells(surfels: Floats) -> NdtCells:
    """The cells of surfels (N, 4), whose normals orient even a cell with too few for a shape."""
    index = np.floor(surfels[:, :2] / CELL).astype(np.int64)
    _, owners, counts = np.unique(
        index[:, 0] * 2**32 + index[:, 1], return_inverse=True, return_counts=True
    )

    def mean(values: Floats) -> Floats:
        sums = np.zeros((len(counts), values.shape[1]))
        np.add.at(sums, owners, values)
        return sums / counts[:, None]

    means = mean(surfels[:, :2])
    normals = mean(surfels[:, 2:])
    offsets = surfels[:, :2] - means[owners]
    covariances = mean((offsets[:, :, None] * offsets[:, None]).reshape(-1, 4)).reshape(-1, 2, 2)
    agreement = np.hypot(*normals.T)
    return NdtCells(means, covariances, normals / (agreement[:, None] + 1e-12), agreement > FLAT)


def ndt_map(sweeps: Sequence[Sweep], poses: Floats) -> NdtMap:
    """The map of sweeps at poses (K, 3). What other beams passed through is left out."""
    space_cell = 0.1  # m, side of a cell of the grid that tells free space
    occupancy = OccupancyGrid(space_cell)
    occupancy.draw(sweeps, poses)
    space = occupancy.render()
    pairs = zip(sweeps, poses, strict=True)
    # A lone hit would make a flat cell of its own, which counts as much as a wall's many hits.
    surfels = np.concatenate(
        [placed(surfels_of(sweep, tell_lone_hits=False), pose) for sweep, pose in pairs]
    )
    lasting = ndimage.maximum_filter(space.cells, 3) == OCCUPIED
    surfels = surfels[grid_values(space, lasting, surfels[:, :2], False)]
    return NdtMap(ndt_cells(surfels), space, surfels[:, :2])


def placed(surfels: Floats, pose: Floats) -> Floats:
    """Surfels (N, 4) carried out of the pose's frame."""
    return np.hstack([se2.apply(pose, surfels[:, :2]), se2.rotate(pose[2], surfels[:, 2:])])


def grid_values(grid: GridMap, values: Ints, points: Floats, outside: int) -> Ints:
    """Of `values`, which are laid out like the grid's cells, those at the points (..., 2)."""
    index = np.floor((points - grid.origin) / grid.resolution).astype(int)
    inside = np.clip(index, 0, np.array(values.shape[::-1]) - 1)
    return np.where((index == inside).all(axis=-1), values[inside[..., 1], inside[..., 0]], outside)
