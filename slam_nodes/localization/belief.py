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
from slam_nodes.localization.rivals import CLEAN, Rivals
from slam_nodes.matching.sight_lines import compare_both_ways
from slam_nodes.sensors.sweep import Sweep

# m, rad that the robot must move for a view to be new evidence.
NEW_VIEW = (0.2, 0.15)
# The search samples at random, so it takes several before no rival can have been missed.
MIN_SEARCHES = 4
# Views for which a place is on trial, after the user has given it or the tracking has broken off.
TRIAL = 30


class _Contest:
    """The rival places of the views since some moment."""

    def __init__(self, known: KnownPlan, view: Floats, tracked: Floats) -> None:
        self.rivals = Rivals(known)
        self.searches = 0
        self.favourite: Place | None = None  # the one that the filter follows
        self.head_start = 0.0  # of the favourite's merit, if it was believed until now
        self._updates = 0
        self._tracked = tracked  # of the latest view
        self.rivals.add(view, tracked)

    @property
    def is_stale(self) -> bool:
        """Old views cost time, and may date from before the robot was moved."""
        return len(self.rivals) > (400 if self.rivals.candidates() else 40)

    def add(self, view: Floats, tracked: Floats) -> None:
        self.rivals.add(view, tracked)
        self._tracked = tracked

    def search_if_due(self) -> bool:
        """Searches are costly, and after the first few they mostly find what is already known."""
        self._updates += 1
        if is_due := self.searches < 3 * MIN_SEARCHES or self._updates % 4 == 0:
            self.rivals.search(len(self.rivals) - 1)
            self.searches += 1
        return is_due

    def winner(self) -> Place | None:
        """Also chooses the favourite, which changes only for a clear lead: the pose then jumps."""
        winner = self.rivals.winner() if self.searches >= MIN_SEARCHES else None
        places = self.rivals.places
        best = max(places, key=lambda place: place.merit, default=None)
        held = self.favourite if self.favourite in places else None
        is_held = (
            best and held and best.merit < held.merit + self.head_start + 0.02 * len(self.rivals)
        )
        self.favourite = winner or (held if is_held else best)
        return winner

    def pose(self, place: Place, tracked: Floats) -> Floats:
        latest = self.rivals.pose(place, len(self.rivals) - 1)
        return se2.compose(latest, se2.between(self._tracked, tracked))


