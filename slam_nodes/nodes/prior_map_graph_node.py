"""prior_map_graph: keyframes and their places in the plan in; poses, plan and `map` out.

The graph is touched only on the node's background thread.
"""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, PointStamped
from nav_msgs.msg import OccupancyGrid
from std_srvs.srv import Trigger

from polaris_slam import msg
from slam_nodes.arrays import Floats
from slam_nodes.backend.cues.plan import PlanBackend, PlanGraphConfig
from slam_nodes.errors import InputError
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.localization.plan_localizer import PlanPose
from slam_nodes.mapping.grid_mapper import GridConfig
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.occupancy import GridMap
from slam_nodes.maps.plan_grid import merged, plan_grid
from slam_nodes.nodes.messages.conversions import build, read_keyframe, unpacked
from slam_nodes.nodes.messages.plan_messages import (
    plan_message,
    read_plan_message,
    read_plan_pose,
    require_frame,
    sample_plan,
)
from slam_nodes.nodes.outputs.graph_output import GREEN, MAX_DRAWN, PINK, GraphOutput
from slam_nodes.nodes.outputs.map_output import MapOutput
from slam_nodes.nodes.runtime import qos, samples
from slam_nodes.nodes.runtime.base import StageNode
from slam_nodes.nodes.runtime.diagnostics import Watch
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.sensors.robot_frames import FrameConfig

GREY, ORANGE = (0.6, 0.6, 0.6), (0.9, 0.62, 0.0)


