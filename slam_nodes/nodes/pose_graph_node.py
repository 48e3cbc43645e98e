"""pose_graph: keyframes, what detectors find in them, and `constraints` in; `keyframe_poses` out.

With the setting `plan` it also takes the localiser's places, and gives the corrected plan and
`map`. The graph is changed only on the node's background thread.
"""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from geometry_msgs.msg import PoseWithCovarianceStamped
from std_srvs.srv import Trigger

from polaris_slam import msg, srv
from slam_nodes.backend.cues.camera import CameraCue
from slam_nodes.backend.cues.directions import DirectionCue
from slam_nodes.backend.cues.planes import PlaneCue
from slam_nodes.backend.running import MISSED, LateSighting, Received, RunningGraph
from slam_nodes.backend.settings import GraphConfig, PlaneGraphConfig, PlanGraphConfig
from slam_nodes.errors import InputError
from slam_nodes.features.planes import PlaneConfig
from slam_nodes.io.graph_file import SUFFIX, read_graph, saved_graph_for, write_graph
from slam_nodes.localization.plan_localizer import PlanConfig
from slam_nodes.mapping.grid_mapper import GridConfig
from slam_nodes.nodes.inputs.keyframe_feed import Detector, KeyframeFeed
from slam_nodes.nodes.inputs.plan_feed import PlanFeed
from slam_nodes.nodes.messages.conversions import read_constraint, read_directions, read_pose
from slam_nodes.nodes.messages.feature_messages import read_features
from slam_nodes.nodes.messages.plane_messages import read_planes
from slam_nodes.nodes.outputs.backend_output import BackendOutput
from slam_nodes.nodes.outputs.map_output import NO_MAP_YET, requested_path
from slam_nodes.nodes.outputs.plan_output import PlanOutput
from slam_nodes.nodes.outputs.plane_output import offer_plane_saving
from slam_nodes.nodes.runtime import cloud_samples, qos, samples
from slam_nodes.nodes.runtime.autosave import Autosave, AutosaveConfig
from slam_nodes.nodes.runtime.base import StageNode
from slam_nodes.sensors.robot_frames import FrameConfig


