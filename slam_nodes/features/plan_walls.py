"""Tells a plan's walls from its furniture, text, dimension lines, hatching and doors."""

import cv2
import numpy as np

from slam_nodes.arrays import Bools
from slam_nodes.features import masks
from slam_nodes.features.masks import Pieces, grown, share_on
from slam_nodes.features.plan_bodies import (
    LONGER_THAN_FURNITURE,
    WIDEST_SLIT,
    cavities,
    pillars,
    wall_bodies,
)
from slam_nodes.features.plan_dimensions import dimension_evidence, with_extension_lines
from slam_nodes.features.plan_drawing import THIN_STROKE, Drawing, without_marks
from slam_nodes.features.plan_symbols import Doors, find_doors, is_hatching
from slam_nodes.geometry.segments import lengths_of

SMALLEST_ROOM = 4.5  # m²; lines that enclose less are furniture, unless a door leads in
NARROWEST_ROOM = 1.25  # m; likewise
WIDEST_CAVITY = 0.45  # m between two lines that draw one wall


def solid_walls(ink: Bools, resolution: float) -> Bools:
    """For ink that is known to be all wall: fills the space between each wall's two lines."""
    widest_cavity = 0.65  # m; more than elsewhere, as it cannot be a cupboard
    return _filled(ink, widest_cavity, 1 / resolution)


def find_walls(drawn: Bools, resolution: float) -> Bools:
    """The pixels (rows, columns) within walls, given those that are drawn on."""
    if not drawn.any():
        return drawn
    drawing = Drawing.of(drawn, resolution)
    doors = find_doors(drawing)
    doorways = masks.areas(drawn.shape, doors.doorways(drawing.metre)) & ~drawing.solid
    drawing = _without_hatching(_without_doors(drawing, doors))
    if len(doors.hinges) > 1 or _is_furnished(drawing):
        bodies = wall_bodies(drawing, doors.jambs(drawing.metre))
        walls = _walls_among_furniture(drawing, bodies | pillars(drawing, bodies), doorways)
    else:
        walls = _walls_of_a_bare_plan(drawing)
    return _filled(walls, WIDEST_CAVITY, drawing.metre) & ~doorways


def _without_doors(drawing: Drawing, doors: Doors) -> Drawing:
    if not len(doors.hinges):
        return drawing
    swings = drawing.along(doors.outlines(), margin=2 + 0.04 * drawing.metre)
    # A door's leaf may be the line that closes a hollow wall's end.
    hollow_walls = grown(cavities(Pieces(~drawing.ink, 4), drawing.metre), drawing.pen)
    return drawing.without(swings & ~hollow_walls, share_on(drawing.strokes, swings) > 0.6)


def _without_hatching(drawing: Drawing) -> Drawing:
    is_hatch = is_hatching(drawing.strokes, drawing.metre)
    hatching = drawing.along(drawing.strokes[is_hatch])
    if is_hatch.any() and drawing.solid.sum() < 0.5 * drawing.ink.sum():
        # The walls may be hatched too, and a floor's lines then seem to run on through them.
        cells = Pieces(~drawing.ink, 4)
        slits = cells.where(cells.widths < WIDEST_SLIT * drawing.metre)
        # And a hollow wall's line may fall in step with a floor's tiles.
        is_wall = cells.extents > LONGER_THAN_FURNITURE * drawing.metre
        is_wall &= cells.overlaps(grown(hatching, 1)) < 0.6 * cells.perimeters
        hollows = cavities(cells, drawing.metre) & cells.where(is_wall)
        hatching &= ~grown(slits | hollows, drawing.pen + 1)
    return drawing.without(hatching, is_hatch)


def _without_dimensions(drawing: Drawing, is_line: Bools, spared: Bools) -> Drawing:
    is_symbol = with_extension_lines(drawing.strokes, is_line, drawing.metre)
    return drawing.without(drawing.along(drawing.strokes[is_symbol]) & ~spared, is_symbol)


def _is_furnished(drawing: Drawing) -> bool:
    """Whether fine lines enclose more small things than a building has shafts."""
    metre = drawing.metre
    cells = Pieces(~(drawing.ink | drawing.marks), 4)
    is_thing = cells.is_inner & ~_is_room(cells, metre) & (cells.areas < SMALLEST_ROOM * metre**2)
    is_thing &= (cells.widths > 0.35 * metre) & (cells.widths < NARROWEST_ROOM * metre)
    is_thing &= cells.overlaps(grown(drawing.solid, 1)) < 0.6 * cells.perimeters
    floor_for_a_shaft = 200 * metre**2
    return is_thing[1:].sum() >= max(2, masks.hull(drawing.ink).sum() / floor_for_a_shaft)