class PriorMapGraphNode(StageNode):
    configs = (FrameConfig, PlanGraphConfig, GridConfig)

    def __init__(self, name: str, wiring: Mapping[str, Any]) -> None:
        super().__init__(name, wiring)
        self._frame = FrameConfig.pick(self.values).map_frame
        self._backend: PlanBackend | None = None
        self._alignment = -1
        self._keyframes: deque[Keyframe] = deque()  # waiting for their places
        self._places: deque[tuple[int, PlanPose]] = deque()  # with their alignments
        self._stamps: list[float] = []
        self._counts: dict[str, float] = {}
        self._sensed: Any = None  # the latest OccupancyGrid message
        self._plan_grid: tuple[FloorPlan, GridMap] | None = None
        self._picked: Floats | None = None
        self._watch = Watch(self._queue(msg.FloorPlan, "drawn_plan", self._on_plan, qos.LATCHED))
        self._queue(msg.Keyframe, "keyframes", self._on_keyframe, qos.HISTORY)
        self._queue(msg.PlanPose, "plan_poses", self._on_place, qos.HISTORY)
        self._queue(PointStamped, "plan_point", self._on_point, qos.STREAM)
        self.listen(OccupancyGrid, "sensor_map", self._on_sensor_map, qos.LATCHED)
        self._plans = self.create_publisher(msg.FloorPlan, "corrected_plan", qos.LATCHED)
        self._points = self.create_publisher(PointStamped, "corrected_point", qos.LATCHED)
        self._output, self._map = GraphOutput(self, self._frame), MapOutput(self)
        self.serve(Trigger, "refine_map", self._refine)

    def warm_up(self) -> None:
        backend = PlanBackend(PlanGraphConfig(), sample_plan())
        for keyframe in samples.keyframes():
            backend.process(keyframe, PlanPose(keyframe.index, np.zeros(3), np.eye(3) / 100, True))
            backend.refine()
        samples.search_once()

    def problems(self) -> list[str]:
        return [] if self._backend else self._watch.problems("start prior_map_localizer")

    def figures(self) -> Mapping[str, Any]:
        return {"keyframes": len(self._stamps), **self._counts}

    def _queue(self, kind: type, topic: str, handler: Any, quality: Any) -> Any:
        return self.listen(kind, topic, lambda one: self.in_background(handler, one), quality)

    def _on_plan(self, message: Any) -> None:
        plan = read_plan_message(message)
        if self._backend:
            self._backend.realign(plan)
        else:
            self._backend = PlanBackend(PlanGraphConfig.pick(self.values), plan)
        self._alignment = message.alignment
        self._publish_plan(self._backend)
        self._publish_map(self._sensed)
        self._advance()

    def _on_keyframe(self, message: Any) -> None:
        self._keyframes.append(read_keyframe(message))
        self._advance()

    def _on_place(self, message: Any) -> None:
        self._places.append((message.alignment, read_plan_pose(message)))
        self._advance()

    def _advance(self) -> None:
        """The three topics arrive in any order: a place waits for its plan and its keyframe."""
        while (backend := self._backend) and self._places:
            alignment, place = self._places[0]
            is_new = place.index >= len(self._stamps)
            if alignment > self._alignment or (is_new and not self._keyframes):
                return
            self._places.popleft()
            located, has_cycled = place if alignment == self._alignment else None, False
            if is_new:
                keyframe = self._keyframes.popleft()
                self._stamps.append(keyframe.sweep.stamp)
                has_cycled = backend.process(keyframe, located)
            else:
                backend.locate(located)
            self._publish_poses(backend)
            if has_cycled:
                self._publish_plan(backend)

    def _refine(self, _request: Any) -> str:
        if not self._backend or not self._stamps:
            raise InputError("There is no keyframe yet; see /diagnostics for what is missing.")
        self._backend.refine()
        self._publish_poses(self._backend)
        self._publish_plan(self._backend)
        self._publish_map(self._sensed)
        return f"Refined {len(self._backend.submaps)} submaps and the plan."

    def _on_point(self, message: Any) -> None:
        require_frame(message, self._frame, "The point on the plan")
        self._picked = unpacked([message.point.x, message.point.y], 1, 2)
        self._publish_point()

    def _on_sensor_map(self, message: Any) -> None:
        self._sensed = message
        self.in_background(lambda: self._publish_map(message) if message is self._sensed else None)

    @property
    def _stamp(self) -> float:
        return self._stamps[-1] if self._stamps else 0.0

    def _publish_poses(self, backend: PlanBackend) -> None:
        to_corners, to_walls = backend.graph.link_lines()
        lines = {
            "drawn plan": (_longest(backend.drawn), GREY),
            "corrected plan": (_longest(backend.corrected), ORANGE),
            "corner links": (to_corners, PINK),
            "wall links": (to_walls, GREEN),
        }
        self._output.publish(Trajectory.from_planar(self._stamps, backend.keyframe_poses()), lines)
        self._counts = backend.counts

    def _publish_plan(self, backend: PlanBackend) -> None:
        header = build.header(self._stamp, self._frame)
        self._plans.publish(plan_message(backend.corrected, self._alignment, header))
        self._publish_point()

    def _publish_point(self) -> None:
        if self._backend and self._picked is not None:
            ((x, y),) = self._backend.drawn.carry(self._picked, self._backend.corrected).tolist()
            header = build.header(self._stamp, self._frame)
            self._points.publish(PointStamped(header=header, point=Point(x=x, y=y)))

    def _publish_map(self, sensed: Any) -> None:
        if not self._backend:
            return
        plan, resolution = self._backend.corrected, GridConfig.pick(self.values).resolution
        if not self._plan_grid or self._plan_grid[0] is not plan:
            self._plan_grid = plan, plan_grid(plan, resolution)
        grid = self._plan_grid[1]
        if sensed and self._backend.graph.plan:  # until then it would erase the wrong walls
            info = sensed.info
            if not np.isclose(info.resolution, resolution):
                raise InputError("sensor_map has other cells; give all nodes the same resolution.")
            cells = np.frombuffer(sensed.data, np.int8).reshape(info.height, info.width)
            origin = info.origin.position.x, info.origin.position.y
            grid = merged(grid, GridMap(cells, resolution, origin))
        self._map.publish(grid, self._stamp, self._frame)


def _longest(plan: FloorPlan) -> Floats:
    return plan.segments[np.argsort(plan.lengths)[-MAX_DRAWN:]]


NODE = PriorMapGraphNode
