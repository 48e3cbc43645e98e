"""The stage behind the hybrid_features node: keyframes and their images in, wall features out."""

from collections import Counter, deque
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.calibration.camera_mount import MountRefiner
from slam_nodes.errors import InputError
from slam_nodes.features.image_features import Features
from slam_nodes.features.lines import LineConfig
from slam_nodes.features.wall_features import WallConfig, WallFeatureFinder, WallView
from slam_nodes.features.wall_rays import NO_CORRECTION, WallRays
from slam_nodes.frontend.checked_input import FaultConfig
from slam_nodes.frontend.motion_judge import RECENT, Claim, MotionJudge
from slam_nodes.graph.pose_graph import Constraint
from slam_nodes.matching.feature_store import count_shared
from slam_nodes.matching.point_ransac import MIN_INLIERS
from slam_nodes.matching.wall_travel import matched_rays, travels
from slam_nodes.sensors.camera_input import Shot
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.settings import Values


class Hindrance(Enum):
    """Why an image gave no motion."""

    FAR = auto()  # no wall in view has a depth from the scan, near enough to measure by
    BLANK = auto()  # the walls have too few features
    UNMATCHED = auto()  # their features fit no mount near the given one
    MOVING = auto()  # only single things show a motion, and not that of the front end


@dataclass(frozen=True)
class Sighting:
    """What one image gives the back end."""

    features: Features | None  # None if it shows too few to be recognised again
    motions: list[Constraint]  # from recent keyframes to this one


@dataclass(frozen=True)
class _Seen:
    index: int  # of the keyframe
    features: Features
    rays: WallRays


class HybridFeatures:
    """Finds the features on the walls, and measures the robot's motion by them."""

    configs = (WallConfig, LineConfig, FaultConfig)

    def __init__(self, values: Values) -> None:
        self.counts: Counter[str] = Counter()
        self.problem = ""  # why the latest image could not be used
        self.view: WallView | None = None  # the latest
        self.is_correcting = FaultConfig.pick(values).correct_faults
        self.refiner = MountRefiner()
        self.judge = MotionJudge()
        self.hindered: Counter[Hindrance] = Counter()  # images in long runs without a motion
        self._run: list[Hindrance] = []  # of the latest images in a row that gave no motion
        self._finder = WallFeatureFinder(
            WallConfig.pick(values), LineConfig.pick(values).range_noise
        )
        self._recent: deque[_Seen] = deque(maxlen=RECENT)

    @property
    def correction(self) -> Floats:
        """(6,) what is applied to the camera's mount, as in `wall_rays`."""
        return self.refiner.correction if self.is_correcting else NO_CORRECTION

    @property
    def hindrance(self) -> Hindrance | None:
        """What has mostly kept the camera from measuring, if that has lasted and still does."""
        if len(self._run) < RECENT:  # anything shorter is a bare stretch of wall, or a passer-by
            return None
        return Counter(self._run[-RECENT:]).most_common(1)[0][0]

    def process(self, keyframe: Keyframe, shot: Shot | None) -> Sighting:
        self.judge.follow(keyframe)
        if (view := self.look(keyframe.sweep, shot)) is None:
            self.counts["keyframes_without_image"] += 1
            return Sighting(None, [])
        features = view.features
        self.counts.update(keyframes_with_image=1, wall_features=len(features))
        if len(features) < MIN_INLIERS:
            self._note(Hindrance.BLANK if view.shows_walls else Hindrance.FAR)
            return Sighting(None, [])
        claims = self._claims(keyframe, view)
        motions = self.judge.weigh(claims, fits_mount=not self.refiner.is_baffled)
        if any(motion.second <= keyframe.index - RECENT // 2 for motion in motions):
            del self.hindered[Hindrance.MOVING]  # it was the wheels, whose scale is now known
        if motions or self.judge.is_camera_wrong:
            self._run.clear()
        else:
            self._note(self._why_not(view, claims))
        self._recent.append(_Seen(keyframe.index, features, view.rays))
        self.counts.update(camera_constraints=len(motions))
        return Sighting(view.rays.features(self.correction), motions)

    def look(self, sweep: Sweep, shot: Shot | None) -> WallView | None:
        """Only find the features, and set `view` or `problem`."""
        self.problem = ""
        if shot is None:
            return None
        shot = shot.with_bridge_scaled(1 / self.judge.wheels.ratio)
        try:
            self.view = self._finder.process(sweep, shot, self.correction)
        except InputError as error:
            self.problem = str(error)
            return None
        return self.view

    def _claims(self, keyframe: Keyframe, view: WallView) -> list[Claim]:
        claims: list[Claim] = []
        for old in self._partners(keyframe, view.features):
            step = self.judge.step(old.index)
            first, second = matched_rays(old.rays, view.rays, step, self.correction)
            if not claims:
                self.refiner.add(first, second, step)
            found = travels(first, second, step, self.correction, self.refiner.information)
            bridged = float((second.bridge - first.bridge)[:2, 3] @ step.axis)
            claims.append(Claim(old.index, keyframe.index, step, found, self.correction, bridged))
        return claims

    def _partners(self, keyframe: Keyframe, features: Features) -> list[_Seen]:
        """The two latest keyframes, and the one before them that shares the most features."""
        recent = [old for old in reversed(self._recent) if 0 < keyframe.index - old.index <= RECENT]
        shared = [count_shared(features, old.features) for old in recent[2:]]
        if max(shared, default=0) < MIN_INLIERS:
            return recent[:2]
        return [*recent[:2], recent[2 + int(np.argmax(shared))]]

    def _why_not(self, view: WallView, claims: list[Claim]) -> Hindrance:
        if not view.shows_walls:
            return Hindrance.FAR
        if self.refiner.is_baffled:
            return Hindrance.UNMATCHED
        return Hindrance.MOVING if any(claim.travels for claim in claims) else Hindrance.BLANK

    def _note(self, hindrance: Hindrance) -> None:
        self._run.append(hindrance)
        if len(self._run) >= RECENT:
            self.hindered.update(self._run if len(self._run) == RECENT else [hindrance])
