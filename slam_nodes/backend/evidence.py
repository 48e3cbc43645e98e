"""Evidence that names keyframes and travels apart from them, so that it may come early or late."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Evidence:
    kind: str  # what it is counted as, such as "constraints"
    keyframes: Sequence[int]  # their indices, by the front end
    use: Callable[..., None]  # is given the node of each


@dataclass(frozen=True)
class _Mark:
    nodes: dict[int, int]
    settled: int
    used: list[Evidence]


class EvidenceDesk:
    """Knows which keyframe became which node, and holds evidence until its keyframes are placed."""

    def __init__(self, counts: Counter[str], dropped: Counter[str]) -> None:
        self._counts = counts
        self._dropped = dropped
        self._nodes: dict[int, int] = {}  # by keyframe index, for those that became one
        self._settled = -1  # up to this index, each keyframe has a node or never will
        self._waiting: deque[Evidence] = deque()
        self._mark: _Mark | None = None

    def submit(self, evidence: Evidence) -> None:
        if max(evidence.keyframes) > self._settled:
            self._waiting.append(evidence)
            if len(self._waiting) > 10_000:  # a few for each keyframe that may wait while lost
                self._drop(self._waiting.popleft(), "that waited too long for their keyframes")
            return
        if self._mark:
            self._mark.used.append(evidence)
        if all(index in self._nodes for index in evidence.keyframes):
            evidence.use(*(self._nodes[index] for index in evidence.keyframes))
        else:  # usual in a well-known room, where keyframes are passed over
            self._counts[f"{evidence.kind}_without_nodes"] += 1

    def note(self, index: int, node: int | None) -> None:
        """Every keyframe up to this one has been dealt with, so release what waited for them."""
        if node is not None:
            self._nodes[index] = node
        self._settled = max(self._settled, index)
        for _ in range(len(self._waiting)):
            self.submit(self._waiting.popleft())

    def mark(self) -> None:
        """Keep all that is used from now on, for `rewind`."""
        self._mark = _Mark(dict(self._nodes), self._settled, [])

    def drop_mark(self) -> None:
        self._mark = None

    def rewind(self) -> None:
        """The graph is again as it was at the mark, so what has been used since waits anew."""
        if mark := self._mark:
            self._mark = None
            self._nodes = mark.nodes
            self._settled = mark.settled
            self._waiting.extendleft(reversed(mark.used))

    def forget_nodes(self) -> None:
        self._nodes.clear()

    def start_anew(self) -> None:
        """The front end counts from 0 again, so its old indices mean nothing now."""
        while self._waiting:
            self._drop(self._waiting.popleft(), "that waited when the front end restarted")
        self._nodes.clear()
        self._settled = -1

    def _drop(self, evidence: Evidence, why: str) -> None:
        self._dropped[f"{evidence.kind} {why}"] += 1
