"""The stage behind the hybrid_features node: keyframes and their images in, constraints out."""

from collections import Counter, deque
from dataclasses import replace
from statistics import median

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.backend.backend import NEIGHBOURS
from slam_nodes.backend.loops.images import CameraLoopCloser
from slam_nodes.backend.settings import CueConfig
from slam_nodes.errors import InputError
from slam_nodes.features.image_features import Features
from slam_nodes.features.lines import LineConfig
from slam_nodes.features.wall_features import WallConfig, WallFeatureFinder, WallView
from slam_nodes.geometry import se2
from slam_nodes.graph.pose_graph import Constraint
from slam_nodes.matching.feature_store import FeatureStore
from slam_nodes.matching.point_ransac import MIN_INLIERS
from slam_nodes.matching.wall_motion import MIN_BASELINE, wall_motion
from slam_nodes.sensors.camera_input import Shot
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.settings import Values

LATEST, TRIED = 2, 3  # the latest are always tried; the store names the others
REACH, REACH_PER_METRE = 0.5, 0.2  # m round a feature's expected place: wheels slip
YIELD = (0.15, 0.05)  # m, rad
COMPARED = 30  # constraints
MAX_STRETCH = 0.12  # wheels slip now and then, but are not this wrong all the time


class HybridFeatures:
    configs = (WallConfig, LineConfig, CueConfig)

    def __init__(self, values: Values) -> None:
        self.counts: Counter[str] = Counter()
        self.problem = ""  # why the latest image could not be used
        self.view: WallView | None = None  # the latest
        self.doubt = ""  # what the latest images say against the calibration
        self._unmatched = 0  # images in a row that gave no constraint
        self._stretches: deque[float] = deque(maxlen=COMPARED)  # of the camera's motions
        self._finder = WallFeatureFinder(
            WallConfig.pick(values), LineConfig.pick(values).range_noise
        )
        self._close_loops = CueConfig.pick(values).do_loop_closing
        self._store = FeatureStore()
        self._loops = CameraLoopCloser(self._store, self.counts)
        self._recent: deque[tuple[Keyframe, Features]] = deque(maxlen=NEIGHBOURS)

    def process(self, keyframe: Keyframe, shot: Shot | None) -> list[Constraint]:
        features = self._features(keyframe, shot)
        if features is None or len(features) < MIN_INLIERS:
            self._loops.follow(keyframe, [])
            self.doubt = self._doubt()
            return []
        similar = [index for index, votes in self._store.similar(features) if votes >= MIN_INLIERS]
        neighbours = self._neighbours(keyframe, features, similar)
        self._loops.follow(keyframe, neighbours)
        self._unmatched = 0 if neighbours else self._unmatched
        self.doubt = self._doubt()
        earlier = [index for index in similar if index < keyframe.index - NEIGHBOURS]
        loops = self._loops.process(keyframe, features, earlier) if self._close_loops else []
        if not loops:  # a known place adds nothing, so the store grows with the area
            self._store.add(keyframe.index, features)
        self._recent.append((keyframe, features))
        self.counts.update(camera_constraints=len(neighbours), camera_loop_closures=len(loops))
        return neighbours + loops

    def look(self, sweep: Sweep, shot: Shot | None) -> WallView | None:
        """Find the features, and set `view` or `problem`. The store is left as it is."""
        self.problem = ""
        if shot is None:
            return None
        try:
            self.view = self._finder.process(sweep, shot)
        except InputError as error:
            self.problem = str(error)
            return None
        return self.view

    def _doubt(self) -> str:
        if self._unmatched > NEIGHBOURS:
            return "The camera measures no motion: the walls are blank, or the calibration is wrong"
        if len(self._stretches) == COMPARED and median(map(abs, self._stretches)) > MAX_STRETCH:
            return "The camera keeps contradicting the odometry, so its calibration may be wrong"
        return ""

    def _features(self, keyframe: Keyframe, shot: Shot | None) -> Features | None:
        if (view := self.look(keyframe.sweep, shot)) is None:
            self.counts["keyframes_without_image"] += 1
            return None
        self._unmatched += 1
        self.counts.update(keyframes_with_image=1, wall_features=len(view.features))
        return view.features

    def _neighbours(
        self, keyframe: Keyframe, features: Features, similar: list[int]
    ) -> list[Constraint]:
        recent = {old.index: (old, seen) for old, seen in reversed(self._recent)}
        wanted = dict.fromkeys([*list(recent)[:LATEST], *similar])
        near = [i for i in wanted if i in recent and 0 < keyframe.index - i <= NEIGHBOURS]
        constraints = []
        for old, seen in (recent[index] for index in near[:TRIED]):
            expected = se2.between(old.pose, keyframe.pose)
            reach = REACH + REACH_PER_METRE * float(np.hypot(*expected[:2]))
            if motion := wall_motion(seen, features, expected, reach):
                motion = replace(motion, covariance=motion.covariance + _left_to_laser(keyframe))
                constraints.append(Constraint(old.index, keyframe.index, *motion.measurement))
                if (travel := np.hypot(*expected[:2])) > MIN_BASELINE:
                    self._stretches.append(np.hypot(*motion.first_from_second[:2]) / travel - 1)
        return constraints


def _left_to_laser(keyframe: Keyframe) -> Floats:
    """Variance (3, 3) that leaves the heading and the better known axis to the laser. There the
    camera adds little but the error of its mount, which would add up from keyframe to keyframe."""
    _, axes = np.linalg.eigh(keyframe.covariance[:2, :2])
    roots = np.array([[*axes[:, 0] * YIELD[0], 0], [0, 0, YIELD[1]]])
    return roots.T @ roots
