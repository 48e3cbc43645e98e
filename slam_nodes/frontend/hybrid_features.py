"""The stage behind the hybrid_features node: keyframes and their images in, wall features out."""

from collections import Counter, deque
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.features.image_features import Features
from slam_nodes.features.lines import LineConfig
from slam_nodes.features.wall_features import WallConfig, WallFeatureFinder, WallView
from slam_nodes.geometry import se2
from slam_nodes.graph.pose_graph import Constraint
from slam_nodes.matching.feature_store import count_shared
from slam_nodes.matching.point_ransac import MIN_INLIERS
from slam_nodes.matching.wall_motion import MIN_BASELINE, wall_motion
from slam_nodes.sensors.camera_input import Shot
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.settings import Values

# Keyframes back to which motion is measured. Anything earlier is left to the back end's loops.
RECENT = 12
CONTRADICTS_ODOMETRY = (
    "The camera keeps contradicting the odometry, so its calibration may be wrong"
)


@dataclass(frozen=True)
class Sighting:
    """What one image gives the back end."""

    features: Features | None  # None if it shows too few to be recognised again
    motions: list[Constraint]  # from recent keyframes to this one


class HybridFeatures:
    """Finds the features on the walls, and measures the robot's motion by them."""

    configs = (WallConfig, LineConfig)

    def __init__(self, values: Values) -> None:
        self.counts: Counter[str] = Counter()
        self.problem = ""  # why the latest image could not be used
        self.view: WallView | None = None  # the latest
        self._unmatched = 0  # images in a row that gave no motion
        # By what share the camera's latest motions were longer than the front end's.
        self._stretches: deque[float] = deque(maxlen=30)
        self._finder = WallFeatureFinder(
            WallConfig.pick(values), LineConfig.pick(values).range_noise
        )
        self._recent: deque[tuple[Keyframe, Features]] = deque(maxlen=RECENT)

    @property
    def doubt(self) -> str:
        """What the latest images say against the calibration."""
        if self._unmatched > RECENT:
            return "The camera measures no motion: the walls are blank, or the calibration is wrong"
        # Wheels slip now and then, but are not 12% wrong all the time.
        is_full = len(self._stretches) == self._stretches.maxlen
        if is_full and median(map(abs, self._stretches)) > 0.12:
            return CONTRADICTS_ODOMETRY
        return ""

    def process(self, keyframe: Keyframe, shot: Shot | None) -> Sighting:
        if (view := self.look(keyframe.sweep, shot)) is None:
            self.counts["keyframes_without_image"] += 1
            return Sighting(None, [])
        self.counts.update(keyframes_with_image=1, wall_features=len(view.features))
        self._unmatched += 1
        if len(view.features) < MIN_INLIERS:
            return Sighting(None, [])
        motions = [
            motion
            for earlier in self._partners(keyframe, view.features)
            if (motion := self._motion(*earlier, keyframe, view.features))
        ]
        if motions:
            self._unmatched = 0
        self._recent.append((keyframe, view.features))
        self.counts.update(camera_constraints=len(motions))
        return Sighting(view.features, motions)

    def look(self, sweep: Sweep, shot: Shot | None) -> WallView | None:
        """Only find the features, and set `view` or `problem`."""
        self.problem = ""
        if shot is None:
            return None
        try:
            self.view = self._finder.process(sweep, shot)
        except InputError as error:
            self.problem = str(error)
            return None
        return self.view

    def _partners(self, keyframe: Keyframe, features: Features) -> list[tuple[Keyframe, Features]]:
        """The two latest keyframes, and the one before them that shares the most features."""
        recent = [
            (old, seen)
            for old, seen in reversed(self._recent)
            if 0 < keyframe.index - old.index <= RECENT
        ]
        shared = [count_shared(features, seen) for _, seen in recent[2:]]
        if max(shared, default=0) < MIN_INLIERS:
            return recent[:2]
        return [*recent[:2], recent[2 + int(np.argmax(shared))]]

    def _motion(
        self, old: Keyframe, old_features: Features, new: Keyframe, new_features: Features
    ) -> Constraint | None:
        expected = se2.between(old.pose, new.pose)
        travel = float(np.hypot(*expected[:2]))
        reach = 0.5 + 0.2 * travel  # m round a feature's expected place: wheels slip
        if (motion := wall_motion(old_features, new_features, expected, reach)) is None:
            return None
        if travel > MIN_BASELINE:
            self._stretches.append(np.hypot(*motion.first_from_second[:2]) / travel - 1)
        motion = replace(motion, covariance=motion.covariance + _left_to_laser(new))
        return Constraint(old.index, new.index, *motion.measurement)


def _left_to_laser(keyframe: Keyframe) -> Floats:
    """Covariance (3, 3) that leaves the heading and the better known axis to the laser.

    There the camera adds little but the error of its mount, which would add up along the drive.
    """
    _, axes = np.linalg.eigh(keyframe.covariance[:2, :2])
    roots = np.array([[*axes[:, 0] * 0.15, 0], [0, 0, 0.05]])  # m, rad
    return roots.T @ roots
