"""The pipeline hybrid, offline: slam2d, and a camera."""

from dataclasses import dataclass

from slam_nodes.arrays import Floats
from slam_nodes.backend.cues.camera import CameraCue
from slam_nodes.backend.saved_graph import SavedGraph
from slam_nodes.backend.settings import GraphConfig
from slam_nodes.diagnosis.camera import camera_findings
from slam_nodes.diagnosis.findings import Finding
from slam_nodes.features.wall_features import WallConfig, WallView
from slam_nodes.frontend.hybrid_features import HybridFeatures
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.pipelines.offline import MapResult
from slam_nodes.pipelines.slam2d import Slam2d
from slam_nodes.sensors.camera_input import CameraConfig, CameraInput
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.sensors.readings import CameraInfo, Reading
from slam_nodes.sensors.robot_frames import FrameConfig
from slam_nodes.settings import Values


@dataclass(frozen=True)
class HybridResult(MapResult):
    """What a camera adds."""

    view: WallView | None = None  # the one with the most features


class Hybrid(Slam2d):
    """An image may come after its keyframe, so the back end is given it when it is ready."""

    configs = (*Slam2d.configs, CameraConfig, WallConfig)
    has_camera = True

    def __init__(
        self,
        values: Values,
        saved: SavedGraph | None = None,
        plan: FloorPlan | None = None,
        calibration: CameraInfo | None = None,
    ) -> None:
        super().__init__(values, saved, plan)
        self._camera = CameraInput(CameraConfig.pick(values), FrameConfig.pick(values), calibration)
        self._features = HybridFeatures(values)
        self._is_localizing = GraphConfig.pick(values).mode == "localization"
        self._richest: WallView | None = None
        self._latest_problem = ""

    def process(self, reading: Reading) -> None:
        self._camera.add(reading)
        super().process(reading)
        self._look(give_up=False)

    def finish(self) -> MapResult:
        result = super().finish()
        if any(finding.code == "odometry_scale" for finding in self._findings):
            # The path has left the odometry, but the camera has said which of the two is wrong.
            for finding in [one for one in result.findings if one.code == "odometry_conflict"]:
                result.findings.remove(finding)
                result.warnings.remove(str(finding))
        return result

    def _add_keyframe(self, keyframe: Keyframe) -> None:
        super()._add_keyframe(keyframe)
        self._camera.add_keyframe(keyframe, self._input.frames.base)

    def _look(self, give_up: bool) -> None:
        for keyframe, shot in self._camera.ready(give_up):
            sighting = self._features.process(keyframe, shot)
            for motion in sighting.motions:
                self.backend.constrain(motion)
            if sighting.features:
                self.backend.observe(keyframe.index, CameraCue.name, sighting.features)
            problem = self._features.problem or self._camera.problem
            self._latest_problem = problem or self._latest_problem
            views = filter(None, [self._richest, self._features.view])
            self._richest = max(views, key=lambda view: len(view.features), default=None)

    def _scan_poses(self) -> Floats:
        """What the camera corrects between two keyframes is spread over the scans between them."""
        poses = super()._scan_poses()
        return self._path.smoothed(poses) if self._features.counts["camera_constraints"] else poses

    @property
    def _findings(self) -> list[Finding]:
        found = camera_findings(self._features, is_live=False, is_localizing=self._is_localizing)
        return [finding for finding in found if self._is_true_cause(finding)]

    def _is_true_cause(self, finding: Finding) -> bool:
        """The camera goes by the lidar and the wheels, so it also feels their known faults."""
        source = self._input
        if finding.code == "odometry_scale":
            has_wheels = source.uses_odometry and bool(source.frames.odom)
            return has_wheels and source.faults.travel_ratio == 1
        is_lidar_turned = source.faults.yaw and not source.is_correcting
        return not (is_lidar_turned or source.faults.is_mirrored)

    def _result(self) -> MapResult:
        self._look(give_up=True)
        result = super()._result()
        counts = self._features.counts
        result.counts.update(counts)
        result.dropped.update(+self._camera.dropped)
        if blind := counts["keyframes_without_image"]:
            result.warnings.append(f"{blind} keyframes had the laser alone. {self._latest_problem}")
        result.findings.extend(self._findings)
        result.warnings.extend(map(str, self._findings))
        return HybridResult(**vars(result), view=self._richest)
