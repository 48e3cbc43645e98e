"""One place at which a drive may lie in a map, and the evidence for it."""

import math
from enum import IntEnum

from slam_nodes.localization.known_map import Check

# The share of a view that agrees with the map at a place which only looks like the right one.
LOOK_ALIKE_AGREEMENT = 0.6
# What a contradiction costs, in confirmations. The two balance at a conflict of 35%.
CONTRADICTION_COST = 1.9


class Source(IntEnum):
    """Who proposed a place. The higher, the less proof it needs."""

    SEARCH = 0
    HINT = 1  # odometry, the robot's last pose, or a cue
    USER = 2


class Place:
    """Amounts are in views: one that lies wholly on the map's walls confirms by 1."""

    def __init__(self, source: Source, is_map_whole: bool = True) -> None:
        self.source = source
        self._is_map_whole = is_map_whole
        self.checks: dict[int, Check] = {}  # by the view's number in the drive
        self.length = 0.0  # views that have been checked, or that those stand for
        self.confirmed = 0.0
        self.contradicted = 0.0
        self.fit = 0.0
        self.recent_conflict = 0.0  # over about the last ten views
        self.is_sharp = False  # some view has held the pose on all axes
        self.is_refuted = False
        self._best_balance = 0.0

    def note(self, number: int, check: Check, weight: float) -> None:
        """`weight` is the number of views that this one stands for."""
        self.checks[number] = check
        self.length += weight
        self.confirmed += weight * check.confirmed
        self.contradicted += weight * check.contradicted
        self.fit += weight * check.fit
        self.recent_conflict += min(0.1 * weight, 1.0) * (check.contradicted - self.recent_conflict)
        self.is_sharp |= check.is_sharp
        self._best_balance = max(self._best_balance, self.balance)
        # A room may have been refurnished, so a place that has done well is forgiven more.
        forgiven = min(5.0 + 0.5 * self._best_balance, 15.0 + 0.1 * self._best_balance)
        self.is_refuted |= self.balance < self._best_balance - forgiven

    @property
    def overlap(self) -> float:
        return self.confirmed + self.contradicted

    @property
    def conflict(self) -> float:
        """Of what the drive and the map both know, the share that they disagree on."""
        return self.contradicted / max(self.overlap, 1e-9)

    @property
    def balance(self) -> float:
        return self.confirmed - CONTRADICTION_COST * self.contradicted

    @property
    def merit(self) -> float:
        """For a best guess. A door sways the balance, but not how exactly the walls fit."""
        return self.balance + 2 * self.fit

    @property
    def evidence(self) -> float:
        """The log-likelihood of its own share of agreement, over that of a look-alike's."""
        conflict = min(max(self.conflict, 1e-6), 1 - LOOK_ALIKE_AGREEMENT)
        for_it = self.confirmed * math.log((1 - conflict) / LOOK_ALIKE_AGREEMENT)
        return for_it + self.contradicted * math.log(conflict / (1 - LOOK_ALIKE_AGREEMENT))

    def is_cleaner_than(self, other: "Place") -> bool:
        """By more than a door or a passer-by explains. On a short drive, one fills every view."""
        chance = 0.02 + 0.08 / math.sqrt(1 + min(self.overlap, other.overlap) / 40)
        return other.conflict > max(self.conflict + chance, 1.4 * self.conflict)

    def beats(self, other: "Place") -> bool:
        """In a map of only a part, overlap says little: the true place may lie beyond its edge."""
        if self.is_cleaner_than(other):
            return self.evidence > 0.5 * other.evidence
        if self._is_map_whole or self.overlap < 1.15 * other.overlap:
            return self.evidence > max(1.3 * other.evidence, other.evidence + 3.5)
        return self.evidence > 4.0 * other.evidence
