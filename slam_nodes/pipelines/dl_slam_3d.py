"""The pipeline dl_slam_3d, offline."""

from slam_nodes.diagnosis.findings import from_warnings
from slam_nodes.filter_slam.dl_slam_2d import DlSlamConfig
from slam_nodes.filter_slam.dl_slam_3d import SpatialDlSlam
from slam_nodes.frontend.cloud_motion import CloudMotion, RefinementConfig
from slam_nodes.frontend.estimate import Estimate
from slam_nodes.frontend.plane_extractor import PlaneDirectionConfig, plane_directions
from slam_nodes.pipelines.cloud_pipeline import CloudPipeline, CloudResult, wall_angles
from slam_nodes.sensors.cloud_input import CloudSweep
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.settings import Values


class DlSlam3d(CloudPipeline):
    """Clouds in; the directions of their planes correct the rotation of each step."""

    configs = (*CloudPipeline.configs, PlaneDirectionConfig, DlSlamConfig, RefinementConfig)
    is_dead_reckoned = True

    def __init__(self, values: Values) -> None:
        super().__init__(values)
        self._motion = CloudMotion(self._scan_config, RefinementConfig.pick(values).refine_odometry)
        self._directions = PlaneDirectionConfig.pick(values)
        self._slam = SpatialDlSlam(DlSlamConfig.pick(values), KeyframeConfig.pick(values))

    def _track(self, sweep: CloudSweep) -> Estimate:
        step = self._motion.process(sweep)
        planes = self._extractor.process(step.sweep)
        return self._slam.process(step, plane_directions(planes, self._directions))

    def _result(self) -> CloudResult:
        slam = self._slam
        warnings = self._motion.warnings + slam.warnings
        angles = wall_angles(slam.landmarks)
        findings = from_warnings("no_directions", slam.warnings)
        return self._mapped(
            self._tracked.rows, slam.counts, warnings, directions=angles, findings=findings
        )