class Belief:
    """A place that is believed is left only if the scans refute it, or if it loses its trial."""

    def __init__(self, known: KnownPlan, counts: Counter[str]) -> None:
        self.known = known
        self.is_sure = False
        self.given_conflict: float | None = None  # if the user's pose has been dropped
        self._counts = counts
        self._continuity = Continuity(PLANAR, compare_both_ways)
        self._misfits = 0  # views in a row that contradict the ones before
        self._record = Place(Source.SEARCH)  # of the place that is believed
        self._contest: _Contest | None = None
        self._hint: Floats | None = None  # a map_from_tracking that was believed before
        self._left: Floats | None = None  # that of the place which the scans have refuted
        self._viewed_at: Floats | None = None  # the tracked pose of the latest view that counted

    @property
    def is_settled(self) -> bool:
        is_searching = self._contest is not None and self._contest.searches < 3 * MIN_SEARCHES
        return self.is_sure and not is_searching and not self._misfits

    def believe(self, source: Source, former: Floats | None = None) -> None:
        """The filter has just been put at a place. `former` is map_from_tracking before that."""
        self.doubt(former)
        self.is_sure = True
        self._record = Place(source)
        if source is Source.USER:
            self.given_conflict = None

    def doubt(self, hint: Floats | None = None) -> None:
        """Search the whole map. `hint` is a map_from_tracking that may still hold."""
        self.is_sure = False
        self._contest = None
        self._viewed_at = None
        self._hint = hint
        self._left = None

    def forget_tracking(self) -> None:
        """The next tracked pose is in another frame."""
        self._continuity.forget()
        self._contest = None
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
        if self._breaks_off(view, tracked):  # what was learnt says nothing of where it is now
            self._record = Place(Source.HINT)
            self._contest = None
            self._viewed_at = None
        is_new = self._viewed_at is None or not se2.is_near(self._viewed_at, tracked, NEW_VIEW)
        if is_new:
            self._viewed_at = tracked
            if self._contest:
                self._contest.add(view, tracked)
        if self.is_sure:
            is_refuted = is_new and not self._is_borne_out(view, pose)
            if is_refuted or (may_leave and self._loses_trial(view, tracked, pose)):
                self._give_up(tracked, pose)
        return None if self.is_sure else self._search(view, tracked, pose)

    def _breaks_off(self, view: Floats, tracked: Floats) -> bool:
        sweep = Sweep(0.0, np.ascontiguousarray(view[:, :2]), np.zeros((len(view), 2)), len(view))
        self._misfits = 0 if self._continuity.goes_on(sweep, tracked) else self._misfits + 1
        is_broken = self._misfits >= 3  # a door or a passer-by spoils fewer views
        if is_broken:
            self._continuity.forget()
            self._misfits = 0
        if not self._misfits:
            self._continuity.add(sweep, tracked)
        return is_broken

    def _is_borne_out(self, view: Floats, pose: Floats) -> bool:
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
        is_plainly_wrong = record.length < 10 and record.overlap > 0.2 and record.conflict > 0.55
        return not (record.is_refuted or is_plainly_wrong)

    def _loses_trial(self, view: Floats, tracked: Floats, pose: Floats) -> bool:
        record = self._record
        # In a rough plan, some other place always fits better for a while than the true one.
        allowed = 3 * CLEAN if record.source is Source.USER else CLEAN
        if record.length > TRIAL / 3 and record.conflict < allowed:  # it has tracked well
            record.source = Source.SEARCH
        if record.source is Source.SEARCH or record.length > TRIAL or record.conflict < allowed:
            self._contest = None
            return False
        if (contest := self._contest) is None:
            contest = self._contest = _Contest(self.known, view, tracked)
            contest.favourite = contest.rivals.suggest(0, [pose], Source.USER)
        self._counts["global_searches"] += contest.search_if_due()
        if (present := contest.favourite) is None:
            return False
        if record.source is Source.USER:
            return contest.rivals.is_outdone(present)
        # After a break the robot has likely been moved, so a modest lead is reason to doubt.
        better = max(contest.rivals.candidates(), key=lambda one: one.evidence, default=present)
        return better.evidence > max(1.25 * present.evidence, present.evidence + 1.0)

    def _give_up(self, tracked: Floats, pose: Floats) -> None:
        record = self._record
        is_on_trial = record.source is not Source.SEARCH and record.length <= TRIAL
        if is_on_trial and record.source is Source.USER:
            self.given_conflict = min(record.conflict * (2 if self.known.is_drawn else 1), 1.0)
        else:
            self._left = se2.compose(pose, se2.inverse(tracked))
            self._hint = None if is_on_trial else self._left
        if self._contest and self._contest.favourite:
            self._contest.favourite.source = Source.SEARCH
            self._contest.head_start = 0.0 if record.source is Source.USER else 8.0
        self.is_sure = False

    def _search(self, view: Floats, tracked: Floats, pose: Floats) -> Floats | None:
        if (contest := self._contest) is None or contest.is_stale:
            contest = self._contest = _Contest(self.known, view, tracked)
            if self._hint is not None:
                contest.rivals.suggest(0, [se2.compose(self._hint, tracked)], Source.HINT)
        self._counts["global_searches"] += contest.search_if_due()
        winner = contest.winner()
        if contest.favourite is None:
            return None
        there = contest.pose(contest.favourite, tracked)
        if winner:
            if self._left is not None:
                before = se2.compose(self._left, tracked)
                self._counts["relocations"] += not se2.is_near(before, there, (3.0, 0.5))
            self.believe(Source.SEARCH)
        return None if se2.is_near(pose, there, (0.3, 0.1)) else there
