"""The graph's input: each keyframe, together with what the detectors found in it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from polaris_slam import msg
from slam_nodes.backend.running import Received
from slam_nodes.io.recordings.messages import seconds
from slam_nodes.nodes.inputs.detectors import Detector
from slam_nodes.nodes.inputs.stamp_join import Origin, StampJoin
from slam_nodes.nodes.messages.conversions import read_keyframe
from slam_nodes.nodes.runtime import qos
from slam_nodes.nodes.runtime.base import StageNode
from slam_nodes.nodes.runtime.diagnostics import Watch


def _origin(received: Received) -> Origin:
    return Origin(received.keyframe.sweep.stamp, received.keyframe.index)


class KeyframeFeed:
    """Holds each keyframe until every detector has answered for it, or is clearly silent.

    `receive` and a detector's `on_late` are called on the node's background thread.
    """

    def __init__(
        self, node: StageNode, detectors: Sequence[Detector], receive: Callable[[Received], None]
    ) -> None:
        self._node = node
        self._receive = receive
        self._joins: list[tuple[Detector, StampJoin[Received, Any]]] = [
            (detector, StampJoin(detector.topic, node.dropped)) for detector in detectors
        ]
        self._passed_on: Origin | None = None  # of the latest keyframe given to `receive`
        self.count = 0
        keyframes = node.listen(msg.Keyframe, "keyframes", self._on_keyframe, qos.HISTORY)
        self._watch = Watch(keyframes)
        for detector, join in self._joins:
            handler = partial(self._on_detection, detector, join)
            node.listen(detector.kind, detector.topic, handler, qos.HISTORY)

    def problems(self) -> list[str]:
        if not self._watch.heard_any:
            return self._watch.problems("scan_matcher's diagnostics say why")
        silent = [detector for detector, join in self._joins if join.partners_absent]
        return [detector.if_silent for detector in silent if detector.if_silent]

    def advance(self, arrived: Sequence[Received] = ()) -> None:
        """Pass keyframes from one detector's join to the next. Call it now and then, too."""
        for detector, join in self._joins:
            for received in arrived:
                join.add(_origin(received), received)
            arrived = [
                replace(received, seen={**received.seen, detector.cue: found})
                for received, found in join.ready()
            ]
        for received in arrived:
            self._passed_on = _origin(received)
            self._node.in_background(self._receive, received)

    def _on_keyframe(self, message: Any) -> None:
        keyframe = read_keyframe(message, self._node.dimension)
        self._watch.heard()
        self.count += 1
        self.advance([Received(message.run, keyframe, {})])

    def _on_detection(
        self, detector: Detector, join: StampJoin[Received, Any], message: Any
    ) -> None:
        found = detector.read(message)
        origin = Origin(seconds(message.header.stamp), getattr(message, "index", None))
        if detector.on_late and self._passed_on and origin.matches(self._passed_on):
            join.partners_absent = False
            self._node.in_background(detector.on_late, found)
        else:
            join.add_partner(origin, found)
            self.advance()
