"""The stage behind the pose_graph node: keyframes in, corrected poses out."""

import math
from collections import Counter, deque
from dataclasses import dataclass, replace

import numpy as np

from slam_nodes.arrays import Floats, Growing, Ints, invert3
from slam_nodes.backend.cues.directions import DirectionCue
from slam_nodes.backend.loops.scans import RECENT, LoopCloser
from slam_nodes.backend.saved_graph import SavedGraph
from slam_nodes.backend.settings import GraphConfig, is_solve_due
from slam_nodes.errors import InputError
from slam_nodes.features.directions import Directions
from slam_nodes.geometry import se2
from slam_nodes.graph.pose_graph import PLANAR, Constraint, PoseGraph
from slam_nodes.localization.place_finder import MIN_FIT, PlaceFinder, count_alike
from slam_nodes.maps.surfels import merge, surfels_of
from slam_nodes.matching.final_pass import settle
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.sensors.sweep import Sweep

DRIFT = np.diag(np.square([0.01, 0.01, 0.001]))  # m², m², rad² a keyframe, of the local map
FOUND = np.diag(np.square([0.05, 0.05, 0.01]))  # likewise, of a pose that a search found
NEIGHBOURS = 12  # keyframes apart, at most
MAX_LEAD = 100  # keyframes by which a constraint may come early

ENOUGH_VIEWS, MOST_VIEWS = 5, 15  # about two passes, and six
FAMILIAR_FIT = 0.7
FAMILIAR_SPREAD = 0.05  # m
MISSES_BEFORE_LOST = 8
SEARCH_VIEW = 12  # keyframes
SEARCH_EVERY = 3  # keyframes
MAX_UNPLACED = 2000  # keyframes


@dataclass(frozen=True)
class _Placement:
    """Where a front-end keyframe is, relative to a node of the graph."""

    node: int
    offset: Floats  # (3,)
    covariance: Floats  # (3, 3) in the keyframe's frame

    def moved(self, motion: Floats, covariance: Floats) -> "_Placement":
        if self.covariance.any():
            carry = se2.adjoint(se2.inverse(motion))
            covariance = covariance + carry @ self.covariance @ carry.T
        return _Placement(self.node, se2.compose(self.offset, motion), covariance)


