"""The input layer on a node: a lidar's topics, TF and `odom` in, located readings out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Generic

from slam_nodes.diagnosis.findings import described
from slam_nodes.diagnosis.robot import robot_findings
from slam_nodes.frontend.checked_input import CheckedInput
from slam_nodes.io.recordings import messages
from slam_nodes.nodes.inputs.tf import TfListener
from slam_nodes.nodes.messages.conversions import message_type
from slam_nodes.nodes.runtime import qos
from slam_nodes.nodes.runtime.base import StageNode
from slam_nodes.nodes.runtime.diagnostics import Watch
from slam_nodes.sensors.readings import Cloud, Reading, Scan
from slam_nodes.sensors.restart import RestartDetector
from slam_nodes.sensors.scan_input import ScanConfig, SweepMaker
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.sensors.synchronizer import Located, Sensed
from slam_nodes.settings import Config, setting


@dataclass(frozen=True)
class MoreLidarsConfig(Config):
    more_scan_topics: str = setting("", "LaserScan topics of further lidars, with commas.")


class LidarSource(Generic[Sensed]):
    """Listens for the input `scan` or `points`, in each message type that can serve as it."""

    configs: ClassVar[tuple[type[Config], ...]] = CheckedInput.configs

    def __init__(
        self,
        node: StageNode,
        role: str,
        kinds: Sequence[type[Sensed]],
        receive: Callable[[Located[Sensed]], None],
    ) -> None:
        self._node = node
        self._receive = receive
        self.input = CheckedInput(node.values, *kinds)
        self.input.dropped = node.dropped
        node.has_lidar = True
        self.count = 0
        self._restart = RestartDetector()
        self._clock_offset = 0.0
        self._tf = TfListener(node, self._take)
        self._listeners = [
            self._listen(kind, messages.USUAL_TOPICS[kind], rank)
            for rank, kind in enumerate(messages.INPUT_TYPES[role])
        ]
        for topic in MoreLidarsConfig.pick(node.values).more_scan_topics.replace(",", " ").split():
            self._listen(messages.SCAN, topic, 0)
        self._watch = Watch(self._listeners[0])
        self._odometry = node.listen(
            message_type(messages.ODOMETRY), "odom", self._on_odometry, qos.SENSOR
        )

    def problems(self) -> list[str]:
        problems = self._watch.problems("start the lidar's driver, or remap the topic")
        if self._node.get_clock().now().nanoseconds == 0 and (problems or self._watch.heard_any):
            problems.append("use_sim_time is on but /clock is silent; publish it or turn that off.")
        elif abs(self._clock_offset) > 3.0:  # more than any delay in delivery
            problems.append(
                f"The scans are stamped {self._clock_offset:+.1f} s from this node's clock; "
                "synchronise the clocks, or set use_sim_time when playing a bag."
            )
        if self._node.is_paused:
            problems.append("Paused; call the service pause with false to go on.")
        return (
            problems + self.input.warnings + [described(one) for one in robot_findings(self.input)]
        )

    def _listen(self, kind: str, topic: str, rank: int) -> Any:
        handler = partial(self._on_lidar, messages.READERS[kind], rank)
        return self._node.listen(message_type(kind), topic, handler, qos.SENSOR)

    def _on_odometry(self, message: Any) -> None:
        if self.input.frames.has_odometry_in_tf():  # no need to pay for it twice
            self._node.destroy_subscription(self._odometry)
        else:
            self._take(messages.read_odometry(message))

    def _on_lidar(self, read: Callable[[Any], Any], rank: int, message: Any) -> None:
        self._watch.heard()
        while len(self._listeners) > rank + 1:  # a robot that has scans need not pay for clouds
            self._node.destroy_subscription(self._listeners.pop())
        reading = read(message)
        self._watch.period = 2 * (reading.span[1] - reading.span[0])
        now = self._node.get_clock().now().nanoseconds * 1e-9
        self._clock_offset = reading.stamp + reading.span[1] - now
        if self._restart.has_restarted(reading.stamp):
            self._node.reset_pipeline("the scans' stamps jumped back, as when a bag restarts")
        elif self._restart.is_suspicious:
            self._node.dropped["scans stamped far in the past"] += 1
        elif not self._node.is_paused:
            self._take(reading)

    def _take(self, reading: Reading) -> None:
        for located in self.input.process(reading):
            self.count += 1
            self._node.guarded(self._receive, located)


class ScanSource(LidarSource[Scan | Cloud]):
    """Gives 2D sweeps."""

    configs = (*CheckedInput.configs, ScanConfig, MoreLidarsConfig)

    def __init__(self, node: StageNode, receive: Callable[[Sweep], None]) -> None:
        sweeps = SweepMaker(ScanConfig.pick(node.values))
        super().__init__(node, "scan", (Scan, Cloud), lambda one: receive(sweeps.process(one)))
