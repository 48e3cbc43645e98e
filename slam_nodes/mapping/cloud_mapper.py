"""The stage that makes a point map and a 2D grid of cloud keyframes."""

import numpy as np

from slam_nodes.arrays import Floats, at_most
from slam_nodes.features.floor_slice import floor_slice
from slam_nodes.geometry import se3, voxels
from slam_nodes.mapping.grid_mapper import DrawnSweeps, GridConfig, GridMapper, step_spread
from slam_nodes.maps.occupancy import GridMap
from slam_nodes.sensors.cloud_input import CloudConfig, CloudSweep
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.sensors.scan_input import ScanConfig
from slam_nodes.settings import Values


class CloudMapper:
    """Keeps the keyframes' clouds, and makes maps of them for whatever poses they have now."""

    configs = (ScanConfig, CloudConfig, GridConfig)

    def __init__(self, values: Values) -> None:
        self._band = ScanConfig.pick(values)
        self._voxel = CloudConfig.pick(values).voxel_size
        self._grid = GridMapper(GridConfig.pick(values))
        self._clouds: dict[int, CloudSweep] = {}
        self._spreads: dict[int, float] = {}
        self._unsliced: list[int] = []
        self._on_grid: list[int] = []
        self._outdated: set[int] = set()

    def add(self, keyframe: Keyframe) -> None:
        if keyframe.index not in self._clouds:
            self._clouds[keyframe.index] = keyframe.sweep
            self._spreads[keyframe.index] = step_spread(keyframe.covariance)
            self._unsliced.append(keyframe.index)

    def revise(self, keyframe: Keyframe) -> None:
        """Take a newer cloud for a keyframe."""
        self.add(keyframe)
        self._clouds[keyframe.index] = keyframe.sweep
        self._outdated.add(keyframe.index)

    def grid(self, poses: Floats) -> GridMap:
        """For the keyframes' poses (N, 4, 4). Where storeys overlap, it shows the first seen."""
        planar = se3.to_se2(poses)
        self._on_grid = [index for index in self._on_grid if index < len(poses)]
        for index in self._outdated.intersection(self._on_grid):
            self._grid.revise_sweep(
                index, floor_slice(self._clouds[index], poses[index], self._band)
            )
        self._outdated.clear()
        # A keyframe this far [m] above or below one on the grid is on another storey.
        storey_height = 1.5
        steepest_ground = 0.15  # rise over distance up to which it is on a slope instead
        for index in [index for index in self._unsliced if index < len(poses)]:
            self._unsliced.remove(index)
            gaps = poses[self._on_grid, :3, 3] - poses[index, :3, 3]
            least = np.maximum(storey_height, steepest_ground * np.hypot(gaps[:, 0], gaps[:, 1]))
            if not (abs(gaps[:, 2]) > least).any():
                sweep = floor_slice(self._clouds[index], poses[index], self._band)
                self._grid.add_sweep(index, sweep, self._spreads[index])
                self._on_grid.append(index)
        return self._grid.process(planar)

    def drawn(self) -> DrawnSweeps:
        """The slices that the latest grid is made of."""
        return self._grid.drawn()

    def cloud(self, poses: Floats, most: int | None = None) -> Floats:
        """Points (M, 3), one a voxel; from an even sample of `most` points, if that is given."""
        batch_size = 1_000_000  # points gathered before each thinning, which bounds the memory
        share = max(most // max(len(self._clouds), 1), 1) if most else batch_size
        merged = np.empty((0, 3))
        batch = []
        size = 0
        for index, sweep in self._clouds.items():
            if index < len(poses):
                batch.append(se3.apply(poses[index], at_most(sweep.points, share)))
                size += len(batch[-1])
            if size > max(batch_size, len(merged)):
                merged = voxels.thin(np.vstack([merged, *batch]), self._voxel)
                batch = []
                size = 0
        return voxels.thin(np.vstack([merged, *batch]), self._voxel)
