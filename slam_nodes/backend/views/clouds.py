"""The nodes' clouds, thinned for registration."""

import math
from collections.abc import Sequence

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.backend.keyframe_graph import RECENT, KeyframeGraph
from slam_nodes.backend.views.base import Witness
from slam_nodes.backend.views.cloud_changes import revised_clouds
from slam_nodes.frontend.cloud_matcher import drift
from slam_nodes.geometry import se3, voxels
from slam_nodes.geometry.plane_frames import POSE, displacement, steps_of
from slam_nodes.geometry.spatial_poses import extent
from slam_nodes.graph.spaces import SPATIAL
from slam_nodes.localization.known_clouds import KnownClouds
from slam_nodes.matching.cloud_neighbours import MIN_FIT, register_near
from slam_nodes.matching.refine import Match
from slam_nodes.matching.registration import voxel_for
from slam_nodes.matching.sight_lines import Comparison
from slam_nodes.matching.sight_lines_3d import compare_both_ways
from slam_nodes.sensors.cloud_input import CloudSweep


class CloudViews:
    """The `Views` of a spatial graph."""

    found_spread = np.diag(np.repeat([0.05, 0.01], 3) ** 2)

    def __init__(self) -> None:
        self.graph = KeyframeGraph(SPATIAL)
        self.clouds: list[Floats] = []  # (M, 3) m of each node, in its frame

    def add(self, sweep: CloudSweep) -> CloudSweep:
        self.clouds.append(_thinned(sweep.points))
        return sweep

    def drift(self, motion: Floats) -> Floats:
        return drift(sum(extent(motion)))

    def count_alike(self, pose: Floats) -> int:
        offsets = se3.between(pose, self.graph.poses[:-RECENT])
        is_near = np.linalg.norm(offsets[:, :3, 3], axis=1) < 0.6  # m
        return int(np.count_nonzero(is_near & (offsets[:, 0, 0] > math.cos(0.6))))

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
        """The guess, with its information (6, 6), stands on axes that the cloud does not hold."""
        match = register_near(self.clouds, self.graph.poses, sweep.points, guess, reach=4.0)
        if match is None:
            return Match(guess, np.zeros((6, 6)), 0.0)
        gap = steps_of(se3.between(match.pose, guess), POSE)
        pull = np.linalg.solve(information + match.information, information @ gap)
        return Match(match.pose @ displacement(pull, POSE), match.information, match.fit)

    def known_map(self) -> KnownClouds:
        return KnownClouds(list(self.graph.sweeps), list(self.clouds), self.graph.poses.copy())

    def view_of(self, sweep: CloudSweep) -> CloudSweep:
        return sweep

    def compare(self, sweep: CloudSweep, other: CloudSweep, other_from_sweep: Floats) -> Comparison:
        return compare_both_ways(sweep, other, other_from_sweep)

    def revise(self, witnesses: Sequence[Witness], old_count: int) -> list[int]:
        graph = self.graph
        # Neighbouring clouds see the same, and each costs a registration or a range image.
        witnesses = [one for one in witnesses[::2] if not one.is_node or self._fits(one, old_count)]
        revised = revised_clouds(graph.sweeps, graph.poses, old_count, witnesses)
        for node, sweep in revised.items():
            graph.sweeps[node] = sweep
            self.clouds[node] = _thinned(sweep.points)
        return list(revised)

    def settle(self) -> None:
        """Nothing to do: the planes already hold each cloud against the finished map."""

    def _fits(self, witness: Witness, old_count: int) -> bool:
        """Until a loop is closed, what looks like change is the drift between two passes."""
        old_poses = self.graph.poses[:old_count]
        match = register_near(self.clouds, old_poses, witness.sweep.points, witness.pose, 4.0)
        if match is None or match.fit <= MIN_FIT:
            return False
        return SPATIAL.is_near(match.pose, witness.pose, 0.15, 0.015)


def _thinned(points: Floats) -> Floats:
    return voxels.thin(points, voxel_for(points)).astype(np.float32) if len(points) else points
