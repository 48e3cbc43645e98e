"""The nodes' clouds, thinned for registration."""

from collections.abc import Sequence

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.backend.keyframe_graph import KeyframeGraph
from slam_nodes.frontend.cloud_matcher import drift
from slam_nodes.geometry import se3, voxels
from slam_nodes.geometry.spatial_poses import extent
from slam_nodes.graph.spaces import SPATIAL
from slam_nodes.localization.cloud_place_finder import CloudPlaceFinder
from slam_nodes.matching.refine import Match
from slam_nodes.matching.registration import voxel_for
from slam_nodes.sensors.cloud_input import CloudSweep
from slam_nodes.sensors.keyframes import Keyframe


class CloudViews:
    """The `Views` of a spatial graph."""

    found_spread = np.diag(np.repeat([0.05, 0.01], 3) ** 2)

    def __init__(self) -> None:
        self.graph = KeyframeGraph(SPATIAL)
        self.clouds: list[Floats] = []  # (M, 3) m of each node, in its frame
        self._finder = CloudPlaceFinder(lambda: self.graph.poses, self.clouds)

    def add(self, sweep: CloudSweep) -> CloudSweep:
        points = sweep.points
        if len(points):
            points = voxels.thin(points, voxel_for(points)).astype(np.float32)
        self.clouds.append(points)
        return sweep

    def drift(self, motion: Floats) -> Floats:
        return drift(sum(extent(motion)))

    def count_alike(self, pose: Floats) -> int:
        """Always 0: a cloud is too sparse to stand for those taken beside it."""
        return 0

    def nearest(self, pose: Floats) -> int:
        return int(np.argmin(np.linalg.norm(self.graph.poses[:, :3, 3] - pose[:3, 3], axis=1)))

    def lift(self, planar: Floats) -> list[Floats]:
        """Height and tilt are those of the nearest node on each storey that passes within 2 m."""
        poses = self.graph.poses
        distances = np.hypot(*(poses[:, :2, 3] - planar[:2]).T)
        lifted: list[Floats] = []
        for node in np.argsort(distances):
            if distances[node] > distances.min() + 2.0:
                break
            if all(abs(poses[node, 2, 3] - other[2, 3]) > 1.5 for other in lifted):
                on_floor = se3.from_se2(se3.to_se2(poses[node]))
                lifted.append(se3.from_se2(planar) @ se3.between(on_floor, poses[node]))
        return lifted

    def track(self, sweep: CloudSweep, guess: Floats, information: Floats) -> Match:
        return self._finder.track(sweep.points, guess, information)

    def find(self, keyframes: Sequence[Keyframe], guesses: Sequence[Floats]) -> Match | None:
        points = keyframes[-1].sweep.points
        return self._finder.find_near(points, guesses) or self._finder.find_anywhere(points)

    def settle(self) -> None:
        """Nothing to do: the planes already hold each cloud against the finished map."""
