"""Decides when the robot has been found in a map, and when it is somewhere else after all."""

from slam_nodes.arrays import Floats
from slam_nodes.geometry import se2
from slam_nodes.matching.global_search import GlobalSearch, Place, is_same_place

GOOD_SCORE = 0.7  # above which nobody looks elsewhere
POSSIBLE_SCORE = 0.4
FOUND_LEAD, JUMP_LEAD = 0.06, 0.15  # of score, over every other place and over the present one
CONFIRMATIONS = 4  # searches in a row
MAX_PAUSE = 5  # updates between searches that find nothing better
STRONG_SCORE = 0.8  # which needs no travel to be believed
CONFIRMING_TRAVEL = 2.0  # m


class Relocator:
    def __init__(self, is_sure: bool = False) -> None:
        self.is_sure = is_sure
        self._rival: Floats | None = None  # map_from_tracking, were the best other place right
        self._wins, self._travel = 0, 0.0
        self._pause = self._waited = 0

    def is_due(self, score: float) -> bool:
        """Whether to search at an update at which the present pose scores this."""
        if not self.is_sure or self._wins:
            return True
        if score >= GOOD_SCORE:
            self._pause = self._waited = 0
            return False
        self._waited += 1
        return self._waited > self._pause

    def process(
        self, search: GlobalSearch, view: Floats, pose: Floats, tracked: Floats, travel: float
    ) -> Floats | None:
        """A better pose (3,) than the present one, if the filter should move there."""
        here = search.climb(view, pose)
        best, was_rival = self._best_other(search, view, here, tracked)
        self._pause, self._waited = min(self._pause + 1, MAX_PAUSE), 0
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
        """`here` if there is no other; and whether it was also the best at the last search."""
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
        self._count(best.score > max(here.score + JUMP_LEAD, POSSIBLE_SCORE), travel)
        return self._is_confirmed(best.score)

    def _confirm_place(self, here: Place, best: Place, travel: float) -> None:
        leads = best is here or here.score > best.score + FOUND_LEAD
        self._count(leads and here.score > POSSIBLE_SCORE, travel)
        if self._is_confirmed(here.score):
            self.is_sure, self._wins, self._travel = True, 0, 0.0

    def _count(self, has_won: bool, travel: float) -> None:
        self._wins, self._travel = (self._wins + 1, self._travel + travel) if has_won else (0, 0.0)

    def _is_confirmed(self, score: float) -> bool:
        has_moved = self._travel >= CONFIRMING_TRAVEL
        return self._wins >= CONFIRMATIONS and (has_moved or score >= STRONG_SCORE)
