"""Finds a plan's dimension lines. Strokes (N, 2, 2) are in pixels; `metre` is the length of one."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Bools, Floats
from slam_nodes.features.masks import sampled
from slam_nodes.features.plan_drawing import Drawing
from slam_nodes.geometry.segments import left_of, lengths_of, points_along, tangents_of


@dataclass(frozen=True)
class DimensionEvidence:
    """Each has a value for every stroke."""

    has_ticks: Bools  # or arrowheads, at both ends
    has_figure: Bools  # text beside its middle
    is_clear: Bools  # it has a tick and a figure


def dimension_evidence(drawing: Drawing, fine_ink: Bools) -> DimensionEvidence:
    """Ticks are looked for in `fine_ink`."""
    strokes = drawing.strokes
    metre = drawing.metre
    is_long = lengths_of(strokes) > 1.0 * metre
    starts = is_long & _has_end_mark(strokes, fine_ink, drawing.pen, metre)
    ends = is_long & _has_end_mark(strokes[:, ::-1], fine_ink, drawing.pen, metre)
    has_figure = is_long & _has_text_at(strokes.mean(axis=1), strokes, drawing.marks, metre)
    is_clear = has_figure & (starts | ends)
    # The figure may also interrupt the line.
    for has_tick, other_end in ((starts, strokes[:, 1]), (ends, strokes[:, 0])):
        beyond = other_end + 0.2 * metre * tangents_of(
            np.stack([strokes.mean(axis=1), other_end], 1)
        )
        is_clear |= has_tick & _has_text_at(beyond, strokes, drawing.marks, metre, is_centred=False)
    return DimensionEvidence(starts & ends, has_figure, is_clear)


def with_extension_lines(strokes: Floats, is_line: Bools, metre: float) -> Bools:
    """The dimension lines, and the short strokes that cross one and end just beyond it."""
    if not is_line.any():
        return is_line
    points, owners = points_along(strokes[is_line], 2.0)
    gaps, nearest = cKDTree(points).query(strokes)
    crossed = tangents_of(strokes[is_line])[owners[nearest]]
    is_across = abs((crossed * tangents_of(strokes)[:, None]).sum(axis=2)) < 0.2
    is_extension = ((gaps < 0.35 * metre) & is_across).any(axis=1)
    return is_line | (is_extension & (lengths_of(strokes) < 3.5 * metre))


def _has_text_at(
    places: Floats, strokes: Floats, text: Bools, metre: float, is_centred: bool = True
) -> Bools:
    """Whether text lies beside each stroke, about its place (N, 2)."""
    along = tangents_of(strokes)[:, None, None]
    steps = np.linspace(-1.2, 1.2, 49) * metre
    sideways = np.linspace(-0.25, 0.25, 15)[:, None] * metre
    band = places[:, None, None] + steps[:, None, None] * along + sideways * left_of(along)
    is_text = sampled(text, band).max(axis=2)
    is_near = is_text[:, abs(steps) < 0.4 * metre].sum(axis=1) >= 3
    if not is_centred:
        return is_near
    return is_near & (abs(is_text @ steps) < 0.25 * metre * is_text.sum(axis=1))


def _has_end_mark(strokes: Floats, ink: Bools, pen: float, metre: float) -> Bools:
    """Whether each stroke has a slanted tick or an arrowhead near its first end."""
    along = tangents_of(strokes)[:, None, None]
    places = np.arange(-0.1 * metre, 0.35 * metre)[:, None, None]
    centres = strokes[:, 0, None, None] + places * along
    size = max(0.05 * metre, pen + 2.5)  # of the smallest mark, across the line
    steps = np.array([0.6, 0.8, 1.0])[:, None] * size

    def is_inked(forward: float, sideways: float) -> Bools:
        """(N, places, steps), along a short ray from each place."""
        return sampled(ink, centres + steps * (forward * along + sideways * left_of(along)))

    has_mark = np.zeros(len(strokes), bool)
    far = 0.4 * metre / size  # a slanted line that gets this far is no tick
    for side in (1, -1):
        is_tick = is_inked(1, side).all(axis=2) & ~is_inked(1, -side)[..., 1:].any(axis=2)
        is_tick &= ~is_inked(far, side * far).all(axis=2) & ~is_inked(2.2, side)[..., 2]
        is_tick &= ~is_inked(1, 2.2 * side)[..., 2]  # else it is a corner
        has_mark |= is_tick.any(axis=1)
    is_arrow = (is_inked(2.5, 0.7) & is_inked(2.5, -0.7))[..., 1:].min(axis=2)
    is_arrow &= ~(is_inked(2.5, 2.5) | is_inked(2.5, -2.5)).any(axis=2)
    flanks = np.linspace(0.3, 0.7, 9)[:, None] * (strokes[:, 1] - strokes[:, 0])[:, None]
    flanks += strokes[:, None, 0] + 0.5 * size * left_of(along[:, 0])
    is_wide_throughout = sampled(ink, flanks).mean(axis=1) > 0.5
    return (has_mark | is_arrow.any(axis=1)) & ~is_wide_throughout
