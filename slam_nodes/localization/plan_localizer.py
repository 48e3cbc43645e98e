"""Monte Carlo localisation in a plan that may be rough, and may be corrected on the way."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, at_most
from slam_nodes.errors import InputError
from slam_nodes.filters.particles import ParticleFilter
from slam_nodes.frontend.estimate import honest_covariance
from slam_nodes.geometry import se2
from slam_nodes.localization.belief import Belief
from slam_nodes.localization.known_plan import KnownPlan
from slam_nodes.localization.place import Source
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.ndt import ndt_cells
from slam_nodes.maps.plan_settings import PlanFileConfig
from slam_nodes.maps.surfels import SurfelMap
from slam_nodes.settings import setting

# A scan with fewer NDT cells than this says nothing about the pose.
MIN_CELLS = 8
# m², m², rad² of a pose that a search or the graph has found.
FOUND_SPREAD = np.diag(np.square([0.15, 0.15, 0.03]))
# m², m², rad² by which the particles spread again while a first view is used several times over.
SETTLING = np.diag(np.square([0.08, 0.08, 0.02]))
NEEDS_PLAN = "This pipeline needs a floor plan or a Nav2 map; give --plan, or the setting plan."


@dataclass(frozen=True)
class PlanConfig(PlanFileConfig):
    start: tuple[float, ...] = setting(
        (), "The robot's first pose in the plan, as x,y,yaw; searched for if empty.", "m, rad"
    )
    particles: int = setting(2000, "Size of the particle filter.", "", (100, 100_000))

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.start) not in (0, 3):
            raise InputError("Setting start is not a pose; give x,y,yaw in metres and radians.")


@dataclass(frozen=True)
class PlanPose:
    """Where a keyframe lies in the plan as it was drawn, whatever has been corrected since."""

    index: int
    pose: Floats  # (3,)
    covariance: Floats  # (3, 3) in the plan's axes
    is_sure: bool  # false while the robot is still being searched for


def require_on_plan(pose: Floats, plan: FloorPlan) -> None:
    margin = 10.0  # m beyond the walls at which a pose is a mistake
    left, bottom = plan.nodes.min(axis=0)
    right, top = plan.nodes.max(axis=0)
    if not (left - margin < pose[0] < right + margin and bottom - margin < pose[1] < top + margin):
        raise InputError(
            f"The pose at {pose[0]:.4g}, {pose[1]:.4g} is outside the plan; give x from {left:.1f} "
            f"to {right:.1f} and y from {bottom:.1f} to {top:.1f}, in metres."
        )


class PlanLocalizer:
    """Moves by a scan matcher's poses ("tracked"), which are far better than odometry."""

    def __init__(self, config: PlanConfig, plan: FloorPlan, may_jump: bool) -> None:
        """With `may_jump` it leaves a place that it was sure of once the scans refute it."""
        self.drawn = plan
        self.corrected = plan
        self._random = np.random.default_rng(0)
        self.filter = ParticleFilter(config.particles, self._random)
        self.counts: Counter[str] = Counter(relocations=0)
        self._may_jump = may_jump
        self._is_graph_lost = False
        self._belief = Belief(KnownPlan(plan, self._random), self.counts)
        self._tracked: Floats | None = None
        self._view = np.empty((0, 4))  # the latest scan's surfels
        self._cells = np.empty((0, 4))
        self._given: Floats | None = None  # the latest pose from the user
        self._travel = 0.0  # m since then
        self._is_new = False  # no scan has been weighed since a pose was given
        self.score = 0.0  # of the latest scan, from the mean pose
        self.has_scale = True
        self.restart(plan, np.array(config.start) if config.start else None, None)

    @property
    def is_sure(self) -> bool:
        return self._belief.is_sure

    @property
    def is_settled(self) -> bool:
        """Whether it is sure, and has no more rival places to look for from here."""
        return self._belief.is_settled

    @property
    def given_conflict(self) -> float | None:
        """If the user's latest pose was dropped, the share of the scans that contradicted it."""
        return self._belief.given_conflict

    @property
    def walls(self) -> SurfelMap:
        return self._belief.known.walls

    def process(self, surfels: Floats, tracked: Floats) -> None:
        """One update, for a scan's surfels (N, 4) and its tracked pose (3,)."""
        motion = np.zeros(3) if self._tracked is None else se2.between(self._tracked, tracked)
        travel = math.hypot(motion[0], motion[1])
        self._travel += travel
        self._tracked = tracked
        self._view = surfels
        self._cells = at_most(ndt_cells(surfels).surfels, 150)
        # m, m, rad. Tracking is better than this, but rooms are not the size that they were drawn.
        per_update = np.array([0.03, 0.03, 0.006])
        per_metre = np.array([0.1, 0.06, 0.02])
        self.filter.predict(motion, np.diag(per_update**2 + per_metre**2 * travel))
        if self.has_scale:
            self._weigh()
            self._judge()
        self.counts["filter_updates"] += 1

    def estimate(self) -> tuple[Floats, Floats]:
        """Pose (3,) and covariance (3, 3), in the plan as corrected."""
        pose, covariance = self.filter.estimate()
        return pose, covariance if self.is_sure else honest_covariance(covariance, is_located=False)

    def plan_pose(self, index: int) -> PlanPose:
        pose, covariance = self.estimate()
        pose[:2] = self.drawn.carry_back(pose[None, :2], self.corrected)[0]
        return PlanPose(index, pose, covariance, self.is_sure)

    def restart(self, plan: FloorPlan, pose: Floats | None, covariance: Floats | None) -> None:
        """Drop all corrections, and go on from a pose at the latest update, or search for one."""
        if pose is not None:
            require_on_plan(pose, plan)
        is_same_plan = plan is self.drawn
        # Nav2's commander repeats its pose until the robot is located, which must not hinder that.
        if is_same_plan and pose is not None and self._is_refuted_already(pose):
            return
        former = None
        if is_same_plan and self.is_sure and self._tracked is not None:
            former = se2.compose(self.filter.estimate()[0], se2.inverse(self._tracked))
        if plan is not self.corrected:
            self._use(plan)
        self.drawn = plan
        self.has_scale = True
        self._given = pose
        self._travel = 0.0
        if pose is None:
            self._belief.doubt()
            return
        self._belief.believe(Source.USER, former)
        # Senders often leave the covariance at zero, and nobody clicks that well.
        self._scatter(
            pose, np.diag([0.5, 0.5, 0.02]) if covariance is None else covariance + SETTLING
        )
        self._is_new = True
        self._weigh()
        self._judge()

    def await_scale(self) -> None:
        """Only follow the motion from the plan's middle, until the next restart."""
        self.has_scale = False
        self._belief.doubt()
        self.filter.scatter(np.append(self.drawn.nodes.mean(axis=0), 0.0), np.zeros((3, 3)))

    def forget_tracking(self) -> None:
        """The next tracked pose is in another frame. The robot is taken to have stood meanwhile."""
        self._tracked = None
        self._belief.forget_tracking()

    def follow_graph(self, map_from_tracking: Floats | None) -> None:
        """Go where a graph that lies on this plan has found the robot; None while it has not."""
        was_lost = self._is_graph_lost
        self._is_graph_lost = map_from_tracking is None
        is_on_plan = self.corrected is not self.drawn
        if not is_on_plan or map_from_tracking is None or self._tracked is None:
            return
        by_graph = se2.compose(map_from_tracking, self._tracked)
        is_elsewhere = was_lost and not se2.is_near(by_graph, self.filter.estimate()[0], (2.0, 0.5))
        if is_elsewhere or not self.is_sure:
            self._belief.believe(Source.SEARCH)
            self._scatter(by_graph, FOUND_SPREAD)
            self._weigh()

    def correct(self, plan: FloorPlan, map_from_tracking: Floats | None) -> None:
        """Go on in a moved plan. The particles move with the walls round them.

        Half start again from where the graph has the robot, which also knows its earlier visits:
        in a room full of furniture the filter alone can drift off for good.
        """
        here = self.filter.estimate()[0][None, :2]
        there = self.drawn.carry(self.drawn.carry_back(here, self.corrected), plan)
        self.filter.poses[:, :2] += there - here
        self.filter.scales *= plan.size / self.corrected.size
        if self.is_sure and self._tracked is not None and map_from_tracking is not None:
            by_graph = se2.compose(map_from_tracking, self._tracked)
            self.filter.inject(by_graph, FOUND_SPREAD, 0.5)
        self._use(plan)

    def doubts(self, score: float) -> list[str]:
        """What to tell the user, given how well the scans usually score."""
        if not self.is_sure:
            return ["The robot has not been found in the plan; drive on, or give its pose."]
        poor = "The scans fit the plan poorly; check the start pose and the plan's scale."
        return [poor] if score < 0.45 else []

    def _is_refuted_already(self, pose: Floats) -> bool:
        is_repeat = self._given is not None and np.allclose(pose, self._given)
        is_same_spot = not self.is_sure or self._travel < 1.0  # m
        return is_repeat and is_same_spot and self.given_conflict is not None

    def _scatter(self, pose: Floats, covariance: Floats) -> None:
        scale_spread = 0.0 if self.drawn.grid else 0.04  # a Nav2 map was measured, not drawn
        self.filter.scatter(pose, covariance, scale_spread)

    def _use(self, plan: FloorPlan) -> None:
        self.corrected = plan
        self._belief.known = KnownPlan(plan, self._random)

    def _weigh(self) -> None:
        if len(self._cells) < MIN_CELLS:
            return
        # The first view is used several times over, so that a robot is located before it moves.
        for repeat in range(4 if self._is_new else 1):
            if repeat:
                self.filter.predict(np.zeros(3), SETTLING)
            scores = self._belief.known.field.score(
                self.filter.poses, self._cells, self.filter.scales
            )
            # A rough plan's errors are shared, so a scan counts as only 35 independent cells.
            self.filter.update(35.0 * scores)
        self._is_new = False
        mean = self.filter.estimate()[0]
        self.score = float(
            self._belief.known.field.score(mean[None], self._cells, self.filter.scale)[0]
        )

    def _judge(self) -> None:
        if len(self._cells) < MIN_CELLS or self._tracked is None:
            return
        may_leave = self._may_jump or self._is_graph_lost
        found = self._belief.process(
            self._view, self._tracked, self.filter.estimate()[0], may_leave
        )
        if found is not None:
            self._scatter(found, FOUND_SPREAD)
            self._weigh()
