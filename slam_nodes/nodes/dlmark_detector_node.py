"""dlmark_detector: `scan` or `keyframes` in, `directions` out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from polaris_slam import msg
from slam_nodes.frontend.beam_order_finder import BeamOrderFinder
from slam_nodes.frontend.dlmark_detector import DetectorConfig, DlmarkDetector
from slam_nodes.nodes.inputs.sources import ScanSource
from slam_nodes.nodes.messages.conversions import directions_message, read_keyframe
from slam_nodes.nodes.runtime import qos, samples
from slam_nodes.nodes.runtime.base import StageNode
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.settings import Config, setting


@dataclass(frozen=True)
class SourceConfig(Config):
    source: str = setting("scan", "The topic to detect in.", choices=("scan", "keyframes"))


class DlmarkDetectorNode(StageNode):
    configs = (*ScanSource.configs, SourceConfig, DetectorConfig)

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        self._detector = DlmarkDetector(DetectorConfig.pick(self.values))
        self._beams = BeamOrderFinder()
        self._scans: ScanSource | None = None
        if SourceConfig.pick(self.values).source == "scan":
            self._scans = ScanSource(self, self._on_sweep)
        else:
            self.listen(msg.Keyframe, "keyframes", self._on_keyframe, qos.HISTORY)
        self._directions = self.create_publisher(msg.Directions, "directions", qos.HISTORY)

    def warm_up(self) -> None:
        self._detector.process(samples.keyframes()[0].sweep)
        if self._scans:
            samples.match_once()

    def problems(self) -> list[str]:
        return self._scans.problems() if self._scans else []

    def _on_sweep(self, sweep: Sweep) -> None:
        assert self._scans
        self._detect(self._beams.process(sweep), self._scans.input.frames.base)

    def _on_keyframe(self, message: Any) -> None:
        self._detect(read_keyframe(message).sweep, message.header.frame_id)

    def _detect(self, sweep: Sweep, frame: str) -> None:
        self._directions.publish(directions_message(self._detector.process(sweep), frame))


NODE = DlmarkDetectorNode
