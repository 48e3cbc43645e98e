"""The stage behind the graph nodes: keyframes in, corrected poses out."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.backend.cues.cue import Cue
from slam_nodes.backend.evidence import Evidence, EvidenceDesk
from slam_nodes.backend.loops.judge import LoopFinder, LoopJudge
from slam_nodes.backend.placement import Placement, Trail
from slam_nodes.backend.saved_graph import Arrays, DamagedError, SavedGraph, damaged_graph
from slam_nodes.backend.settings import GraphConfig
from slam_nodes.backend.views.base import Views
from slam_nodes.errors import InputError
from slam_nodes.graph.pose_graph import Constraint
from slam_nodes.localization.place_finder import MIN_FIT, RIVAL_SHARE
from slam_nodes.matching.refine import Match
from slam_nodes.sensors.keyframes import Keyframe

Seen = Mapping[str, Any]  # what the detectors found in a keyframe, by the name of the cue it is for
_Cue = TypeVar("_Cue", bound=Cue)


@dataclass(frozen=True)
class _Arrival:
    keyframe: Keyframe
    seen: Seen


@dataclass
class _Tracking:
    """The robot's place is known."""

    keyframe: Keyframe  # the latest
    placement: Placement  # of that keyframe
    misses: int = 0  # keyframes in a row that did not fit the map
    is_new_drive: bool = False  # no node has been added since the robot was found


@dataclass
class _Lost:
    """Keyframes wait until one of them is found in the map."""

    guesses: list[Floats]  # of the first one's pose
    waiting: list[_Arrival]


