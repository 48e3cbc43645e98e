"""Sorts the keyframes of a 3D map into storeys, by their heights."""

import numpy as np

from slam_nodes.arrays import Floats, Ints, at_most

LOWEST_STOREY = 1.8  # m from one floor to the next


def storeys(positions: Floats) -> list[Ints]:
    """The keyframes (N, 3) of each storey, lowest first. Those on ramps and stairs are in none."""
    if not _is_stacked(positions):
        return [np.arange(len(positions))]
    heights = positions[:, 2]
    steps = np.gradient(positions, axis=0)
    is_level = abs(steps[:, 2]) < 0.08 * np.hypot(steps[:, 0], steps[:, 1]) + 0.01
    unevenness = 0.5  # m to either side of a floor's height
    fewest_keyframes = 5  # fewer are on a landing
    found = []
    while is_level.any():
        levels = np.sort(heights[is_level])
        counts = np.searchsorted(levels, levels + unevenness) - np.arange(len(levels))
        first = counts.argmax()
        floor = np.median(levels[first : first + counts[first]])
        if counts[first] >= fewest_keyframes:
            found.append(np.flatnonzero(is_level & (abs(heights - floor) < unevenness)))
        is_level &= abs(heights - floor) > LOWEST_STOREY
    return sorted(found, key=lambda members: heights[members[0]]) or [np.arange(len(positions))]


def _is_stacked(positions: Floats) -> bool:
    """Whether some place lies over another, as on sloping ground none does."""
    some = at_most(positions, 1000)
    gaps = some[:, None] - some
    steepest_ground = 0.15  # rise over distance
    least = np.maximum(LOWEST_STOREY, steepest_ground * np.hypot(gaps[..., 0], gaps[..., 1]))
    return bool((gaps[..., 2] > least).any())
