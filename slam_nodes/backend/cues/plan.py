"""A rough floor plan as a cue: the auto-complete graph of Mielle, Magnusson and Lilienthal."""

from collections.abc import Mapping

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.backend.cues.cue import Cue
from slam_nodes.backend.cues.plan_links import PlanLinks
from slam_nodes.backend.cues.plan_search import SLACK, refine_on_plan, relink
from slam_nodes.backend.cues.submaps import Submaps
from slam_nodes.backend.keyframe_graph import KeyframeGraph
from slam_nodes.backend.loops.judge import LoopFinder
from slam_nodes.backend.loops.submaps import SubmapLoopFinder
from slam_nodes.backend.saved_graph import Arrays, Column, Layout, require
from slam_nodes.backend.settings import PlanGraphConfig
from slam_nodes.geometry import se2
from slam_nodes.graph.elastic_plan import ElasticPlan
from slam_nodes.graph.factors.kernels import DynamicCovarianceScaling, Huber, Kernel
from slam_nodes.graph.factors.poses import Factors
from slam_nodes.graph.solver.levenberg_marquardt import solve
from slam_nodes.graph.variables import SE2, Variables
from slam_nodes.localization.plan_localizer import PlanPose
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.plan_checks import is_same_plan, is_sound
from slam_nodes.matching.plan_association import PlanAssociation
from slam_nodes.sensors.readings import MAX_COORDINATE

LAYOUT = Layout(
    drawn=Column("<f8", "walls", (2,), limit=MAX_COORDINATE),
    corrected=Column("<f8", "walls", (2,), limit=MAX_COORDINATE),
    following=Column("<i8", "walls", refers_to="walls"),
    pivot=Column("<f8", "one", (2,), limit=MAX_COORDINATE),
    scale=Column("<f8", "one", limit=100),
    **dict(Submaps.COLUMNS),
    **dict(PlanLinks.COLUMNS),
)


def saved_plan(arrays: Arrays, node_count: int) -> FloorPlan:
    """The drawn plan in a PlanCue's arrays, once those are checked. Raises DamagedError."""
    LAYOUT.check(arrays, nodes=node_count, one=1)
    drawn = FloorPlan(arrays["drawn"].copy(), arrays["following"].copy())
    require(is_sound(drawn) and is_sound(drawn.moved(arrays["corrected"])))
    require(arrays["scale"] > 0)
    return drawn


