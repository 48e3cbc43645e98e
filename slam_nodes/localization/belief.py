"""Whether a robot in a plan or a Nav2 map is where its filter has it, and where else it may be."""

from collections import Counter
from dataclasses import replace

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.geometry import se2
from slam_nodes.graph.spaces import PLANAR
from slam_nodes.localization.continuity import Continuity
from slam_nodes.localization.known_plan import KnownPlan
from slam_nodes.localization.place import Place, Source
from slam_nodes.localization.rivals import SAME_PLACE, Rivals
from slam_nodes.matching.sight_lines import compare_both_ways
from slam_nodes.sensors.sweep import Sweep

# m, rad that the robot must move for a view to be new evidence.
NEW_VIEW = (0.2, 0.15)
# The search samples at random, so it takes several before no rival can have been missed.
MIN_SEARCHES = 4


class Belief:
    """While sure, it keeps a record of the present place; otherwise, of all rival places."""

    def __init__(self, known: KnownPlan, counts: Counter[str]) -> None:
        self.known = known
        self.is_sure = False
        self.given_conflict: float | None = None  # if the user's pose has been dropped
        self._counts = counts
        self._continuity = Continuity(PLANAR, compare_both_ways)
        self._record = Place(Source.SEARCH)
        self._rivals: Rivals | None = None
        self._searches = 0  # of those rivals
        self._updates = 0
        self._guess: Place | None = None  # the one that the filter follows meanwhile
        self._hint: Floats | None = None  # map_from_tracking, as it was last believed
        self._viewed_at: Floats | None = None  # the tracked pose of the latest view that counted

    def believe(self, source: Source, former: Floats | None = None) -> None:
        """The filter has just been put at a place. `former` is map_from_tracking before that."""
        self.is_sure = True
        self._record = Place(source)
        self._rivals = None
        self._viewed_at = None
        self._hint = former
        if source is Source.USER:
            self.given_conflict = None

    def doubt(self, hint: Floats | None = None) -> None:
        """Search the whole map. `hint` is a map_from_tracking that may still hold."""
        self.is_sure = False
        self._rivals = None
        self._viewed_at = None
        self._hint = hint

    def forget_tracking(self) -> None:
        """The next tracked pose is in another frame."""
        self._continuity.forget()
        self._rivals = None
        self._viewed_at = None
        self._hint = None

    def process(
        self, view: Floats, tracked: Floats, pose: Floats, may_leave: bool
    ) -> Floats | None:
        """Where the filter, which is at `pose`, should go instead; or None.

        Unless it `may_leave`, only the first view can speak against a place that is believed.
        """
        if self.is_sure and not may_leave and self._record.length:
            return None
        is_broken = self._breaks_off(view, tracked)
        if is_broken:  # what was learnt before says nothing of where the robot is now
            self._record = Place(Source.SEARCH)
            self._rivals = None
        viewed_at = self._viewed_at
        is_new = is_broken or viewed_at is None or not se2.is_near(viewed_at, tracked, NEW_VIEW)
        if is_new:
            self._viewed_at = tracked
        if self.is_sure and is_new and not self._bears_out(view, pose):
            is_given = self._record.source is Source.USER
            if is_given and self._record.length < 30:  # later, the user is not to blame
                self.given_conflict = self._record.conflict
            self.doubt(self._hint if is_given else se2.compose(pose, se2.inverse(tracked)))
            self._viewed_at = tracked
        return None if self.is_sure else self._search(view, tracked, pose, is_new)

    def _breaks_off(self, view: Floats, tracked: Floats) -> bool:
        sweep = Sweep(0.0, np.ascontiguousarray(view[:, :2]), np.zeros((len(view), 2)), len(view))
        goes_on = self._continuity.goes_on(sweep, tracked)
        if not goes_on:
            self._continuity.forget()
        self._continuity.add(sweep, tracked)
        return not goes_on

    def _bears_out(self, view: Floats, pose: Floats) -> bool:
        record = self._record
        check = self.known.check(view, pose)
        if self.known.is_drawn:
            # Doors are drawn shut and rooms in the wrong place, so a conflict means less.
            check = replace(check, contradicted=check.contradicted / 2)
        else:
            # A robot is expected within its map, so what lies on no wall speaks a little against.
            unmapped = 1 - check.confirmed - check.contradicted
            check = replace(check, contradicted=check.contradicted + unmapped / 4)
        record.note(0, check, 1.0)
        is_young = record.length < 10
        is_plainly_wrong = is_young and record.overlap > 0.2 and record.conflict > 0.55
        return not (record.is_refuted or is_plainly_wrong)

    def _search(self, view: Floats, tracked: Floats, pose: Floats, is_new: bool) -> Floats | None:
        rivals = self._rivals
        if rivals is None or len(rivals) > (400 if rivals.candidates() else 40):
            rivals = self._rivals = Rivals(self.known)
            self._searches = 0
            rivals.add(view, tracked)
            if self._hint is not None:
                rivals.suggest(0, [se2.compose(self._hint, tracked)], Source.HINT)
        elif is_new:
            rivals.add(view, tracked)
        self._updates += 1
        # Searches are costly, and after the first few they mostly find what is already known.
        if self._searches < 3 * MIN_SEARCHES or self._updates % 4 == 0:
            rivals.search(len(rivals) - 1)
            self._searches += 1
            self._counts["global_searches"] += 1
        winner = rivals.winner() if self._searches >= MIN_SEARCHES else None
        best = self._guess = winner or self._best_guess(rivals)
        if best is None:
            return None
        assert self._viewed_at is not None
        there = se2.compose(
            rivals.pose(best, len(rivals) - 1), se2.between(self._viewed_at, tracked)
        )
        if winner:
            hint = self._hint
            has_left = hint is not None and not se2.is_near(
                se2.compose(hint, tracked), there, (3.0, 0.5)
            )
            self._counts["relocations"] += has_left
            self.believe(Source.SEARCH)
            self._record = winner
        return None if se2.is_near(pose, there, (SAME_PLACE[0] / 3, SAME_PLACE[1] / 3)) else there

    def _best_guess(self, rivals: Rivals) -> Place | None:
        """It changes only for a clear lead, as each change makes the published pose jump."""
        places = rivals.places
        best = max(places, key=lambda place: place.merit, default=None)
        if best and self._guess in places and self._guess:
            return best if best.merit > self._guess.merit + 0.02 * len(rivals) else self._guess
        return best