class Backend:
    """One pose graph, planar or spatial, with any loop finders and cues.

    A keyframe becomes a node unless the map knows its view well: size follows area, not time.
    """

    def __init__(
        self,
        config: GraphConfig,
        views: Views,
        finders: Sequence[LoopFinder],
        cues: Sequence[Cue],
        saved: SavedGraph | None = None,
    ) -> None:
        self.graph = views.graph
        self.cues: list[Cue] = []
        self.is_solved = True
        self.is_frozen = config.mode == "localization"
        self.dropped: Counter[str] = Counter()
        self._space = views.graph.space
        self._views = views
        self._closes_loops = config.do_loop_closing
        self._finders = list(finders)
        self._judge = LoopJudge(self.graph)
        self._counts: Counter[str] = Counter()
        self._desk = EvidenceDesk(self._counts, self.dropped)
        self._trail = Trail(self.graph)
        self._state: _Tracking | _Lost = _Lost([], [])
        self._newest_index = -1  # of the keyframes received
        self._size_when_solved = 0
        self._unclaimed: dict[str, Arrays] = {}  # saved by cues that this back end lacks
        self._source = saved.source if saved else ""
        if saved:
            self._resume(saved)
            self.lose_track(np.array(config.map_start_pose) if config.map_start_pose else None)
        for cue in cues:
            self.add_cue(cue)

    def process(self, keyframe: Keyframe, seen: Seen) -> None:
        self._newest_index = keyframe.index
        arrival = _Arrival(keyframe, seen)
        if not len(self.graph):  # the first keyframe defines the map's frame
            self._add_node(arrival, Placement(0, keyframe.pose, np.eye(self._space.axes)))
        else:
            self._advance(arrival)
            self._search()

    def observe(self, index: int, name: str, seen: Any) -> None:
        """Take what a slow detector found for the cue of that name, in an earlier keyframe."""

        def use(node: int) -> None:
            for cue in self.cues:
                if cue.name == name and cue.is_observing:
                    cue.observe(node, seen)
            if self.graph.needs_solve:  # a finder goes by the poses
                self.optimize()
            self._close_loops(node, after=name)

        self._desk.submit(Evidence(f"{name}_views", [index], use))

    def constrain(self, constraint: Constraint) -> None:
        """Take a constraint between two keyframes. One that outran its keyframe waits for it."""
        if max(constraint.first, constraint.second) > self._newest_index + 100:
            raise InputError("A constraint names a keyframe that does not exist; check its sender.")

        def use(first: int, second: int) -> None:
            self.graph.constrain(replace(constraint, first=first, second=second))
            self.is_solved = False

        self._desk.submit(Evidence("constraints", [constraint.first, constraint.second], use))

    def lose_track(self, guess: Floats | None) -> None:
        """The next keyframe has no known motion from the last.

        It may be near the guess, which is a pose in the map or just its x, y and yaw.
        """
        if isinstance(self._state, _Lost):
            for _ in self._state.waiting:
                self._trail.append(None)
                self.dropped["keyframes that waited when the search began anew"] += 1
        if guess is None or not len(self.graph):
            guesses = []
        else:
            guesses = self._views.lift(guess) if guess.ndim == 1 else [guess]
        self._state = _Lost(guesses, [])

    def restart_front_end(self) -> None:
        """The next keyframe is from a new run, with indices and a frame of its own."""
        self.lose_track(self.pose)
        self._desk.start_anew()
        self._newest_index = -1

    def optimize(self) -> None:
        if not self.is_solved:
            self.graph.optimize()
            self._judge.review()
            for cue in self.cues:
                cue.after_solve()
            self._counts["solves"] += 1
        self.is_solved = True
        self._size_when_solved = len(self.graph)

    def refine(self) -> None:
        """Solve in full, with the cues' slow work."""
        if not self.is_frozen:
            for cue in self.cues:
                self.is_solved &= not cue.refine()
        self.optimize()

    def settle(self) -> None:
        """The final pass over the nodes. The next solve starts from it, and replaces it."""
        if not self.is_frozen:
            self._views.settle()
            for cue in self.cues:
                cue.after_final_pass()

    def add_cue(self, cue: Cue) -> None:
        """It is given what a cue of its name has saved."""
        if arrays := self._unclaimed.get(cue.name):
            try:
                cue.restore(arrays)
            except DamagedError:
                raise damaged_graph(self._source) from None
            del self._unclaimed[cue.name]
        self.cues.append(cue)
        self.graph.extensions.append(cue)
        self._finders += cue.loop_finders()

    def cue(self, kind: type[_Cue]) -> _Cue:
        """The cue of that class, which it must have."""
        return next(cue for cue in self.cues if isinstance(cue, kind))

    @property
    def pose(self) -> Floats | None:
        """Of the latest keyframe in the map; None while the robot looks for itself."""
        if isinstance(self._state, _Lost):
            return None
        return self._state.placement.pose(self.graph)

    @property
    def map_from_tracking(self) -> Floats | None:
        """The correction of the front end's poses; None while the robot looks for itself."""
        if isinstance(self._state, _Lost):
            return None
        pose = self._state.placement.pose(self.graph)
        return self._space.compose(pose, self._space.inverse(self._state.keyframe.pose))

    def keyframe_poses(self) -> Floats:
        """In the map, of all keyframes taken so far; NaN for those never placed."""
        return self._trail.poses(len(self._state.waiting) if isinstance(self._state, _Lost) else 0)

    @property
    def counts(self) -> dict[str, float]:
        counts: dict[str, float] = {
            "graph_nodes": len(self.graph),
            "loop_closures": len(self.graph.loop_closures),
            "loop_closures_undone": int((~self.graph.standing).sum()),
        }
        for cue in self.cues:
            counts.update(cue.counts)
        for finder in self._finders:
            counts.update(finder.counts)
        return {**counts, **self._counts}

    def saved(self) -> SavedGraph:
        graph = self.graph
        cues = {cue.name: arrays for cue in self.cues if (arrays := cue.saved())}
        return SavedGraph(
            list(graph.sweeps),
            graph.poses.copy(),
            graph.drives.copy(),
            graph.edges(),
            {**self._unclaimed, **cues},
        )

    def _resume(self, saved: SavedGraph) -> None:
        if saved.space is not self._space:
            able = "slam3d" if saved.space.dimension == 3 else "slam2d, hybrid or prior_map"
            raise InputError(
                f"{saved.source} is a {saved.space.dimension}D graph, and this pipeline is "
                f"{self._space.dimension}D; open it with {able}."
            )
        self.graph.resume(saved)
        for sweep in saved.sweeps:
            self._views.add(sweep)
        self._judge.review()
        self._unclaimed = dict(saved.cues)
        self._size_when_solved = len(self.graph)

    def _advance(self, arrival: _Arrival) -> None:
        if isinstance(self._state, _Lost):
            self._state.waiting.append(arrival)
            return
        keyframe = arrival.keyframe
        before = self._state.keyframe
        motion = self._space.rounded_off(self._space.between(before.pose, keyframe.pose))
        steps = max(keyframe.index - before.index, 1)  # more than one if some never arrived
        covariance = steps * (keyframe.covariance + self._views.drift(motion))
        predicted = self._state.placement.moved(self._space, motion, covariance)
        if not self._locate_only(arrival, predicted):
            self._add_node(arrival, predicted)

    def _locate_only(self, arrival: _Arrival, predicted: Placement) -> bool:
        """Place the keyframe without a node, if the map is frozen or knows its view."""
        pose = predicted.pose(self.graph)
        alike = self._views.count_alike(pose) if self._closes_loops else 0
        if not self.is_frozen and alike < 5:  # about two passes
            return False
        space = self._space
        prior = space.invert_matrix(predicted.covariance + self._views.found_spread)
        match = self._views.track(arrival.keyframe.sweep, pose, prior)
        covariance = space.invert_matrix(prior + match.information)
        covariance += self._views.drift(space.identity)
        fits = match.fit >= MIN_FIT
        is_sharp = covariance.diagonal()[: space.dimension].sum() < 0.05**2
        # After about six passes, more nodes would not make a poor fit better.
        is_known = (match.fit >= 0.7 and is_sharp) or (fits and alike >= 15)
        if not self.is_frozen and not is_known:
            return False
        matched = Placement.at(self._views, match.pose, covariance)
        tracking = self._place(arrival, matched if fits else predicted)
        self._desk.settle(arrival.keyframe.index)
        tracking.misses = 0 if fits else tracking.misses + 1
        if tracking.misses >= 8:  # about 3 m: more than a crowd or a moved shelf explains
            self.lose_track(pose)
        return True

    def _place(self, arrival: _Arrival, placement: Placement) -> _Tracking:
        if isinstance(self._state, _Lost):
            self._state = _Tracking(arrival.keyframe, placement)
        self._state.keyframe = arrival.keyframe
        self._state.placement = placement
        self._trail.append(placement)
        for cue in self.cues:
            cue.follow(placement.pose(self.graph), arrival.seen.get(cue.name))
        return self._state

    def _add_node(self, arrival: _Arrival, predicted: Placement) -> None:
        space = self._space
        node = self.graph.add_node(
            self._views.add(arrival.keyframe.sweep),
            predicted.node,
            predicted.offset,
            space.invert_matrix(predicted.covariance),
            starts_drive=isinstance(self._state, _Tracking) and self._state.is_new_drive,
        )
        self.is_solved = False
        exactly = Placement(node, space.identity, np.zeros((space.axes, space.axes)))
        self._place(arrival, exactly).is_new_drive = False
        for cue in self.cues:
            if cue.is_observing:
                cue.observe(node, arrival.seen.get(cue.name))
        self._desk.note_node(arrival.keyframe.index, node)
        self._desk.settle(arrival.keyframe.index)
        self._close_loops(node, after="")
        if self._is_solve_due():
            self.optimize()

    def _close_loops(self, node: int, after: str) -> None:
        accepted = self._judge.accepted.total()
        for finder in self._finders:
            if self._closes_loops and finder.waits_for == after:
                finder.search(node, self._judge)
        self.is_solved &= self._judge.accepted.total() == accepted

    def _is_solve_due(self) -> bool:
        """At once after a surprise. Else ever more rarely, so that the cost stays in proportion."""
        added = len(self.graph) - self._size_when_solved
        is_strained = any(cue.is_strained for cue in self.cues)
        pause = 20 if is_strained else max(20, (len(self.graph) - 1) // 10)  # nodes
        return self.graph.needs_solve or added >= pause

    def _search(self) -> None:
        """While lost, look for the latest keyframe in the map; then take all that have waited."""
        lost = self._state
        if not isinstance(lost, _Lost) or not lost.waiting:
            return
        if len(lost.waiting) > 2000:  # about 800 m of travel; this bounds the memory
            self._trail.append(None)
            self._desk.settle(lost.waiting.pop(0).keyframe.index)
            self.dropped["keyframes that waited too long for the robot to be found"] += 1
            lost.guesses = []
        if len(lost.waiting) > 1 and lost.waiting[-1].keyframe.index % 3:  # a search is costly
            return
        space = self._space
        first = lost.waiting[0].keyframe
        last = lost.waiting[-1]
        first_from_last = space.between(first.pose, last.keyframe.pose)
        guesses = [space.compose(guess, first_from_last) for guess in lost.guesses]
        match = self._find(lost.waiting, guesses)
        if match is None:
            return
        # Along an axis that the view does not hold, the pose is only as good as a guess is.
        guess_spread = 10**2 * self._views.found_spread
        covariance = space.invert_matrix(match.information + space.invert_matrix(guess_spread))
        covariance += len(lost.waiting) * self._views.found_spread
        start = space.compose(match.pose, space.inverse(first_from_last))
        placement = Placement.at(self._views, start, covariance)
        self._state = _Tracking(first, placement, is_new_drive=True)
        for arrival in lost.waiting:
            self._advance(arrival)

    def _find(self, waiting: list[_Arrival], guesses: list[Floats]) -> Match | None:
        """The last of the keyframes: near those guesses, near the cues' own, or anywhere."""
        keyframes = [arrival.keyframe for arrival in waiting]
        asked = (cue.guess(waiting[-1].seen.get(cue.name)) for cue in self.cues)
        by_cues = [guess for guess in asked if guess is not None]
        match = self._views.find(keyframes, guesses + by_cues)
        # A localiser that was started in the wrong room is sure of it, and any room half fits.
        # So a cue's guess gives way to a place that fits clearly better.
        if by_cues and match and match.fit < RIVAL_SHARE:
            unguided = self._views.find(keyframes, guesses)
            if unguided and match.fit < RIVAL_SHARE * unguided.fit:
                return unguided
        return match
