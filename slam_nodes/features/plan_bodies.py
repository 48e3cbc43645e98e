"""Finds the walls that are drawn with a thickness: solid, as two lines, or hatched.

A *cell* is a piece of paper that lines enclose, and a *cavity* one between a wall's two lines.
"""

import numpy as np

from slam_nodes.arrays import Bools, Floats
from slam_nodes.features import masks
from slam_nodes.features.masks import Pieces, at_least, grown
from slam_nodes.features.plan_drawing import THIN_STROKE, Drawing
from slam_nodes.features.plan_strokes import run_lengths
from slam_nodes.geometry.segments import left_of, lengths_of

LONGER_THAN_FURNITURE = 2.6  # m; whatever runs straight for this long is a wall
LONGER_THAN_A_BED_BAY = 4.0  # m; likewise, where the evidence is weaker
LARGEST_FURNITURE = 3.3  # m from corner to corner
THICKEST_WALL = 0.55  # m, of one that is not drawn solid
WIDEST_SLIT = 0.11  # m; a cell that is narrower lies in a wall's hatching, or in a thin wall


def wall_bodies(drawing: Drawing, jambs: Floats) -> Bools:
    """`jambs` (N, 2, 2) are the points on both sides of doors, where walls end."""
    metre = drawing.metre
    solid = drawing.solid
    cells = Pieces(~drawing.ink, 4)
    hollows = cavities(cells, metre)
    thinnest = max(THIN_STROKE * metre, 2 * drawing.pen)
    thick = at_least(_filled(drawing, cells, hollows), thinnest)
    runs = run_lengths(thick, step=max(1, int(thinnest / 3)))
    long = thick & grown(at_least(runs > LONGER_THAN_FURNITURE * metre, thinnest), 1)
    blots = Pieces(solid)
    if blots.where(blots.extents > 2 * metre).sum() > 0.55 * long.sum():
        # Where most walls are solid, whatever else is short is furniture.
        bodies = _of_the_building(long | solid, solid, metre)
    else:
        short = at_least(runs > 1.0 * metre, thinnest) | (thick & grown(hollows, thinnest / 2))
        # A door leads from wall to wall, and what only looks like one stands in the open.
        bodies = long | _stubs(short, thick, long, metre)
        pieces = Pieces(bodies)
        by_walls = grown(pieces.where(pieces.extents > LARGEST_FURNITURE * metre), 0.2 * metre)
        jambs = jambs[masks.sampled(by_walls, jambs).any(axis=1)].reshape(-1, 1, 2)
        by_doors = masks.lines(solid.shape, jambs.repeat(2, axis=1), 0.3 * metre)
        bodies = _of_the_building(bodies, by_doors, metre)
    return bodies | _windows(drawing, cells, bodies)


def cavities(cells: Pieces, metre: float) -> Bools:
    """The mask of the cells that are long and narrow enough."""
    lengths = np.maximum(cells.perimeters / 2, 1)
    widths = cells.areas / lengths  # the mean: a cavity is wider where walls meet
    is_narrow = cells.is_inner & (widths < THICKEST_WALL * metre) & (cells.widths < 0.75 * metre)
    is_narrow[0] = False
    # The gap round a piece of furniture is narrow too, but winds, and is uneven.
    is_bar = is_narrow & (lengths < 1.5 * cells.extents) & (cells.widths < 1.5 * widths + 2)
    is_wall = is_bar & (cells.extents > LONGER_THAN_FURNITURE * metre) & (widths < 0.45 * metre)
    is_wall |= is_narrow & (cells.extents > LONGER_THAN_A_BED_BAY * metre)
    # Between doors a wall is short, but as thick as a good share of the long ones.
    bars = np.flatnonzero(is_bar & (lengths > 2.5 * widths))
    is_alike = abs(cells.widths[bars, None] - widths[is_wall]) < 1 + 0.1 * widths[is_wall]
    is_wall[bars] |= is_alike @ lengths[is_wall] > 0.25 * lengths[is_wall].sum()
    return cells.where(is_wall)


def _filled(drawing: Drawing, cells: Pieces, hollows: Bools) -> Bools:
    """The ink, with all that may be the inside of a wall."""
    metre = drawing.metre
    is_mesh = (cells.widths < 0.16 * metre) & (cells.areas < 0.1 * metre**2)
    is_fine = cells.is_inner & (is_mesh | (cells.widths <= WIDEST_SLIT * metre))
    inside = hollows | cells.where(is_fine)
    # A cavity may be open at its end, or through a break in a scanned line.
    long_lines = drawing.strokes[lengths_of(drawing.strokes) > LONGER_THAN_A_BED_BAY * metre]
    sides = masks.lines(inside.shape, long_lines, 1)
    gaps = Pieces(masks.closed(sides, 0.45 * metre) & ~sides, 4)
    inside |= gaps.where(gaps.extents > 1.0 * metre)  # the smaller ones round off corners
    patterned_floors = at_least((drawing.ink | inside) & ~drawing.solid, 1.0 * metre)
    return drawing.ink | (inside & ~patterned_floors)


