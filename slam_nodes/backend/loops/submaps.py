"""Registers each new NDT submap to earlier ones of the same place."""

import math
from collections import Counter

import numpy as np

from slam_nodes.backend.cues.submaps import Submaps
from slam_nodes.backend.loops.judge import LoopJudge, Proposal, Standard
from slam_nodes.geometry import se2
from slam_nodes.matching.search import search

STANDARD = Standard("submaps", max_surprise=16.0, agreement=(0.3, 0.05), patience=30)
# m, rad either way from the graph's guess. The plan keeps the drift within this.
WINDOW = (1.5, 0.15)


class SubmapLoopFinder:
    """A rough plan bends a map that is tied only along the path, so this ties it across as well."""

    waits_for = ""

    def __init__(self, submaps: Submaps) -> None:
        self._submaps = submaps
        self.counts: Counter[str] = Counter()

    def search(self, node: int, judge: LoopJudge) -> None:
        submaps = self._submaps
        if not len(submaps) or submaps[-1].anchor != node:
            return
        poses = submaps.poses
        drift = np.diag(np.square([WINDOW[0], WINDOW[0], WINDOW[1]])) / 4
        for index in self._revisited():
            start = se2.between(poses[index], poses[-1])
            target = submaps[index].cells.means
            if not len(target):
                continue
            rough = search(target, submaps[-1].cells.means, start, *WINDOW, min_score=0.3)
            if rough and not rough.ambiguous:
                start = rough.pose
            if closure := submaps[index].register(submaps[-1], start):
                judge.weigh(Proposal(closure, drift, STANDARD))

    def _revisited(self) -> list[int]:
        """The three nearest earlier submaps that looked the same way, from separate visits."""
        nearby = 5.0  # m between two submaps that may overlap
        poses = self._submaps.poses
        steps = se2.between(poses[-1], poses[:-5])  # the front end has matched the latest four
        distances = np.hypot(steps[:, 0], steps[:, 1])
        chosen: list[int] = []
        for index in np.argsort(distances + nearby * abs(steps[:, 2]) / math.tau).tolist():
            if distances[index] < nearby and all(abs(index - other) > 1 for other in chosen):
                chosen.append(index)
        return chosen[:3]
