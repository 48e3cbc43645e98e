"""Decides when the robot has been found in a map, and when it is somewhere else after all."""

from slam_nodes.arrays import Floats
from slam_nodes.geometry import se2
from slam_nodes.matching.global_search import GlobalSearch, Place, is_same_place

# A place that scores no more than this is never believed, however far it leads.
POSSIBLE_SCORE = 0.4


class Relocator:
    """Weighs the robot's present place against the best other one that a global search finds.

    Buildings repeat themselves, so one search proves little. A place is believed only after it
    has won several in a row. Scores run from 0.1 to 1, for a view that lies wholly on the walls.
    """

    def __init__(self, is_sure: bool = False) -> None:
        self.is_sure = is_sure
        self._rival: Floats | None = None  # map_from_tracking, were the best other place right
        self._wins = 0  # searches in a row that the place on trial has won
        self._travel = 0.0  # m driven during those
        self._pause = 0  # updates to leave out between two searches
        self._waited = 0  # updates since the latest search

    def is_due(self, score: float) -> bool:
        """Whether to search at an update at which the present pose scores this."""
        if not self.is_sure or self._wins:
            return True
        if score >= 0.7:  # good enough not to look elsewhere
            self._pause = 0
            self._waited = 0
            return False
        self._waited += 1
        return self._waited > self._pause

    def process(
        self, search: GlobalSearch, view: Floats, pose: Floats, tracked: Floats, travel: float
    ) -> Floats | None:
        """A better pose (3,) than the present one, if the filter should move there.

        `view` (N, 4) holds surfels in the base's frame. `pose` (3,) is the base in the map, and
        `tracked` (3,) in the tracking frame. `travel` [m] is that since the update before.
        """
        here = search.climb(view, pose)
        best, was_rival = self._best_other(search, view, here, tracked)
        self._pause = min(self._pause + 1, 5)  # searches are costly, so fruitless ones thin out
        self._waited = 0
        if self.is_sure:
            if not self._confirms_jump(here, best, was_rival, travel):
                return None
        elif best.score <= here.score:
            self._confirm_place(here, best, travel)
            return None
        self._rival = se2.compose(here.pose, se2.inverse(tracked))
        self._count(False, travel)
        return best.pose

    def _best_other(
        self, search: GlobalSearch, view: Floats, here: Place, tracked: Floats
    ) -> tuple[Place, bool]:
        """The best place other than `here`, or `here` if there is none; and whether that place
        was also the best other at the last search."""
        places = search.search(view)
        rival = None if self._rival is None else se2.compose(self._rival, tracked)
        if rival is not None:  # the search is random, and may miss it this time
            places.append(search.climb(view, rival))
        others = [place for place in places if not is_same_place(place.pose, here.pose)]
        best = max(others, key=lambda place: place.score, default=here)
        self._rival = se2.compose(best.pose, se2.inverse(tracked))
        return best, rival is not None and is_same_place(best.pose, rival)

    def _confirms_jump(self, here: Place, best: Place, was_rival: bool, travel: float) -> bool:
        if not was_rival:
            self._count(False, travel)
        lead = 0.15  # wide, since a wrong jump loses a pose that was good
        self._count(best.score > max(here.score + lead, POSSIBLE_SCORE), travel)
        return self._is_confirmed(best.score)

    def _confirm_place(self, here: Place, best: Place, travel: float) -> None:
        """Become sure of the present place, once it has kept a lead over all others."""
        leads = best is here or here.score > best.score + 0.06
        self._count(leads and here.score > POSSIBLE_SCORE, travel)
        if self._is_confirmed(here.score):
            self.is_sure = True
            self._count(False, travel)

    def _count(self, has_won: bool, travel: float) -> None:
        """Extend the run of wins, or end it."""
        self._wins = self._wins + 1 if has_won else 0
        self._travel = self._travel + travel if has_won else 0.0

    def _is_confirmed(self, score: float) -> bool:
        """Wins from one spot repeat the same evidence, so a modest score needs travel too."""
        has_moved = self._travel >= 2.0  # m
        is_strong = score >= 0.8
        return self._wins >= 4 and (has_moved or is_strong)
