"""Notices that the robot has been carried away, or that its tracking has failed."""

from collections import deque
from collections.abc import Callable
from typing import Any

from slam_nodes.arrays import Floats
from slam_nodes.graph.spaces import Space

# Share of their hits in which sweeps, one shortly after the other, may contradict each other.
MAX_CONFLICT = 0.2

# Of two sweeps and the first's pose in the second: the hits that agree, and those that conflict.
Compare = Callable[[Any, Any, Floats], tuple[int, int]]


class Continuity:
    """Holds a sweep against the latest few, at the poses that tracking gives them."""

    def __init__(self, space: Space, compare: Compare) -> None:
        self._space = space
        self._compare = compare
        self._recent: deque[tuple[Any, Floats]] = deque(maxlen=4)

    def goes_on(self, sweep: Any, pose: Floats) -> bool:
        confirmed = 0
        contradicted = 0
        for earlier, earlier_pose in reversed(self._recent):
            counts = self._compare(sweep, earlier, self._space.between(earlier_pose, pose))
            confirmed += counts[0]
            contradicted += counts[1]
            # The 40 hits keep a small overlap from counting for much.
            if contradicted < MAX_CONFLICT * (confirmed + contradicted + 40):
                return True
        return not self._recent

    def add(self, sweep: Any, pose: Floats) -> None:
        self._recent.append((sweep, pose))

    def forget(self) -> None:
        """The next sweep is not expected to go on from the last."""
        self._recent.clear()
