"""The pipeline hybrid, offline: slam2d, and constraints from a camera."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.features.wall_features import WallConfig, WallView
from slam_nodes.geometry import se2
from slam_nodes.pipelines.hybrid_features import RECENT, HybridFeatures
from slam_nodes.pipelines.offline import MapResult
from slam_nodes.pipelines.slam2d import Slam2d
from slam_nodes.sensors.camera_input import CameraConfig, CameraInput
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.sensors.readings import CameraInfo, Reading
from slam_nodes.sensors.robot_frames import FrameConfig
from slam_nodes.settings import Values


@dataclass(frozen=True)
class HybridResult(MapResult):
    view: WallView | None = None  # the one with the most features


class Hybrid(Slam2d):
    configs = (*Slam2d.configs, CameraConfig, WallConfig)

    def __init__(self, values: Values, calibration: CameraInfo | None = None) -> None:
        super().__init__(values)
        self._camera = CameraInput(CameraConfig.pick(values), FrameConfig.pick(values), calibration)
        self._features = HybridFeatures(values)
        self._richest: WallView | None = None
        self._latest_problem = ""

    def process(self, reading: Reading) -> None:
        self._camera.add(reading)
        super().process(reading)
        self._look(give_up=False)

    def _add_keyframe(self, keyframe: Keyframe) -> None:
        super()._add_keyframe(keyframe)
        self._camera.add_keyframe(keyframe, self._input.frames.base)

    def _look(self, give_up: bool) -> None:
        for keyframe, shot in self._camera.ready(give_up):
            for constraint in self._features.process(keyframe, shot):
                self._backend.constrain(constraint)
            problem = self._features.problem or self._camera.problem
            self._latest_problem = problem or self._latest_problem
            views = filter(None, [self._richest, self._features.view])
            self._richest = max(views, key=lambda view: len(view.features), default=None)

    def _scan_poses(self) -> Floats:
        """What the camera corrects between two keyframes is spread over the scans between them."""
        poses, tracked = super()._scan_poses(), self._tracked.rows
        if not self._features.counts["camera_constraints"]:
            return poses
        starts, ends = np.array(self._keyframe_scans[:-1]), np.array(self._keyframe_scans[1:])
        travel = np.cumsum([0, *np.hypot(*np.diff(tracked[:, :2], axis=0).T) + 1e-6])
        for start, end in zip(starts, ends, strict=True):
            arrival = se2.compose(poses[start], se2.between(tracked[start], tracked[end]))
            shares = (travel[start:end] - travel[start]) / (travel[end] - travel[start])
            poses[start:end, :2] += np.outer(shares, poses[end, :2] - arrival[:2])
        return poses

    def _result(self) -> MapResult:
        self._look(give_up=True)
        result, counts = super()._result(), self._features.counts
        # To the graph, every constraint from outside is a loop closure.
        is_loop = np.ptp(self._backend.graph.loops, axis=1) > RECENT
        result.counts.update(counts, loop_closures=int(is_loop.sum()))
        result.dropped.update(+self._camera.dropped)
        result.warnings.extend(self._warnings(counts))
        return HybridResult(**{**vars(result), "loops": result.loops[is_loop]}, view=self._richest)

    def _warnings(self, counts: Counter[str]) -> list[str]:
        warnings = []
        if blind := counts["keyframes_without_image"]:
            warnings.append(f"{blind} keyframes had the laser alone. {self._latest_problem}")
        if counts["keyframes_with_image"] > RECENT and not counts["camera_constraints"]:
            warnings.append(
                "The camera measured no motion: the walls are blank, or the calibration is wrong; "
                "look at debug_image.png."
            )
        return warnings
