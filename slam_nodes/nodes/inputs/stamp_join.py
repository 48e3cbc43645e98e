"""Pairs the messages of two topics that stem from the same scan."""

import time
from collections import Counter, deque
from dataclasses import dataclass
from typing import Generic, TypeVar

from slam_nodes.geometry.transform_buffer import SAME_STAMP

# s that an item waits for its partner, before that topic counts as silent.
PATIENCE = 2.0
# Messages that may wait on each side: as many as a topic's history holds, which arrives at once.
MAX_WAITING = 4000

_Item = TypeVar("_Item")
_Partner = TypeVar("_Partner")


@dataclass(frozen=True)
class Origin:
    """Which scan a message stems from."""

    stamp: float  # s
    index: int | None = None  # of its keyframe, where the message gives it

    def matches(self, other: "Origin") -> bool:
        """Indices tell scans with one stamp apart, and stamps tell two runs apart."""
        if None not in (self.index, other.index) and self.index != other.index:
            return False
        return abs(self.stamp - other.stamp) <= SAME_STAMP


@dataclass(frozen=True)
class _Waiting(Generic[_Item]):
    origin: Origin
    content: _Item
    since: float  # s on the steady clock


class StampJoin(Generic[_Item, _Partner]):
    """Every item comes out, in order: with its partner, or alone once that is clearly lost.

    Partners that are missed or left over are counted in `dropped`, under their topic's name.
    """

    def __init__(self, topic: str, dropped: Counter[str]) -> None:
        self.partners_absent = False
        self._topic = topic
        self._dropped = dropped
        self._items: deque[_Waiting[_Item]] = deque()
        self._partners: deque[_Waiting[_Partner]] = deque()

    def add(self, origin: Origin, item: _Item) -> None:
        self._items.append(_Waiting(origin, item, time.monotonic()))

    def add_partner(self, origin: Origin, partner: _Partner) -> None:
        """A second partner for the newest keyframe replaces the first, if that still waits."""
        if origin.index is not None and self._partners and self._partners[-1].origin == origin:
            self._partners.pop()
        self._partners.append(_Waiting(origin, partner, time.monotonic()))
        self.partners_absent = False
        if len(self._partners) > MAX_WAITING:
            self._drop_partner()

    def ready(self) -> list[tuple[_Item, _Partner | None]]:
        """The items that need wait no longer, each with its partner or None."""
        pairs = []
        while self._items:
            item = self._items[0]
            partner = self._claim(item.origin)
            if partner is None and not self.partners_absent and not self._is_overtaken():
                if time.monotonic() - item.since < PATIENCE and len(self._items) <= MAX_WAITING:
                    break
                self.partners_absent = True
            if partner is None:
                self._dropped[f"{self._topic} that did not come in time"] += 1
            pairs.append((item.content, partner))
            self._items.popleft()
        return pairs

    def _claim(self, origin: Origin) -> _Partner | None:
        for position, partner in enumerate(self._partners):
            if partner.origin.matches(origin):
                for _ in range(position):  # both topics keep the scans' order
                    self._drop_partner()
                return self._partners.popleft().content
        return None

    def _drop_partner(self) -> None:
        self._partners.popleft()
        self._dropped[f"{self._topic} that no scan waited for"] += 1

    def _is_overtaken(self) -> bool:
        """Whether a later item's partner is here."""
        return bool(self._partners) and any(
            self._partners[-1].origin.matches(item.origin) for item in self._items
        )
