"""The stage behind the pose_graph node in 3D: keyframes in, corrected poses out."""

from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.backend.cues.planes import PlaneCue, SpatialDirectionCue
from slam_nodes.backend.loops.clouds import CloudLoopCloser
from slam_nodes.backend.settings import CueConfig, is_solve_due
from slam_nodes.errors import InputError
from slam_nodes.features.directions import Directions
from slam_nodes.features.planes import PlaneConfig, Planes
from slam_nodes.frontend.cloud_matcher import drift
from slam_nodes.geometry import se3, voxels
from slam_nodes.geometry.plane_frames import orthonormal
from slam_nodes.geometry.spatial_poses import extent
from slam_nodes.graph.pose_graph import SPATIAL, Constraint, PoseGraph
from slam_nodes.matching import registration
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.settings import Config, Values, setting


@dataclass(frozen=True)
class PlaneGraphConfig(Config):
    use_planes: bool = setting(True, "Hold the poses by the planes that they share.")


class SpatialBackend:
    configs = (CueConfig, PlaneGraphConfig, PlaneConfig)

    def __init__(self, values: Values) -> None:
        self._config = CueConfig.pick(values)
        self._use_planes = PlaneGraphConfig.pick(values).use_planes
        self.directions, self.planes = SpatialDirectionCue(), PlaneCue(PlaneConfig.pick(values))
        self.graph = PoseGraph(SPATIAL, [self.directions, self.planes])
        self.is_solved = True
        self._solves = self._solved_at = 0
        self._clouds: list[Floats] = []
        self._odometer: list[float] = []  # m, at each keyframe
        self._loop_closer = CloudLoopCloser(self.graph, self._clouds, self._odometer)
        self._tracked = np.eye(4)  # the newest keyframe's pose by the front end

    def process(
        self, keyframe: Keyframe, directions: Directions | None, planes: Planes | None
    ) -> None:
        travel = self._extend(keyframe)
        newest, pose = len(self._clouds) - 1, self.graph.poses[-1]
        if directions and self._config.use_directions:
            self.directions.observe(newest, pose, travel, directions)
        if planes and self._use_planes:
            self.planes.observe(newest, pose, planes)
        if self._config.do_loop_closing:
            for closure in self._loop_closer.process():
                self.graph.constrain(closure)
        self.is_solved = False
        if is_solve_due(self.graph, self._solved_at, self.directions.misfit):
            self.optimize()

    def _extend(self, keyframe: Keyframe) -> float:
        """Returns the travel [m] since the keyframe before."""
        motion = orthonormal(se3.between(self._tracked, keyframe.pose))
        self._tracked = keyframe.pose
        travel, turn = extent(motion)
        self.graph.extend(motion, np.linalg.inv(keyframe.covariance + drift(travel + turn)))
        self._odometer.append(self._odometer[-1] + travel if self._odometer else 0.0)
        points = keyframe.sweep.points
        if len(points):
            points = voxels.thin(points, registration.voxel_for(points)).astype(np.float32)
        self._clouds.append(points)
        return travel

    def constrain(self, constraint: Constraint) -> None:
        """Take a constraint from elsewhere."""
        if max(constraint.first, constraint.second) >= len(self.graph.poses):
            raise InputError(
                "A constraint names a keyframe that is not in the graph; send it later."
            )
        self.graph.constrain(constraint)
        self.is_solved = False

    def optimize(self) -> None:
        self.graph.optimize()
        self.planes.follow(self.graph.poses)
        self.is_solved, self._solved_at = True, len(self.graph.poses)
        self._solves += 1

    @property
    def counts(self) -> dict[str, int]:
        return {
            "landmarks": len(self.directions.frames),
            "planes": len(self.planes.table),
            "loop_closures": len(self.graph.loops),
            "loop_closures_undone": self.graph.undone_count,
            **self._loop_closer.counts,
            "solves": self._solves,
        }
