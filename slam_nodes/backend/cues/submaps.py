"""Rigid NDT submaps of a few keyframes each, and the measured poses between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.backend.backend import DRIFT
from slam_nodes.backend.loops.scans import LOOP_NOISE
from slam_nodes.features.ndt_corners import find_corners
from slam_nodes.geometry import se2
from slam_nodes.graph.pose_graph import Constraint, loosened
from slam_nodes.maps.floor_plan import Corners
from slam_nodes.maps.ndt import NdtCells, ndt_map
from slam_nodes.matching.ndt_registration import register
from slam_nodes.matching.search import search
from slam_nodes.sensors.keyframes import Keyframe

RECENT = 4  # submaps that the front end has matched already
NEARBY = 5.0  # m between two submaps that may overlap
REVISITS = 3  # earlier submaps that each new one is registered to
WINDOW = (1.5, 0.15)  # m, rad; the plan keeps drift within this
MIN_SCORE = 0.3
MIN_FIT = 0.3
MIN_CELLS = 15


@dataclass(frozen=True)
class Submap:
    """Its frame is that of its last keyframe."""

    cells: NdtCells
    corners: Corners
    tracked: Floats  # (3,) its pose by the front end
    offsets: Floats  # (K, 3) its keyframes' poses in it
    covariance: Floats  # (3, 3) of the motion since the submap before


def build_submap(keyframes: Sequence[Keyframe]) -> Submap:
    offsets = se2.between(keyframes[-1].pose, np.array([one.pose for one in keyframes]))
    ndt = ndt_map([one.sweep for one in keyframes], offsets)
    carry = se2.adjoint(offsets)
    steps = np.array([one.covariance + DRIFT for one in keyframes])
    covariance = (carry @ steps @ carry.swapaxes(1, 2)).sum(axis=0)
    return Submap(ndt.cells, find_corners(ndt), keyframes[-1].pose, offsets, covariance)


def registrations(submaps: Sequence[Submap], poses: Floats) -> list[Constraint]:
    """Of the newest submap: to the one before, and to earlier ones of the same place."""
    newest = len(submaps) - 1
    source, found = submaps[newest].cells, []
    for index in [newest - 1, *_revisited(poses)] if newest else []:
        target, start = submaps[index].cells, se2.between(poses[index], poses[newest])
        if index < newest - 1 and len(target.means):
            rough = search(target.means, source.means, start, *WINDOW, MIN_SCORE)
            start = rough.pose if rough and not rough.ambiguous else start
        match = register(target, source, start)
        if match.fit >= MIN_FIT and match.fit * len(source.means) >= MIN_CELLS:
            information = loosened(match.information, LOOP_NOISE)
            found.append(Constraint(index, newest, match.pose, information))
    return found


def _revisited(poses: Floats) -> list[int]:
    """The nearest earlier submaps that looked the same way, from separate visits."""
    steps = se2.between(poses[-1], poses[: max(len(poses) - 1 - RECENT, 0)])
    distances = np.hypot(steps[:, 0], steps[:, 1])
    chosen: list[int] = []
    for index in np.argsort(distances + NEARBY * abs(steps[:, 2]) / math.tau).tolist():
        if distances[index] < NEARBY and all(abs(index - other) > 1 for other in chosen):
            chosen.append(index)
    return chosen[:REVISITS]