class PlanCue(Cue):
    """Submaps and plan correct each other. It is told the localiser's pose of each keyframe.

    The first such pose that is sure lays the plan on the map. From then on the map's frame is the
    plan's, and the plan's links hold it there.
    """

    name = "plan"
    sets_frame = True

    def __init__(self, graph: KeyframeGraph, config: PlanGraphConfig, drawn: FloorPlan) -> None:
        super().__init__(graph)
        self._config = config
        self.drawn = drawn
        self.submaps = Submaps(graph, config.submap_distance)
        self.laid: PlanLinks | None = None
        self.is_restored = False  # the plan was laid and corrected in an earlier run
        self._is_elastic = config.optimize_online
        # In a saved graph the robot is placed by its scans, and a localiser that was given a wrong
        # start must not pull it away. So there the localiser first has to agree with the graph.
        self._trusts_localizer = True

    @property
    def corrected(self) -> FloorPlan:
        return self.laid.plan.corrected if self.laid else self.drawn

    @property
    def counts(self) -> Mapping[str, float]:
        links = self.laid.links.values() if self.laid else []
        return {
            "submaps": len(self.submaps),
            "registrations": len(self.submaps.registrations),
            "corner_links": sum(len(one.corner_nodes) for one in links),
            "wall_links": sum(len(one.walls) for one in links),
            "plan_scale": round(self.laid.plan.scale, 4) if self.laid else 1.0,
        }

    def loop_finders(self) -> list[LoopFinder]:
        return [SubmapLoopFinder(self.submaps)]

    def realign(self, drawn: FloorPlan) -> None:
        """Keep the sensor map, but forget how it lay on the plan and what it did to it."""
        self.drawn = drawn
        self.laid = None
        self.is_restored = False
        self._trusts_localizer = True

    def begin_drive(self) -> None:
        self._trusts_localizer = self.laid is None

    def follow(self, pose: Floats, seen: PlanPose | None) -> None:
        if self.laid is None and seen:
            self.graph.move(se2.compose(seen.pose, se2.inverse(pose)))
            if seen.is_sure:
                plan = ElasticPlan(self.drawn, seen.pose[:2], self._config.plan_stretch)
                self.laid = PlanLinks(plan, self.submaps)
        elif not self._trusts_localizer and (located := self.guess(seen)) is not None:
            self._trusts_localizer = se2.is_near(pose, located, (1.0, 0.3))

    def guess(self, seen: PlanPose | None) -> Floats | None:
        if self.laid is None or seen is None or not seen.is_sure:
            return None
        return np.append(self.drawn.carry(seen.pose[None, :2], self.corrected)[0], seen.pose[2])

    def observe(self, node: int, seen: PlanPose | None) -> None:
        if not self.submaps.cut() or self.laid is None:
            return
        newest = len(self.submaps) - 1
        due = self._due() if self._is_elastic else set()
        located = self.guess(seen) if self._trusts_localizer else None
        if seen and located is not None and self.submaps[newest].anchor == node:
            submap = self.submaps[newest]
            association = PlanAssociation(self.corrected)
            links = association.link(submap.cells, submap.corners, located, seen.covariance, SLACK)
            self.laid.links[newest] = links
            self.laid.fix(newest, located, seen.covariance)
        else:
            due.add(newest)
        # From the graph's own poses, which by now are better than the localiser's were.
        relink(self.laid, self.submaps, due, self.submaps.poses)
        self.graph.needs_solve = True

    def refine(self) -> bool:
        self.submaps.cut(is_final=True)
        if self.laid is None or not len(self.submaps):
            return False
        unlinked = set(range(len(self.submaps))) - set(self.laid.links)
        relink(self.laid, self.submaps, sorted(unlinked), self.submaps.poses)
        self._is_elastic = True
        refine_on_plan(self.graph, self.laid, self.submaps)
        return True

    def after_final_pass(self) -> None:
        """The map is now as good as it gets, so only the plan gives way."""
        if self.laid is None or not self.laid.links:
            return
        held = Variables(SE2, self.graph.poses, fixed=np.arange(len(self.graph)))
        variables = {"poses": held, **self.variables()}
        self.update(solve(variables, self.factors(is_convex=False), 30, tolerance=3e-3).variables)

    @property
    def holds_frame(self) -> bool:
        return bool(self.laid and (self.laid.links if self._is_elastic else self.laid.fixes))

    def variables(self) -> dict[str, Variables]:
        if self.laid is None or not self.holds_frame:
            return {}
        return self.laid.plan.variables(is_rigid=not self._is_elastic)

    def factors(self, is_convex: bool) -> list[Factors]:
        kernel: Kernel = Huber(1.0) if is_convex else DynamicCovarianceScaling(4.0)
        factors = self.submaps.factors(kernel)
        if self.laid is None or not self.holds_frame:
            return factors
        # While the plan is rigid, its links would bend the map to fit the drawing's errors.
        if self._is_elastic:
            factors += self.laid.plan.factors(self.laid.seen()) + self.laid.link_factors(kernel)
        return factors + self.laid.fix_factors()

    def update(self, solved: Mapping[str, Variables]) -> None:
        if self.laid and self.holds_frame and self._is_elastic:
            self.laid.plan.update(solved)

    def saved(self) -> Arrays:
        if self.laid is None:
            return {}
        plan = self.laid.plan
        return LAYOUT.pack(
            drawn=self.drawn.nodes,
            corrected=plan.corrected.nodes,
            following=self.drawn.following,
            pivot=plan.pivot,
            scale=plan.scale,
            **self.submaps.saved(),
            **self.laid.saved(),
        )

    def restore(self, arrays: Arrays) -> None:
        """Corrections of another plan than its own are of no use, and are left out."""
        drawn = saved_plan(arrays, len(self.graph))
        self.submaps.restore(arrays)
        if not is_same_plan(drawn, self.drawn):
            return
        plan = ElasticPlan(self.drawn, arrays["pivot"][0], self._config.plan_stretch)
        plan.corrected = self.drawn.moved(arrays["corrected"].copy())
        plan.scale = float(arrays["scale"][0])
        self.laid = PlanLinks(plan, self.submaps)
        self.laid.restore(arrays)
        self.is_restored = True
        self._trusts_localizer = False

    def _due(self) -> set[int]:
        """The submaps to link anew in this cycle: the four before the newest, and four in turn."""
        newest = len(self.submaps) - 1
        if not newest or self.laid is None or not self.laid.links:
            return set()
        older = (4 * newest + np.arange(4)) % newest
        return {*range(max(newest - 4, 0), newest), *older.tolist()}