class PoseGraphNode(StageNode):
    configs = (FrameConfig, GraphConfig, AutosaveConfig, PlanConfig, PlanGraphConfig, GridConfig)
    configs_3d = (FrameConfig, GraphConfig, AutosaveConfig, PlaneGraphConfig, PlaneConfig)
    always_has_plan: ClassVar[bool] = False

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        frame = FrameConfig.pick(self.values).map_frame
        has_plan = self.always_has_plan or bool(self.values.get("plan"))
        if has_plan and self.dimension == 3:
            raise InputError("A floor plan works with 2D pipelines only; leave dimension at 2.")
        saved = saved_graph_for(GraphConfig.pick(self.values))
        self._graph = RunningGraph(self.values, self.dimension, saved, self.dropped)
        self._counts = self._graph.backend.counts
        self._figures: dict[str, float] = {}
        self._is_lost = False
        self._count_at_tick = 0

        self._plan_feed = PlanFeed(self, self._graph, self._on_plan) if has_plan else None
        self._feed = KeyframeFeed(self, self._detectors(), self._process)
        self.listen(msg.Constraint, "constraints", self._on_constraint, qos.STREAM)
        if self.dimension == 2:
            self.listen(msg.WallFeatures, "wall_features", self._on_features, qos.HISTORY)
        if not has_plan:  # else the localiser takes it, and passes it on as a place
            self.listen(PoseWithCovarianceStamped, "initialpose", self._on_initial_pose, 1)

        self._output = BackendOutput(self, frame, self._graph.backend)
        self._plan_output = PlanOutput(self, frame) if has_plan else None
        self._autosave = Autosave(self, lambda: self._graph.backend.saved())
        self.serve(Trigger, "refine_map", self._refine)
        self.serve(srv.File, "save_graph", self._save)
        self.serve(srv.LoadGraph, "load_graph", self._load)
        if self.dimension == 3:
            offer_plane_saving(self, lambda: self._graph.backend.cue(PlaneCue).table)
        self.every(2.0, self._on_tick)
        self.in_background(self._publish)

    def warm_up(self) -> None:
        if self.dimension == 3:
            cloud_samples.graph_once()
        else:
            samples.graph_once()
        if self._graph.plan or self._plan_feed:
            samples.plan_once()

    def stop(self) -> None:
        self._autosave.save_at_last()
        super().stop()

    def problems(self) -> list[str]:
        problems = self._plan_feed.problems() if self._plan_feed else []
        problems += self._feed.problems()
        if self._is_lost and self._feed.count:
            problems.append(
                "The robot has not found itself in the graph; drive on, or give initialpose."
            )
        if missed := self.dropped[MISSED]:
            problems.append(
                f"{missed} keyframes could not be caught up with, so the map lacks their part; "
                "drive there again, or load the last autosave."
            )
        return problems

    def figures(self) -> Mapping[str, Any]:
        return {"keyframes": self._feed.count, **self._figures}

    def _detectors(self) -> list[Detector]:
        def detector(cue: str, kind: type, read: Any, effect: str, sender: str) -> Detector:
            if_silent = f"No {cue} arrive, so {effect}; start {sender}."
            return Detector(cue, cue, kind, read, if_silent if self.values[f"use_{cue}"] else "")

        read = partial(read_directions, dimension=self.dimension)
        detectors = [
            detector(
                DirectionCue.name, msg.Directions, read, "heading can drift", "dlmark_detector"
            )
        ]
        if self.dimension == 3:
            detectors.append(
                detector(
                    PlaneCue.name, msg.Planes, read_planes, "the map can bend", "plane_extractor"
                )
            )
        if self._plan_feed:
            detectors.append(self._plan_feed.detector)
        return detectors

    def _on_constraint(self, message: Any) -> None:
        constraint = read_constraint(message, self.dimension)
        self.in_background(lambda: self._graph.backend.constrain(constraint))

    def _on_features(self, message: Any) -> None:
        sighting = LateSighting(message.run, message.index, CameraCue.name, read_features(message))
        self.in_background(self._observe, sighting)

    def _on_initial_pose(self, message: Any) -> None:
        self.in_background(self._start_at, read_pose(message.pose)[0])

    def _on_tick(self) -> None:
        self._feed.advance()
        if self._feed.count == self._count_at_tick:  # the robot rests: time for what was put off
            self.in_background(self._catch_up)
        self._count_at_tick = self._feed.count

    def _process(self, received: Received) -> None:
        self._graph.process(self._plan_feed.vetted(received) if self._plan_feed else received)
        self._publish()

    def _observe(self, sighting: LateSighting) -> None:
        self._graph.observe(sighting)
        self._publish()

    def _start_at(self, guess: Any) -> None:
        self._graph.start_at(guess)
        self._publish()

    def _on_plan(self) -> None:
        self._publish()
        if self._plan_output:
            self._plan_output.publish_map()

    def _catch_up(self) -> None:
        if not self._graph.backend.is_solved:
            self._graph.backend.optimize()
            self._publish()

    def _refine(self, _request: Any) -> str:
        backend = self._graph.backend
        if not len(backend.graph):
            raise InputError(NO_MAP_YET)
        backend.refine()
        backend.settle()
        self._on_plan()
        with_plan = " and the plan" if self._graph.plan else ""
        return f"Refined {len(backend.graph)} keyframes{with_plan}."

    def _save(self, request: Any) -> str:
        if not len(self._graph.backend.graph):
            raise InputError(NO_MAP_YET)
        path = requested_path(request.path, SUFFIX)
        self._catch_up()
        write_graph(path, self._graph.backend.saved())
        return f"Saved {len(self._graph.backend.graph)} keyframes to {path}."

    def _load(self, request: Any) -> str:
        mode = "localization" if request.localize_only else "mapping"
        start = tuple(request.start_pose)
        saved = read_graph(Path(request.path).expanduser())
        backend = self._graph.opened(saved, mode, start)
        self.guarded(self._autosave.save)
        self._autosave.start_new_file()
        self._counts = backend.counts
        self._graph.replace(backend, start)
        self._on_plan()
        reply = f"Loaded {len(saved.poses)} keyframes for {mode}."
        if (plan := self._graph.plan) and plan.name in saved.cues and not plan.is_restored:
            reply += " Its plan is not the one in use, so its corrections were left out."
        return reply

    def _publish(self) -> None:
        backend = self._graph.backend
        counts = backend.counts
        self._autosave.is_due |= counts != self._counts and not backend.is_frozen
        self._counts = counts
        dropped = {f"dropped {what}": count for what, count in backend.dropped.items()}
        self._figures = {**counts, **dropped}
        self._is_lost = backend.pose is None
        latest = self._graph.latest
        self._output.publish(backend, latest.run if latest else 0)
        if self._plan_output and self._plan_feed and (plan := self._graph.plan):
            stamp = latest.keyframe.sweep.stamp if latest else 0.0
            self._plan_output.publish(plan, self._plan_feed.alignment or 0, stamp)


NODE = PoseGraphNode
