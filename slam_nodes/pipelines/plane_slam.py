"""The pipeline plane_slam, offline."""

from slam_nodes.filter_slam.plane_slam import PlaneSlam, PlaneSlamConfig
from slam_nodes.frontend.cloud_motion import CloudMotion
from slam_nodes.frontend.estimate import Estimate
from slam_nodes.pipelines.cloud_pipeline import CloudPipeline, CloudResult
from slam_nodes.sensors.cloud_input import CloudSweep
from slam_nodes.settings import Values


class PlaneSlamPipeline(CloudPipeline):
    """Clouds in; their planes correct the pose, and make a map of polygons."""

    configs = (*CloudPipeline.configs, PlaneSlamConfig)

    def __init__(self, values: Values) -> None:
        super().__init__(values)
        self._motion = CloudMotion(self._scan_config)
        self.slam = PlaneSlam(values)

    def _track(self, sweep: CloudSweep) -> Estimate:
        step = self._motion.process(sweep)
        return self.slam.process(step, self._extractor.process(step.sweep))

    def _result(self) -> CloudResult:
        planes = self.slam.table.mapped()
        return self._mapped(
            self._tracked.rows,
            self.slam.counts,
            self._motion.warnings + self.slam.warnings,
            planes=planes,
        )
