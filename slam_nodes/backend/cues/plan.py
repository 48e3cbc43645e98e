"""The stage behind prior_map_graph: corrects located keyframes and their plan together."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.backend.cues.submaps import Submap, build_submap, registrations
from slam_nodes.geometry import se2
from slam_nodes.graph.auto_complete import AutoCompleteGraph
from slam_nodes.graph.elastic_plan import ElasticPlan
from slam_nodes.graph.pose_graph import Constraint
from slam_nodes.localization.plan_localizer import WALL_SPACING, PlanPose
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.ndt import placed
from slam_nodes.maps.score_field import ScoreField
from slam_nodes.matching.plan_association import PlanAssociation
from slam_nodes.matching.submap_search import slide
from slam_nodes.matching.wall_search import shift_walls
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.settings import Config, setting

KEYFRAMES_PER_METRE = 6  # at most, so that turning on the spot also ends a submap
SLACK = 0.15  # m that the plan may be off beside the robot
FINAL_SLACKS = (0.15, 0.15, 0.08)
RELINKED = 4  # of the latest submaps, and as many of the older ones in turn, in each cycle
CYCLE_ITERATIONS, FINAL_ITERATIONS = 3, 30
EXACT = np.zeros((3, 3))


@dataclass(frozen=True)
class PlanGraphConfig(Config):
    submap_distance: float = setting(2.0, "Travel that one rigid submap covers.", "m", (0.5, 50))
    plan_stretch: float = setting(
        0.1, "Share of its length by which a wall may be drawn wrong.", "", (0.001, 1)
    )
    optimize_online: bool = setting(
        True, "Correct after each submap; if false, only at the end or on refine_map."
    )


class PlanBackend:
    def __init__(self, config: PlanGraphConfig, plan: FloorPlan) -> None:
        self._config, self.drawn = config, plan
        self.graph = AutoCompleteGraph()
        self.submaps: list[Submap] = []
        self._open: list[Keyframe] = []
        self._latest: Keyframe | None = None
        self._located: PlanPose | None = None
        self.map_from_tracking = np.zeros(3)

    @property
    def corrected(self) -> FloorPlan:
        return self.graph.plan.corrected if self.graph.plan else self.drawn

    def process(self, keyframe: Keyframe, located: PlanPose | None) -> bool:
        """True if the keyframe ended a submap, and the graph was solved."""
        self._open.append(keyframe)
        self._latest = keyframe
        self.locate(located)
        if not self._is_full():
            return False
        self._add_submap()
        association = PlanAssociation(self.corrected)
        self._link_newest(association)
        if self._config.optimize_online:
            self._relink(association, self._due(), SLACK)
            self.graph.optimize(CYCLE_ITERATIONS)
        self._follow()
        return self._config.optimize_online

    def locate(self, located: PlanPose | None) -> None:
        """Take the latest keyframe's place. The first that is sure lays the map on the plan."""
        self._located = located
        if located is None or self._latest is None or self.graph.plan:
            return
        moved = se2.compose(located.pose, se2.inverse(self._latest.pose))
        shift = se2.compose(moved, se2.inverse(self.map_from_tracking))
        self.graph.poses, self.map_from_tracking = se2.compose(shift, self.graph.poses), moved
        if located.is_sure:
            self.graph.plan = ElasticPlan(self.drawn, located.pose[:2], self._config.plan_stretch)

    def realign(self, plan: FloorPlan) -> None:
        """Keep the sensor map, but forget how it lay on the plan and what it did to it."""
        self.drawn, self._located = plan, None
        self.graph.plan, self.graph.links, self.graph.fixes = None, {}, {}

    def refine(self) -> None:
        """Solve in full: search for what the links have missed, and link every submap anew."""
        if self._open:
            self._add_submap()
            self._link_newest(PlanAssociation(self.corrected))
        if not self.submaps:
            return
        self.graph.optimize_twice(FINAL_ITERATIONS)
        if self.graph.plan:
            self._settle(SLACK)
            self._shift_walls(self.graph.plan)
            for slack in FINAL_SLACKS:
                self._settle(slack)
        self._follow()

    def keyframe_poses(self) -> Floats:
        """(N, 3) in the plan's frame."""
        pairs = zip(self.graph.poses, self.submaps, strict=True)
        parts = [se2.compose(pose, submap.offsets) for pose, submap in pairs]
        tracked = np.reshape([keyframe.pose for keyframe in self._open], (-1, 3))
        return np.concatenate([*parts, se2.compose(self.map_from_tracking, tracked)])

    @property
    def counts(self) -> dict[str, float]:
        links = self.graph.links.values()
        return {
            "submaps": len(self.submaps),
            "registrations": len(self.graph.registrations),
            "corner_links": sum(len(one.corner_nodes) for one in links),
            "wall_links": sum(len(one.walls) for one in links),
            "plan_scale": round(self.graph.plan.scale, 4) if self.graph.plan else 1.0,
        }

    def _is_full(self) -> bool:
        path = [submap.tracked for submap in self.submaps[-1:]] + [one.pose for one in self._open]
        travel = sum(np.hypot(*(b - a)[:2]) for a, b in pairwise(path))
        distance = self._config.submap_distance
        return travel >= distance or len(self._open) >= KEYFRAMES_PER_METRE * distance

    def _add_submap(self) -> None:
        graph, submap, index = self.graph, build_submap(self._open), len(self.submaps)
        if index:
            motion = se2.between(self.submaps[-1].tracked, submap.tracked)
            information = np.linalg.inv(submap.covariance)
            graph.odometry.append(Constraint(index - 1, index, motion, information))
        self.submaps.append(submap)
        self._open = []
        graph.poses = np.vstack([graph.poses, se2.compose(self.map_from_tracking, submap.tracked)])
        graph.registrations += registrations(self.submaps, graph.poses)

    def _link_newest(self, association: PlanAssociation) -> None:
        """From the localiser's pose, and within its covariance."""
        if not self.graph.plan or not self._located:
            return
        graph, index, submap = self.graph, len(self.submaps) - 1, self.submaps[-1]
        pose, covariance = self._located.pose.copy(), self._located.covariance
        pose[:2] = self.drawn.carry(pose[None, :2], self.corrected)[0]
        graph.links[index] = association.link(submap.cells, submap.corners, pose, covariance, SLACK)
        graph.fix(index, pose, covariance)
        if not self._config.optimize_online:  # nothing else would hold the drift until the end
            graph.poses[index] = pose

    def _due(self) -> set[int]:
        """The submaps to link anew in this cycle: none until the graph lies on the plan."""
        if len(self.graph.links) < 2 or not self._located:
            return set()
        newest = len(self.submaps) - 1
        older = (RELINKED * newest + np.arange(RELINKED)) % newest
        return {*range(max(newest - RELINKED, 0), newest), *older.tolist()}

    def _settle(self, slack: float) -> None:
        """Slide each submap to where it fits the plan best, link it there, and solve."""
        graph, field = self.graph, ScoreField(self.corrected.sample(WALL_SPACING)[0])
        rows = zip(self.submaps, graph.poses, graph.stiffness(), strict=True)
        graph.poses = np.array([slide(field, one.cells, pose, held) for one, pose, held in rows])
        self._relink(PlanAssociation(self.corrected), range(len(self.submaps)), slack)
        graph.optimize(FINAL_ITERATIONS)

    def _shift_walls(self, plan: ElasticPlan) -> None:
        pairs = zip(self.submaps, self.graph.poses, strict=True)
        sensed = np.concatenate([placed(submap.cells.faces, pose) for submap, pose in pairs])
        self.graph.move_nodes(shift_walls(plan.drawn, plan.corrected, plan.scale, sensed))

    def _relink(self, association: PlanAssociation, indices: Iterable[int], slack: float) -> None:
        """From the graph's own poses, which by now are better than the localiser's were."""
        for index in indices:
            submap, pose = self.submaps[index], self.graph.poses[index]
            links = association.link(submap.cells, submap.corners, pose, EXACT, slack)
            self.graph.links[index] = links

    def _follow(self) -> None:
        tracked = self.submaps[-1].tracked
        self.map_from_tracking = se2.compose(self.graph.poses[-1], se2.inverse(tracked))