class Backend:
    """A keyframe becomes a node unless the map knows its view well: size follows area, not time."""

    def __init__(self, config: GraphConfig, saved: SavedGraph | None = None) -> None:
        self._config = config
        self.directions = DirectionCue()
        self.graph = PoseGraph(PLANAR, [self.directions])
        self.sweeps: list[Sweep] = []  # of each node
        self.surfels: list[Floats] = []
        self.is_solved = True
        self._loop_closer = LoopCloser(self.graph, self.surfels)
        self._counts: Counter[str] = Counter()
        self._placements = Growing(4)  # node and offset of each keyframe so far; NaN if unknown
        self._nodes: dict[int, int] = {}  # by keyframe index, for those that became one
        self._here: _Placement | None = None
        self._latest: Keyframe | None = None  # the keyframe that `_here` is about
        self._unplaced: list[tuple[Keyframe, Directions | None]] = []
        self._guess: Floats | None = None  # of the first unplaced keyframe's pose
        self._early: deque[Constraint] = deque(maxlen=100 * MAX_LEAD)
        self._misses = self._solved_at = 0
        if saved:
            self._restore(saved)
            self._guess = np.array(config.map_start_pose) if config.map_start_pose else None

    def process(self, keyframe: Keyframe, directions: Directions | None) -> None:
        if not self.sweeps:
            self._add_node(keyframe, directions, _Placement(0, keyframe.pose, DRIFT))
        elif self._here is None:
            self._unplaced.append((keyframe, directions))
            self._search()
        else:
            self._advance(keyframe, directions)

    def lose_track(self, guess: Floats | None) -> None:
        """The next keyframe has no known motion from the last. It may be near the guess (3,)."""
        for _ in self._unplaced:
            self._placements.append(np.nan)
        self._here, self._guess, self._unplaced, self._misses = None, guess, [], 0
        self._nodes.clear()
        self._early.clear()

    def constrain(self, constraint: Constraint) -> None:
        """Take a constraint between two keyframes. One that outran its keyframe waits for it."""
        lead = max(constraint.first, constraint.second) - (
            self._latest.index if self._latest else -1
        )
        if lead > MAX_LEAD + len(self._unplaced):
            raise InputError("A constraint names a keyframe that does not exist; check its sender.")
        first, second = self._nodes.get(constraint.first), self._nodes.get(constraint.second)
        if lead > 0:
            self._early.append(constraint)
        elif first is not None and second is not None:
            self.graph.constrain(replace(constraint, first=first, second=second))
            self.is_solved = False

    def optimize(self) -> None:
        if not self.is_solved:
            self.graph.optimize()
            self._counts["solves"] += 1
        self.is_solved, self._solved_at = True, len(self.sweeps)

    def settle(self) -> None:
        """The final pass over the nodes. The next solve starts from it, and replaces it."""
        if self._config.mode == "mapping":
            self.graph.poses[:] = settle(self.surfels, self.graph.poses)

    @property
    def pose(self) -> Floats | None:
        """(3,) of the latest keyframe in the map; None while the robot looks for itself."""
        here = self._here
        return se2.compose(self.graph.poses[here.node], here.offset) if here else None

    def keyframe_poses(self) -> Floats:
        """(K, 3) in the map, of all keyframes taken so far; NaN for those never placed."""
        rows = np.vstack([self._placements.rows, np.full((len(self._unplaced), 4), np.nan)])
        return se2.compose(self.graph.poses[np.nan_to_num(rows[:, 0]).astype(int)], rows[:, 1:])

    @property
    def loops(self) -> Ints:
        """(K, 2) the nodes that each loop closure joins. A camera also ties neighbours."""
        return self.graph.loops[np.ptp(self.graph.loops, axis=1) > NEIGHBOURS]

    @property
    def counts(self) -> dict[str, int]:
        return {
            "graph_nodes": len(self.sweeps),
            "landmarks": len(self.directions.landmarks),
            "loop_closures": len(self.loops),
            "loop_closures_undone": self.graph.undone_count,
            **self._loop_closer.counts,
            **self._counts,
        }

    def saved(self) -> SavedGraph:
        return SavedGraph(
            list(self.sweeps), self.graph.poses.copy(), self.graph.edges(), *self.directions.saved()
        )

    def _restore(self, saved: SavedGraph) -> None:
        self.graph.restore(saved.poses, saved.edges)
        self.directions.restore(saved.directions, saved.direction_links, saved.direction_sightings)
        self.sweeps += saved.sweeps
        self.surfels += map(surfels_of, saved.sweeps)
        self._solved_at = len(self.sweeps)

    def _advance(self, keyframe: Keyframe, directions: Directions | None) -> None:
        if self._here is None or self._latest is None:  # lost again, amid those that had waited
            self._unplaced.append((keyframe, directions))
            return
        motion = se2.between(self._latest.pose, keyframe.pose)
        steps = max(keyframe.index - self._latest.index, 1)  # more than one if some were lost
        here = self._here.moved(motion, steps * (keyframe.covariance + DRIFT))
        if not self._locate_only(keyframe, here):
            self._add_node(keyframe, directions, here)

    def _locate_only(self, keyframe: Keyframe, here: _Placement) -> bool:
        """Place the keyframe without a node, if the map is frozen or knows its view."""
        pose = se2.compose(self.graph.poses[here.node], here.offset)
        is_frozen, views = self._config.mode == "localization", self._views_like(pose)
        if not is_frozen and views < ENOUGH_VIEWS:
            return False
        tracked, fit = self._tracked(keyframe, pose, here.covariance)
        is_sharp = tracked.covariance[0, 0] + tracked.covariance[1, 1] < FAMILIAR_SPREAD**2
        is_known = (fit >= FAMILIAR_FIT and is_sharp) or (fit >= MIN_FIT and views >= MOST_VIEWS)
        if not is_frozen and not is_known:
            return False
        self._place(keyframe, tracked if fit >= MIN_FIT else here)
        self._misses = 0 if fit >= MIN_FIT else self._misses + 1
        if self._misses >= MISSES_BEFORE_LOST:
            self.lose_track(pose)
        return True

    def _views_like(self, pose: Floats) -> int:
        if not self._config.do_loop_closing:
            return 0
        return count_alike(self.graph.poses[:-RECENT], pose)

    def _tracked(
        self, keyframe: Keyframe, guess: Floats, covariance: Floats
    ) -> tuple[_Placement, float]:
        information = invert3(covariance + FOUND)
        finder = PlaceFinder(self.graph.poses, self.surfels)
        match = finder.track(surfels_of(keyframe.sweep), guess, information)
        covariance = invert3(information + match.information) + DRIFT
        return self._placement(match.pose, covariance), match.fit

    def _placement(self, pose: Floats, covariance: Floats) -> _Placement:
        node = int(PlaceFinder(self.graph.poses, self.surfels).nearest(pose, 1)[0])
        return _Placement(node, se2.between(self.graph.poses[node], pose), covariance)

    def _place(self, keyframe: Keyframe, here: _Placement) -> None:
        self._here, self._latest = here, keyframe
        self._placements.append((here.node, *here.offset))
        for _ in range(len(self._early)):
            self.constrain(self._early.popleft())

    def _add_node(
        self, keyframe: Keyframe, directions: Directions | None, here: _Placement
    ) -> None:
        node = self._nodes[keyframe.index] = len(self.sweeps)
        self.graph.extend(here.offset, invert3(here.covariance), parent=here.node)
        self.sweeps.append(replace(keyframe.sweep, if_reversed=None))
        self.surfels.append(surfels_of(keyframe.sweep))
        self.is_solved = False
        self._place(keyframe, _Placement(node, np.zeros(3), np.zeros((3, 3))))
        if directions and self._config.use_directions:
            heading = float(self.graph.poses[node, 2])
            self.directions.observe(node, heading, math.hypot(*here.offset[:2]), directions)
        if self._config.do_loop_closing:
            for closure in self._loop_closer.process():
                self.graph.constrain(closure)
        if is_solve_due(self.graph, self._solved_at, self.directions.misfit):
            self.optimize()

    def _search(self) -> None:
        """Look for the latest keyframes in the map; once found, take in all that have waited."""
        if len(self._unplaced) > MAX_UNPLACED:
            self._unplaced, self._guess = self._unplaced[1:], None
            self._placements.append(np.nan)
        first, last = self._unplaced[0][0], self._unplaced[-1][0]
        if (last.index - first.index) % SEARCH_EVERY and len(self._unplaced) < MAX_UNPLACED:
            return
        recent = [keyframe for keyframe, _ in self._unplaced[-SEARCH_VIEW:]]
        poses = se2.between(last.pose, np.array([keyframe.pose for keyframe in recent]))
        view = merge([surfels_of(keyframe.sweep) for keyframe in recent], poses).surfels
        finder, pose = PlaceFinder(self.graph.poses, self.surfels), None
        first_from_last = se2.between(first.pose, last.pose)
        if self._guess is not None:
            pose = finder.find_near(view, se2.compose(self._guess, first_from_last))
        if pose is None and (pose := finder.find_anywhere(view)) is None:
            return
        waiting, self._unplaced = self._unplaced, []
        start = se2.compose(pose, se2.inverse(first_from_last))
        self._here, self._latest = self._placement(start, len(waiting) * FOUND), first
        for keyframe, directions in waiting:
            self._advance(keyframe, directions)
