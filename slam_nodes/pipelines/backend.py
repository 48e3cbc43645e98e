"""The stage behind the pose_graph node: keyframes in, corrected poses out."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.features.directions import Directions
from slam_nodes.geometry import se2
from slam_nodes.graph.pose_graph import PLANAR, Constraint, PoseGraph
from slam_nodes.maps.surfels import surfels_of
from slam_nodes.matching.final_pass import settle
from slam_nodes.pipelines.direction_cue import DirectionCue
from slam_nodes.pipelines.loop_closer import LoopCloser
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.settings import Config, setting

DRIFT = np.diag(np.square([0.01, 0.01, 0.002]))  # m², m², rad² a keyframe, of the local map
MAX_MISFIT = math.radians(1.0)
MAX_LEAD = 100  # keyframes
SOLVE_EVERY = 20  # keyframes at least, unless a closure is a surprise


@dataclass(frozen=True)
class GraphConfig(Config):
    do_loop_closing: bool = setting(True, "Look for loop closures.")
    use_directions: bool = setting(True, "Hold the heading by the directions of the walls.")


class Backend:
    def __init__(self, config: GraphConfig) -> None:
        self._config = config
        self.directions = DirectionCue()
        self.graph = PoseGraph(PLANAR, [self.directions])
        self.surfels: list[Floats] = []  # of each keyframe
        self._loop_closer = LoopCloser(self.graph, self.surfels)
        self.is_solved = True
        self._early: deque[Constraint] = deque(maxlen=100 * MAX_LEAD)
        self._solves = 0
        self._tracked = np.zeros(3)  # the newest keyframe's pose by the front end
        self._odometer = 0.0
        self._solved_at = 0

    def process(self, keyframe: Keyframe, directions: Directions | None) -> None:
        motion, self._tracked = se2.between(self._tracked, keyframe.pose), keyframe.pose
        self._odometer += math.hypot(motion[0], motion[1])
        self.graph.extend(motion, np.linalg.inv(keyframe.covariance + DRIFT))
        self.surfels.append(surfels_of(keyframe.sweep))
        newest = len(self.graph.poses) - 1
        if directions and self._config.use_directions:
            heading = float(self.graph.poses[newest, 2])
            self.directions.observe(newest, heading, self._odometer, directions)
        if self._config.do_loop_closing:
            for closure in self._loop_closer.process():
                self.graph.constrain(closure)
        while self._early and max(self._early[0].first, self._early[0].second) <= newest:
            self.graph.constrain(self._early.popleft())
        self.is_solved = False
        waited = newest - self._solved_at
        if (
            self.graph.needs_solve
            or (waited >= SOLVE_EVERY and abs(self.directions.misfit) > MAX_MISFIT)
            or waited >= max(SOLVE_EVERY, newest // 10)
        ):
            self.optimize()

    def constrain(self, constraint: Constraint) -> None:
        """Take a constraint from elsewhere. One that outran its keyframe waits for it."""
        ahead = max(constraint.first, constraint.second) + 1 - len(self.graph.poses)
        if ahead > MAX_LEAD:
            raise InputError("A constraint names a keyframe that does not exist; check its sender.")
        if ahead > 0:
            self._early.append(constraint)
        else:
            self.graph.constrain(constraint)
            self.is_solved = False

    def optimize(self) -> None:
        self.graph.optimize()
        self.is_solved = True
        self._solves += 1
        self._solved_at = len(self.graph.poses) - 1

    def settle(self) -> None:
        """The final pass over the keyframes. The next solve starts from it, and replaces it."""
        self.graph.poses[:] = settle(self.surfels, self.graph.poses)

    @property
    def counts(self) -> dict[str, int]:
        return {
            "landmarks": len(self.directions.landmarks),
            "loop_closures": len(self.graph.loops),
            "loop_closures_undone": self.graph.undone_count,
            **self._loop_closer.counts,
            "solves": self._solves,
        }