def _is_room(cells: Pieces, metre: float) -> Bools:
    is_large = (cells.areas > SMALLEST_ROOM * metre**2) & (cells.widths > NARROWEST_ROOM * metre)
    return is_large | ~cells.is_inner


def _walls_of_a_bare_plan(drawing: Drawing) -> Bools:
    """Every line is a wall, unless it is clearly something else."""
    evidence = dimension_evidence(drawing, drawing.ink)
    drawing = _without_dimensions(drawing, evidence.is_clear, drawing.solid)
    ink = _filled_cells(drawing.ink, WIDEST_CAVITY, drawing.metre)
    return without_marks(_without_squiggles(ink, drawing), drawing.metre)


def _walls_among_furniture(drawing: Drawing, bodies: Bools, doorways: Bools) -> Bools:
    """The thick walls, and those single lines that have a room on both sides."""
    metre = drawing.metre
    drawing = drawing.without(
        np.zeros_like(bodies), share_on(drawing.strokes, grown(bodies, 2)) > 0.6
    )
    building = grown(masks.hull(bodies), 0.2 * metre)
    has_thick_walls = _are_the_usual_walls(bodies, building, drawing)
    evidence = dimension_evidence(drawing, drawing.ink & ~bodies)
    # A thick wall hides the ticks of a dimension line that ends on it.
    is_dimension = evidence.is_clear | evidence.has_ticks | (evidence.has_figure & has_thick_walls)
    drawing = _without_dimensions(drawing, is_dimension, bodies)

    cells = Pieces(~(drawing.ink | bodies) | doorways, 4)
    is_pane = (cells.widths < WIDEST_SLIT * metre) & (cells.extents > LONGER_THAN_FURNITURE * metre)
    furniture = grown(cells.where(~_is_room(cells, metre) & ~is_pane), drawing.pen + 2)
    between_rooms = drawing.ink & ~bodies & ~furniture
    shares = share_on(drawing.strokes, grown(between_rooms, 1))
    lengths = lengths_of(drawing.strokes) / metre
    if has_thick_walls:  # a single line is then at most a glass partition
        is_wall = (lengths > LONGER_THAN_FURNITURE) & (shares > 0.7)
        is_wall &= share_on(drawing.strokes, building) > 0.8
        return bodies | (drawing.ink & drawing.along(drawing.strokes[is_wall]))
    # A wall goes on behind the furniture that stands against it.
    is_wall = (shares > 0.35) & (shares * lengths > 0.3)
    lines = between_rooms | (drawing.ink & drawing.along(drawing.strokes[is_wall]))
    pieces = Pieces(_without_squiggles(lines | bodies, drawing))
    return bodies | pieces.where(pieces.extents > LONGER_THAN_FURNITURE * metre)


def _are_the_usual_walls(bodies: Bools, building: Bools, drawing: Drawing) -> bool:
    """Whether the thick walls are longer than the long single lines."""
    lengths = lengths_of(drawing.strokes)
    is_long = lengths > LONGER_THAN_FURNITURE * drawing.metre
    # Lines outside count less, as most are dimensions, frames or landscape.
    weights = 0.3 + 0.7 * share_on(drawing.strokes, building)
    thick_length = (bodies & grown(~bodies, 1)).sum() / 2
    return bool(thick_length > max((lengths * weights)[is_long].sum(), 10 * drawing.metre))


def _without_squiggles(ink: Bools, drawing: Drawing) -> Bools:
    """Without what is thin, not long and straight, and spreads both ways: doors of other shapes."""
    metre = drawing.metre
    widest_door = 1.2 * metre
    straight = drawing.along(drawing.strokes[lengths_of(drawing.strokes) > widest_door], margin=2)
    pieces = Pieces(
        ink & ~masks.at_least(ink, max(THIN_STROKE * metre, 3)) & ~straight & ~drawing.solid
    )
    is_squiggle = np.zeros(pieces.count, bool)
    is_small = pieces.sides.max(axis=1) <= LONGER_THAN_FURNITURE * metre
    for label, pixels in pieces.each(is_small & (pieces.extents > 0.3 * metre)):
        is_squiggle[label] = masks.rectangle_round(pixels)[0] >= 0.3 * metre
    return ink & ~pieces.where(is_squiggle)


def _filled_cells(ink: Bools, widest: float, metre: float) -> Bools:
    cells = Pieces(~ink, 4)
    return ink | cells.where(cells.is_inner & (cells.widths <= widest * metre))


def _filled(ink: Bools, widest: float, metre: float) -> Bools:
    """With the cells up to `widest` [m] filled, and narrow gaps that are open at an end."""
    widest_gap = 0.25  # m
    side = int(widest_gap * metre) | 1
    padded = np.pad(_filled_cells(ink, widest, metre), side).astype(np.uint8)
    return cv2.morphologyEx(padded, cv2.MORPH_CLOSE, masks.square(side))[side:-side, side:-side] > 0
