"""What a graph node shows of its back end: poses, the correction, markers and keyframes."""

from typing import Any

import numpy as np

from polaris_slam import srv
from slam_nodes.backend.backend import Backend
from slam_nodes.backend.cues.directions import DirectionCue
from slam_nodes.backend.cues.plan import PlanCue
from slam_nodes.backend.cues.planes import PlaneCue
from slam_nodes.nodes.messages.conversions import build, keyframe_message, rigid_of
from slam_nodes.nodes.outputs.graph_output import (
    BLUE,
    GREEN,
    PINK,
    GraphOutput,
    Lines,
    direction_rose,
)
from slam_nodes.nodes.outputs.plan_output import plan_lines
from slam_nodes.nodes.outputs.plane_output import polygon_edges
from slam_nodes.nodes.runtime.base import StageNode, unique_number
from slam_nodes.sensors.keyframes import Keyframe


class BackendOutput:
    """A back end that replaces another goes out under a new number, so that mappers start over."""

    def __init__(self, node: StageNode, frame: str, backend: Backend) -> None:
        self._output = GraphOutput(node, frame)
        self._numbered = (unique_number(), backend)  # one value, as two threads read it
        node.create_service(srv.GetKeyframes, "get_keyframes", self._hand_out)

    def publish(self, backend: Backend, run: int) -> None:
        """`run` is that of the front end whose keyframe came last."""
        if backend is not self._numbered[1]:
            self._numbered = (unique_number(), backend)
        graph = backend.graph
        if not len(graph):
            return
        fields = {"graph": self._numbered[0]}
        if (correction := backend.map_from_tracking) is not None:
            fields.update(run=run, map_from_tracking=build.pose(rigid_of(correction)))
        path = graph.space.trajectory([sweep.stamp for sweep in graph.sweeps], graph.poses)
        self._output.publish(path, self._lines(backend), **fields)

    def _lines(self, backend: Backend) -> Lines:
        graph = backend.graph
        lines: Lines = {}
        for cue in backend.cues:
            if isinstance(cue, DirectionCue):
                lines["directions"] = (direction_rose(graph.poses[-1], cue.landmarks), PINK)
            elif isinstance(cue, PlaneCue):
                lines["planes"] = (polygon_edges(cue.table.outlines()), BLUE)
            elif isinstance(cue, PlanCue):
                lines.update(plan_lines(cue))
        lines["loop_closures"] = (graph.space.positions(graph.poses[graph.loop_closures]), GREEN)
        return lines

    def _hand_out(self, request: Any, response: Any) -> Any:
        response.graph, backend = self._numbered
        space = backend.graph.space
        exact = np.zeros((space.axes, space.axes))
        # A reply stays under about 2 MB.
        sweeps = backend.graph.sweeps[request.first :][: 100 if space.dimension == 2 else 8]
        response.keyframes = [
            keyframe_message(Keyframe(node, sweep, space.identity, exact), "")
            for node, sweep in enumerate(sweeps, request.first)
        ]
        return response