def _stubs(short: Bools, thick: Bools, long: Bools, metre: float) -> Bools:
    """Short walls are slender and reach away from the long ones, unlike a sink or a shelf."""
    blobs = grown(at_least(thick & ~long, 0.45 * metre), 0.1 * metre)
    pieces = Pieces(short & ~blobs & ~long)
    return pieces.where(pieces.overlaps(~grown(long, 0.45 * metre)) > 0)


def _of_the_building(bodies: Bools, anchors: Bools, metre: float) -> Bools:
    """Without the small pieces that neither touch an anchor nor continue a wall beyond a gap."""
    pieces = Pieces(bodies)
    is_kept = (pieces.extents > LARGEST_FURNITURE * metre) | (pieces.overlaps(anchors) > 0)
    is_kept[0] = False
    gap = np.arange(0, 2.4 * metre)  # a double door, and some wall beyond it
    in_line = {}
    for label, pixels in pieces.each(~is_kept):
        width, length, axis = masks.rectangle_round(pixels)
        if width < THICKEST_WALL * metre and length > 2 * width:
            rays = np.outer([1, -1], length / 2 + gap)[..., None] * axis
            in_line[label] = masks.sampled(pieces.labels, pixels.mean(axis=0) + rays)
    for _ in range(3):  # a row of doors leaves several such pieces
        for label, met in in_line.items():
            is_kept[label] |= is_kept[met].sum(axis=1).max() > 0.6 * metre
    return pieces.where(is_kept)


def _windows(drawing: Drawing, cells: Pieces, bodies: Bools) -> Bools:
    """Narrow cells that span the gap between two ends of a wall. The lidar sees the sill's wall."""
    metre = drawing.metre
    narrow = cells.where(cells.is_inner & (cells.widths <= 0.45 * metre))
    frames = Pieces(at_least((drawing.ink | narrow) & ~bodies, max(THIN_STROKE * metre, 5)))
    is_window = np.zeros(frames.count, bool)
    for label, pixels in frames.each(frames.extents > 0.4 * metre):
        width, length, axis = masks.rectangle_round(pixels)
        reach = length / 2 + np.array([0.05, 0.15, 0.3]) * metre
        beyond = pixels.mean(axis=0) + np.outer([1, -1], reach)[..., None] * axis
        beside = pixels.mean(axis=0) + np.outer([1, -1], left_of(axis)) * (width / 2 + 2)
        is_in_line = masks.sampled(bodies, beyond).all() and not masks.sampled(bodies, beside).any()
        is_window[label] = width < THICKEST_WALL * metre and is_in_line
    return frames.where(is_window)


def pillars(drawing: Drawing, bodies: Bools) -> Bools:
    """Solid blots that stand alone; and empty squares or circles, where they are not furniture."""
    metre = drawing.metre
    blots = Pieces(drawing.ink)
    is_solid = (blots.overlaps(drawing.solid) > 0.9 * blots.areas) & (blots.widths > 0.2 * metre)
    drawn = drawing.ink | drawing.marks
    cells = Pieces(~drawn, 4)
    is_compact = cells.is_inner & (cells.widths > 0.3 * metre) & (cells.widths < 1.15 * metre)
    is_compact &= cells.areas < 1.25 * cells.widths**2
    is_compact[0] = False
    widths = cells.widths[is_compact]
    centres = cells.corners[is_compact] + cells.sides[is_compact] / 2
    is_round = cells.areas[is_compact] < 0.9 * widths**2
    radii = np.where(is_round, 0.53, 0.75) * widths + 2 * drawing.pen + 1
    radii = radii[:, None] + np.arange(0, 0.3 * metre + 1)
    angles = np.linspace(0, 2 * np.pi, 240, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    rings = centres[:, None, None] + radii[..., None, None] * circle

    # A chair stands by a table, whereas pillars of one size stand alone and far apart.
    clutter = masks.sampled(drawn & ~grown(bodies, 0.1 * metre), rings).max(axis=1).mean(axis=1)
    alone = np.flatnonzero(clutter < 0.15)
    is_twin = abs(widths[alone, None] - widths[alone]) < 1 + 0.05 * widths[alone]
    spacing = np.where(widths[alone] < 0.6 * metre, 2.5, 6.0)[:, None] * metre
    is_near = np.linalg.norm(centres[alone, None] - centres[alone], axis=2) < spacing
    in_grid = alone[((is_twin & is_near).sum(axis=1) == 1) & (is_twin.sum(axis=1) >= 3)]
    # Walls end on a pillar, whereas a desk stands along them.
    on_wall = masks.sampled(bodies, rings[:, int(0.13 * metre)])
    wall_ends = (on_wall & ~np.roll(on_wall, 1, axis=1)).sum(axis=1)
    is_pillar = (widths > 0.6 * metre) & (wall_ends >= 2) & (on_wall.mean(axis=1) < 0.25)
    is_pillar[in_grid] = True
    is_compact[is_compact] = is_pillar
    return (blots.where(is_solid) & drawing.solid) | grown(cells.where(is_compact), drawing.pen)
