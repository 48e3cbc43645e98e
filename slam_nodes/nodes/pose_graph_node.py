"""pose_graph: `keyframes`, `directions` and `constraints` in; `keyframe_poses` out.

The graph is touched only on the node's background thread.
"""

from collections.abc import Mapping
from typing import Any

from std_srvs.srv import Trigger

from polaris_slam import msg
from slam_nodes.errors import InputError
from slam_nodes.features.directions import Directions
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.nodes import qos, samples
from slam_nodes.nodes.base import StageNode, Watch
from slam_nodes.nodes.conversions import read_constraint, read_directions, read_keyframe
from slam_nodes.nodes.graph_output import GREEN, PINK, GraphOutput, direction_rose
from slam_nodes.nodes.stamp_join import StampJoin
from slam_nodes.pipelines.backend import Backend, GraphConfig
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.sensors.robot_frames import FrameConfig

IDLE_PERIOD = 2.0  # s


class PoseGraphNode(StageNode):
    configs = (FrameConfig, GraphConfig)

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        self._backend = Backend(GraphConfig.pick(self.values))
        self._join: StampJoin[Keyframe, Directions] = StampJoin()
        self._stamps: list[float] = []
        self._counts: dict[str, int] = {}
        self._is_idle = False
        self._watch = Watch(self.listen(msg.Keyframe, "keyframes", self._on_keyframe, qos.HISTORY))
        self.listen(msg.Directions, "directions", self._on_directions, qos.HISTORY)
        self.listen(msg.Constraint, "constraints", self._on_constraint, qos.STREAM)
        self._output = GraphOutput(self, FrameConfig.pick(self.values).map_frame)
        self.create_service(Trigger, "refine_map", self._on_refine)
        self.every(IDLE_PERIOD, self._on_timer)

    def warm_up(self) -> None:
        backend = Backend(GraphConfig())
        for keyframe in samples.keyframes():
            backend.process(keyframe, None)
        backend.graph.poses[-1] += 0.1
        backend.graph.spreads(0)
        backend.optimize()
        backend.settle()
        samples.search_once()

    def problems(self) -> list[str]:
        if not self._watch.heard_any:
            return self._watch.problems("scan_matcher's diagnostics say why")
        absent = self._join.partners_absent and self.values["use_directions"]
        return ["No directions arrive, so heading can drift; start dlmark_detector."] * absent

    def figures(self) -> Mapping[str, Any]:
        return self._counts

    def _on_keyframe(self, message: Any) -> None:
        keyframe = read_keyframe(message)
        self._watch.heard()
        self._is_idle = False
        self._join.add(keyframe.sweep.stamp, keyframe)
        self._advance()

    def _on_directions(self, message: Any) -> None:
        directions = read_directions(message, 2)
        self._join.add_partner(directions.stamp, directions)
        self._advance()

    def _on_constraint(self, message: Any) -> None:
        self.in_background(self._backend.constrain, read_constraint(message))

    def _on_refine(self, _request: Any, response: Any) -> Any:
        response.success = bool(self._stamps)
        response.message = "Refining; the map follows." if self._stamps else "There is no map yet."
        self.in_background(self._solve, True)
        return response

    def _on_timer(self) -> None:
        self._advance()
        if self._is_idle:  # the robot rests: a good time for the work that was put off
            self.in_background(self._solve, False)
        self._is_idle = True

    def _advance(self) -> None:
        for keyframe, directions in self._join.ready():
            self.in_background(self._process, keyframe, directions)

    def _process(self, keyframe: Keyframe, directions: Directions | None) -> None:
        if keyframe.index != len(self._stamps):
            raise InputError(
                f"Keyframe {len(self._stamps)} is missing from the graph; restart the pipeline."
            )
        self._backend.process(keyframe, directions)
        self._stamps.append(keyframe.sweep.stamp)
        self._publish()

    def _solve(self, settle: bool) -> None:
        if self._stamps and (settle or not self._backend.is_solved):
            self._backend.optimize()
            if settle:
                self._backend.settle()
            self._publish()

    def _publish(self) -> None:
        poses, self._counts = self._backend.graph.poses, self._backend.counts
        lines = {
            "directions": (direction_rose(poses[-1], self._backend.directions.landmarks), PINK),
            "loop_closures": (poses[self._backend.graph.loops, :2], GREEN),
        }
        self._output.publish(Trajectory.from_planar(self._stamps, poses), lines)


NODE = PoseGraphNode
