"""Finds what architects draw besides walls: door swings and hatching.

Strokes (N, 2, 2) and points are in pixels, x before y. `metre` is the pixels in a metre.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Bools, Floats
from slam_nodes.features.masks import grown, sampled
from slam_nodes.features.plan_drawing import Drawing
from slam_nodes.geometry.segments import left_of, lengths_of, points_along, tangents_of

WIDEST_SEAT = 0.72  # m; a smaller quarter circle may be the back of a chair


@dataclass(frozen=True)
class Doors:
    """Each is drawn open, as a leaf and the quarter circle that its tip sweeps."""

    hinges: Floats  # (K, 2)
    opened: Floats  # (K, 2), from the hinge to the tip of the leaf
    closed: Floats  # (K, 2), the same if the door were shut

    def swings(self, degrees: Floats, share: float = 1.0) -> Floats:
        """Points (K, len(degrees), 2) at these angles from the leaf, at a share of its length."""
        angles = np.radians(degrees)[:, None]
        arms = np.cos(angles) * self.opened[:, None] + np.sin(angles) * self.closed[:, None]
        return self.hinges[:, None] + share * arms

    def outlines(self) -> Floats:
        """Chains (K, M, 2) along each swing and its leaf, stopping short of the wall."""
        heels = self.hinges + 0.12 * self.opened
        return np.concatenate([self.swings(np.linspace(83, 0, 16)), heels[:, None]], axis=1)

    def doorways(self, metre: float) -> Floats:
        """Rectangles (K, 4, 2) across the wall, which lies on the side away from the swing."""
        inward = metre * self.opened / np.hypot(*self.opened.T)[:, None]
        corners = ((0.08, 0.15), (0.92, 0.15), (0.92, -0.5), (0.08, -0.5))
        points = [self.hinges + share * self.closed + step * inward for share, step in corners]
        return np.stack(points, axis=1)

    def jambs(self, metre: float) -> Floats:
        """Points (M, 2, 2) on both sides of the doors that are too wide to be chairs."""
        doors = self.picked(np.hypot(*self.closed.T) > WIDEST_SEAT * metre)
        return np.stack([doors.hinges, doors.hinges + doors.closed], axis=1)

    def picked(self, which: Floats) -> "Doors":
        return Doors(self.hinges[which], self.opened[which], self.closed[which])


def find_doors(drawing: Drawing) -> Doors:
    metre = drawing.metre
    ink = drawing.ink
    near_ink = grown(ink, max(1, 0.015 * metre))
    doors = _possible_doors(drawing.strokes, metre)
    doors = doors.picked(sampled(near_ink, doors.swings(np.array([20, 45, 65]))).min(axis=1))
    degrees = np.linspace(8, 78, 24)
    on_arc = sampled(near_ink, doors.swings(degrees)).mean(axis=1)
    beside = [sampled(ink, doors.swings(degrees, s)).mean(axis=1) for s in (0.45, 0.65, 0.82, 1.18)]
    # A chair's back is round too, but goes on beyond the quarter.
    beyond = [doors.swings(np.linspace(*span, 8)) for span in ((105, 135), (-45, -15))]
    goes_on = np.minimum(*(sampled(near_ink, points).mean(axis=1) for points in beyond)) > 0.5
    shut = doors.hinges[:, None] + np.linspace(0.2, 0.8, 10)[:, None] * doors.closed[:, None]
    is_seat = (sampled(near_ink, shut).mean(axis=1) > 0.5) & (
        np.hypot(*doors.closed.T) < WIDEST_SEAT * metre
    )
    is_clear = np.mean(beside, axis=0) < 0.13
    doors = doors.picked((on_arc > 0.95) & is_clear & ~goes_on & ~is_seat)
    fits = sampled(ink, doors.swings(np.linspace(0, 85, 60))).mean(axis=1)
    middles = doors.swings(np.array([45]))[:, 0]
    chosen: list[int] = []
    for index in np.argsort(-fits, kind="stable"):
        if (np.hypot(*(middles[chosen] - middles[index]).T) > 0.25 * metre).all():
            chosen.append(index)
    return doors.picked(np.array(chosen, int))


def _possible_doors(strokes: Floats, metre: float) -> Doors:
    """With each end of a stroke as the tip of a leaf of each length, swinging either way."""
    rays = np.concatenate([strokes, strokes[:, ::-1]])
    leaf_lengths = np.arange(0.58 * metre, 1.4 * metre, max(0.7, 0.015 * metre))
    # A stroke may run on for a little, where the arc joins it.
    tips = [rays[:, 0] + inset * metre * tangents_of(rays) for inset in (0.0, 0.03, 0.06)]
    rays = np.stack([np.concatenate(tips), np.tile(rays[:, 1], (len(tips), 1))], axis=1)
    ray, length = np.nonzero(leaf_lengths < lengths_of(rays)[:, None] + 0.15 * metre)
    opened = -tangents_of(rays)[ray] * leaf_lengths[length, None]
    hinges = rays[ray, 0] - opened
    return Doors(
        np.concatenate([hinges, hinges]),
        np.concatenate([opened, opened]),
        np.concatenate([left_of(opened), -left_of(opened)]),
    )


def is_hatching(strokes: Floats, metre: float) -> Bools:
    """Which strokes lie among six or more evenly spaced ones: hatching, tiles or stairs."""
    widest_pitch = 0.65 * metre
    middles = strokes.mean(axis=1)
    tangents = tangents_of(strokes)
    lengths = lengths_of(strokes)
    points, owners = points_along(strokes, 0.2 * metre)
    is_hatch = np.zeros(len(strokes), bool)
    if not len(points):
        return is_hatch
    tree = cKDTree(points)
    for index, middle in enumerate(middles):
        near = np.unique(owners[tree.query_ball_point(middle, 3.2 * widest_pitch)])
        near = near[abs(tangents[near] @ tangents[index]) > np.cos(np.radians(3))]
        ends = (strokes[near] - middle) @ tangents[index]
        near = near[(ends.min(axis=1) < 0) & (ends.max(axis=1) > 0)]
        if len(near) < 6:
            continue
        offsets = ((middles[near] - middle) * left_of(tangents[near])).sum(axis=1)
        offsets *= np.sign(tangents[near] @ tangents[index])
        for pitch in offsets[(offsets > 0.13 * metre) & (offsets < widest_pitch)]:
            # The farthest neighbour gives the pitch more exactly than the nearest.
            pitch = offsets[abs(offsets - 3 * pitch).argmin()] / 3
            misses = abs(offsets - pitch * np.arange(-2, 4)[:, None])
            if pitch > 4 and misses.min(axis=1).max() < max(1.5, 0.06 * pitch):
                # A wall's line may fall in step with the pattern, but runs on beyond it.
                family = near[misses.argmin(axis=1)]
                is_hatch[family[lengths[family] < 1.2 * lengths[index] + 3 * pitch]] = True
                break
    return is_hatch
