"""Pairs the messages of two topics that stem from the same scan."""

import time
from collections import deque
from typing import Generic, TypeVar

from slam_nodes.geometry.transform_buffer import SAME_STAMP

PATIENCE = 2.0  # s
MAX_PARTNERS = 4000

_Item = TypeVar("_Item")
_Partner = TypeVar("_Partner")


class StampJoin(Generic[_Item, _Partner]):
    """Every item comes out, in order: with its partner, or alone once that is clearly lost."""

    def __init__(self) -> None:
        self.partners_absent = False
        self._items: deque[tuple[float, _Item, float]] = deque()
        self._partners: deque[tuple[float, _Partner]] = deque(maxlen=MAX_PARTNERS)

    def add(self, stamp: float, item: _Item) -> None:
        self._items.append((stamp, item, time.monotonic()))

    def add_partner(self, stamp: float, partner: _Partner) -> None:
        self._partners.append((stamp, partner))
        self.partners_absent = False

    def ready(self) -> list[tuple[_Item, _Partner | None]]:
        pairs = []
        while self._items:
            stamp, item, arrived = self._items[0]
            partner = self._claim(stamp)
            if partner is None and not self.partners_absent and not self._overtaken():
                if time.monotonic() - arrived < PATIENCE:
                    break
                self.partners_absent = True
            pairs.append((item, partner))
            self._items.popleft()
        return pairs

    def _claim(self, stamp: float) -> _Partner | None:
        for position, (other, partner) in enumerate(self._partners):
            if abs(other - stamp) <= SAME_STAMP:
                for _ in range(position + 1):  # both topics keep the scans' order
                    self._partners.popleft()
                return partner
        return None

    def _overtaken(self) -> bool:
        """Whether a later item's partner is here."""
        return bool(self._partners) and any(
            abs(self._partners[-1][0] - stamp) <= SAME_STAMP for stamp, _, _ in self._items
        )
