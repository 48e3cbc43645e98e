"""Notices that the robot has been carried away, or that its tracking has failed."""

from collections import deque
from dataclasses import dataclass

from slam_nodes.backend.arrival import Arrival
from slam_nodes.backend.views.base import Views
from slam_nodes.sensors.keyframes import Keyframe

# Share of their hits in which keyframes, one shortly after the other, may contradict each other.
MAX_CONFLICT = 0.25
# Keyframes in a row that must do so. A door, a passer-by or a jolt spoils fewer.
PATIENCE = 4


@dataclass(frozen=True)
class Release:
    arrivals: list[Arrival]
    is_break: bool = False  # they do not go on from those before


class BreakWatch:
    """Holds keyframes back while they contradict the latest ones, so that they harm no map."""

    def __init__(self, views: Views) -> None:
        self._compare = views.compare
        self._space = views.graph.space
        self._recent: deque[Keyframe] = deque(maxlen=4)
        self.held: list[Arrival] = []

    def process(self, arrival: Arrival) -> Release:
        self.held.append(arrival)
        if self._goes_on(arrival.keyframe):
            return self._release(is_break=False)
        return self.flush() if len(self.held) >= PATIENCE else Release([])

    def flush(self) -> Release:
        """No more keyframes are coming for now, so the doubt stands."""
        return self._release(is_break=bool(self.held))

    def forget(self) -> None:
        """The next keyframe is not expected to go on from the last."""
        self._recent.clear()

    def _release(self, is_break: bool) -> Release:
        arrivals = self.held
        self.held = []
        if is_break:
            self._recent.clear()
        self._recent.extend(arrival.keyframe for arrival in arrivals)
        return Release(arrivals, is_break)

    def _goes_on(self, keyframe: Keyframe) -> bool:
        confirmed = 0
        contradicted = 0
        for earlier in reversed(self._recent):
            earlier_from_this = self._space.between(earlier.pose, keyframe.pose)
            counts = self._compare(keyframe.sweep, earlier.sweep, earlier_from_this)
            confirmed += counts[0]
            contradicted += counts[1]
            # The 40 hits keep a small overlap from counting for much.
            if contradicted < MAX_CONFLICT * (confirmed + contradicted + 40):
                return True
        return not self._recent
