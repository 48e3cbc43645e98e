"""A plan's ink, sorted by how it was drawn, from which symbols are erased kind by kind."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from slam_nodes.arrays import Bools, Floats
from slam_nodes.features import masks
from slam_nodes.features.masks import Pieces
from slam_nodes.features.plan_strokes import straight_strokes

THIN_STROKE = 0.07  # m; a thinner stroke may be a door or a letter


@dataclass(frozen=True)
class Drawing:
    """Masks are (rows, columns). Lengths are in pixels, and points are x, y."""

    metre: float  # the length of one
    pen: float  # the width of the fine lines
    marks: Bools  # small separate pieces: text, dashes, chairs
    ink: Bools  # all but the marks and what has been erased
    solid: Bools  # the ink that is wider than a fine line
    strokes: Floats  # (N, 2, 2), the straight fine lines

    @classmethod
    def of(cls, drawn: Bools, resolution: float) -> "Drawing":
        metre = 1 / resolution
        pen = _pen(drawn, metre)
        ink = without_marks(drawn, metre)
        blots = Pieces(masks.at_least(ink, max(pen + 1.6, 1.7 * pen)))
        solid = blots.where(blots.extents > 0.35 * metre)  # smaller ones are where lines cross
        strokes = straight_strokes(masks.grown(ink & ~solid, 1), pen + 2, 0.45 * metre)
        return cls(metre, pen, drawn & ~ink, ink, solid, strokes)

    def along(self, chains: Floats, margin: float = 3) -> Bools:
        """The mask of lines (N, K, 2) that are `margin` wider than the pen."""
        return masks.lines(self.ink.shape, chains, self.pen + margin)

    def without(self, symbols: Bools, is_symbol: Bools) -> "Drawing":
        """Without these pixels and these strokes. The other strokes stay whole where they cross."""
        others = self.strokes[~is_symbol]
        ink = self.ink & (~symbols | self.solid | self.along(others, margin=1))
        return replace(self, ink=ink, strokes=others)


def without_marks(ink: Bools, metre: float) -> Bools:
    """Small separate pieces stay only if they are solid, like a pillar or a short wall."""
    largest_letter = 1.2 * metre
    speck = 0.2 * metre  # a pillar is wider than this, and a bar twice as long
    pieces = Pieces(ink)
    is_kept = pieces.sides.max(axis=1) > largest_letter
    for label, pixels in pieces.each(~is_kept & (pieces.extents > speck)):
        width, length, _ = masks.rectangle_round(pixels)
        is_solid = len(pixels) > 0.7 * width * length
        is_bar = length > 2 * speck and width > THIN_STROKE * metre
        is_kept[label] = is_solid and (width > speck or is_bar)
    return pieces.where(is_kept)


def _pen(ink: Bools, metre: float) -> float:
    """A plan that has no fine lines is taken to have them 5 cm wide."""
    depths = masks.depth(np.pad(ink, 1))[1:-1, 1:-1]
    is_ridge = ink & (depths >= cv2.dilate(depths, masks.square(3)))
    # The depth cannot tell a line of one pixel from one of two, but the ink round it can.
    window = 9
    cover = cv2.boxFilter(ink.view(np.uint8), cv2.CV_32F, (window, window))[is_ridge] * window
    widths = np.where(depths[is_ridge] > 3, 2 * depths[is_ridge] - 0.5, cover)
    return float(np.clip(np.percentile(widths, 25), 1, max(0.05 * metre, 1)))
