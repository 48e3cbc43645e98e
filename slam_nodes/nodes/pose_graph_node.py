"""pose_graph: `keyframes`, `directions` and `constraints` in; `keyframe_poses` out.

The graph is changed only on the node's background thread.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from std_srvs.srv import Trigger

from polaris_slam import msg, srv
from slam_nodes.backend.backend import Backend
from slam_nodes.backend.settings import GraphConfig
from slam_nodes.errors import InputError
from slam_nodes.features.directions import Directions
from slam_nodes.geometry import se2
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.io.graph_file import SUFFIX, read_graph, saved_graph_for, write_graph
from slam_nodes.nodes.inputs.stamp_join import StampJoin
from slam_nodes.nodes.messages import conversions
from slam_nodes.nodes.outputs.graph_output import GREEN, PINK, GraphOutput, direction_rose
from slam_nodes.nodes.outputs.map_output import NO_MAP_YET, requested_path
from slam_nodes.nodes.runtime import qos, samples
from slam_nodes.nodes.runtime.autosave import Autosave, AutosaveConfig
from slam_nodes.nodes.runtime.base import StageNode, unique_number
from slam_nodes.nodes.runtime.diagnostics import Watch
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.sensors.robot_frames import FrameConfig

IDLE_PERIOD = 2.0  # s
BATCH = 100  # keyframes in one reply


class PoseGraphNode(StageNode):
    configs = (FrameConfig, GraphConfig, AutosaveConfig)

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        self._config = GraphConfig.pick(self.values)
        self._backend = Backend(self._config, saved_graph_for(self._config))
        self._graph_number, self._run = unique_number(), 0
        self._latest: tuple[Keyframe, Directions | None] | None = None
        self._join: StampJoin[Any, Directions] = StampJoin()
        self._counts: dict[str, int] = {}
        self._is_idle = self._is_lost = False
        self._autosave = Autosave(self, lambda: self._backend.saved())
        self._output = GraphOutput(self, FrameConfig.pick(self.values).map_frame)
        self._watch = Watch(self.listen(msg.Keyframe, "keyframes", self._on_keyframe, qos.HISTORY))
        self.listen(msg.Directions, "directions", self._on_directions, qos.HISTORY)
        self.listen(msg.Constraint, "constraints", self._on_constraint, qos.STREAM)
        self.listen(PoseWithCovarianceStamped, "initialpose", self._on_initial_pose, 1)
        self.serve(Trigger, "refine_map", self._refine)
        self.serve(srv.File, "save_graph", self._save)
        self.serve(srv.LoadGraph, "load_graph", self._load)
        self.create_service(srv.GetKeyframes, "get_keyframes", self._hand_out)
        self.every(IDLE_PERIOD, self._on_timer)
        self.in_background(self._publish)

    def warm_up(self) -> None:
        samples.graph_once()

    def stop(self) -> None:
        self._autosave.save_soon()
        super().stop()

    def problems(self) -> list[str]:
        if not self._watch.heard_any:
            return self._watch.problems("scan_matcher's diagnostics say why")
        problems = []
        if self._join.partners_absent and self._config.use_directions:
            problems.append("No directions arrive, so heading can drift; start dlmark_detector.")
        if self._is_lost:
            problems.append(
                "The robot has not found itself in the graph; drive on, or give initialpose."
            )
        if missed := self.dropped["keyframes that never arrived"]:
            problems.append(
                f"{missed} keyframes could not be caught up with, so the map lacks their part; "
                "drive there again, or load the last autosave."
            )
        return problems

    def figures(self) -> Mapping[str, Any]:
        return self._counts

    def _on_keyframe(self, message: Any) -> None:
        keyframe = conversions.read_keyframe(message)
        self._watch.heard()
        self._is_idle = False
        self._join.add(keyframe.sweep.stamp, (message.run, keyframe))
        self._advance()

    def _on_directions(self, message: Any) -> None:
        directions = conversions.read_directions(message, 2)
        self._join.add_partner(directions.stamp, directions)
        self._advance()

    def _on_constraint(self, message: Any) -> None:
        constraint = conversions.read_constraint(message)
        self.in_background(lambda: self._backend.constrain(constraint))

    def _on_initial_pose(self, message: Any) -> None:
        self.in_background(self._start_at, conversions.read_pose(message.pose)[0])

    def _on_timer(self) -> None:
        self._advance()
        if self._is_idle:  # the robot rests: a good time for the work that was put off
            self.in_background(self._catch_up)
        self._is_idle = True

    def _advance(self) -> None:
        for (run, keyframe), directions in self._join.ready():
            self.in_background(self._process, run, keyframe, directions)

    def _process(self, run: int, keyframe: Keyframe, directions: Directions | None) -> None:
        if self._latest and run != self._run:  # the front end was restarted
            self._backend.lose_track(self._backend.pose)
            self._latest = None
        expected = self._latest[0].index + 1 if self._latest else 0
        if keyframe.index < expected:  # sent again, after a lost connection
            return
        if keyframe.index > expected:
            self.dropped["keyframes that never arrived"] += keyframe.index - expected
        self._run, self._latest = run, (keyframe, directions)
        self._backend.process(keyframe, directions)
        self._autosave.is_due |= not self._backend.is_solved or self._has_grown()
        self._publish()

    def _has_grown(self) -> bool:
        return len(self._backend.sweeps) != self._counts.get("graph_nodes")

    def _start_at(self, guess: Any) -> None:
        self._backend.lose_track(guess)
        if self._latest:  # a robot that stands still sends no new keyframe
            self._backend.process(*self._latest)
        self._publish()

    def _catch_up(self) -> None:
        if not self._backend.is_solved:
            self._backend.optimize()
            self._publish()

    def _refine(self, _request: Any) -> str:
        if not self._backend.sweeps:
            raise InputError(NO_MAP_YET)
        self._backend.optimize()
        self._backend.settle()
        self._publish()
        return f"Refined {len(self._backend.sweeps)} keyframes."

    def _save(self, request: Any) -> str:
        path = requested_path(request.path, SUFFIX)
        self._catch_up()
        write_graph(path, self._backend.saved())
        return f"Saved {len(self._backend.sweeps)} keyframes to {path}."

    def _load(self, request: Any) -> str:
        mode = "localization" if request.localize_only else "mapping"
        config = replace(self._config, mode=mode, map_start_pose=tuple(request.start_pose))
        backend = Backend(config, read_graph(Path(request.path).expanduser()))
        count = len(backend.sweeps)
        self.guarded(self._autosave.save)
        self._autosave.start_new_file()
        self._backend, self._graph_number = backend, unique_number()
        self._start_at(np.array(config.map_start_pose) if config.map_start_pose else None)
        return f"Loaded {count} keyframes for {mode}."

    def _hand_out(self, request: Any, response: Any) -> Any:
        response.graph, sweeps = self._graph_number, self._backend.sweeps
        response.keyframes = [
            conversions.keyframe_message(Keyframe(index, sweep, np.zeros(3), np.zeros((3, 3))), "")
            for index, sweep in enumerate(sweeps[request.first :][:BATCH], request.first)
        ]
        return response

    def _publish(self) -> None:
        backend, pose = self._backend, self._backend.pose
        self._counts, self._is_lost = backend.counts, pose is None
        if not backend.sweeps:
            return
        poses, more = backend.graph.poses, {"graph": self._graph_number}
        if pose is not None and self._latest:
            correction = se2.compose(pose, se2.inverse(self._latest[0].pose))
            placed = conversions.build.pose(conversions.rigid_of(correction))
            more.update(run=self._run, map_from_tracking=placed)
        lines = {
            "directions": (direction_rose(poses[-1], backend.directions.landmarks), PINK),
            "loop_closures": (poses[backend.loops, :2], GREEN),
        }
        path = Trajectory.from_planar([sweep.stamp for sweep in backend.sweeps], poses)
        self._output.publish(path, lines, **more)


NODE = PoseGraphNode
