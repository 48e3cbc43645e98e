"""Tells a plan's walls from its paper, text, symbols and doors."""

from collections.abc import Iterator

import cv2
import numpy as np
from scipy import ndimage

from slam_nodes.arrays import Bools, Floats, Ints


def find_walls(picture: Ints, resolution: float) -> Bools:
    """The pixels (rows, columns) of walls, in a uint8 picture (rows, columns, 3)."""
    ink = _without_marks(_ink(picture, resolution), resolution)
    ink = _without_doors(fill_hollow_walls(ink, resolution), resolution)
    return close_slits(_without_marks(ink, resolution), resolution)


def close_slits(ink: Bools, resolution: float) -> Bools:
    """Fill the narrow gaps between a wall's two lines, also those that are open at an end."""
    widest_slit = 0.25  # m
    side = int(widest_slit / resolution) | 1
    padded = np.pad(ink, side).astype(np.uint8)
    return cv2.morphologyEx(padded, cv2.MORPH_CLOSE, _square(side))[side:-side, side:-side] > 0


def fill_hollow_walls(ink: Bools, resolution: float) -> Bools:
    """Fill the enclosed spaces that are too narrow to be rooms."""
    paper = (~ink).astype(np.uint8)
    labels, count = ndimage.label(paper)
    clearance = cv2.distanceTransform(paper, cv2.DIST_L2, 3)
    is_room = np.zeros(count + 1, bool)
    thickest_wall = 0.45  # m between two lines that draw one wall
    is_room[labels[clearance > thickest_wall / 2 / resolution + 0.5]] = True
    is_room[labels[[0, -1]]] = is_room[labels[:, [0, -1]]] = True
    return ink | ~is_room[labels]


def _square(side: float) -> Ints:
    return np.ones((int(side) | 1,) * 2, np.uint8)


def _ink(picture: Ints, resolution: float) -> Bools:
    """Which pixels are drawn on, without coloured symbols. A light-on-dark plan is inverted."""
    grey = cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)
    min_contrast = 30  # grey levels; a picture with less is blank
    if int(grey.max()) - int(grey.min()) < min_contrast:
        return np.zeros(grey.shape, bool)
    is_light = grey > (int(grey.max()) + int(grey.min())) / 2
    if _stroke_width(is_light) < _stroke_width(~is_light):
        grey = 255 - grey
    paper_window = 1.5  # m over which the paper's shade is taken
    # Against the paper nearby, since a photograph is lit unevenly and rooms may be shaded.
    window = _square(min(max(paper_window / resolution, 5), 301))
    paper = cv2.morphologyEx(grey, cv2.MORPH_CLOSE, window).astype(np.float32)
    ink_shade = 0.62  # ink is darker than this share of the paper nearby
    fill_shade = 0.25  # a wide filled area is darker than this share of the brightest paper
    ink = (grey < ink_shade * paper) | (grey < fill_shade * paper.max())
    hairline = 0.12  # share of the paper's shade by which a line is darker than both its sides
    # A slanted hairline spreads its ink over two pixels, and would fall into dashes.
    is_ridge = cv2.morphologyEx(grey, cv2.MORPH_BLACKHAT, _square(3)) > hairline * paper
    dash_gap = 3  # pixels by which ink grows along such a line
    ink = ndimage.binary_dilation(ink, _square(3), dash_gap, ink | is_ridge)
    blue, green, red = cv2.split(picture)
    strongest = np.maximum(np.maximum(blue, green), red)
    chroma = strongest - np.minimum(np.minimum(blue, green), red)
    min_chroma = 24  # levels between the strongest and the weakest channel of coloured ink
    coloured = ink & (chroma > min_chroma) & (chroma > strongest // 3)
    if coloured.sum() > 0.8 * ink.sum():  # the walls themselves are drawn in colour
        return ink
    return ink & (cv2.dilate(coloured.astype(np.uint8), _square(3)) == 0)


def _stroke_width(mask: Bools) -> float:
    """The usual half width [pixels] along the mask's ridges. Walls are narrower than rooms."""
    depth = cv2.distanceTransform(np.pad(mask, 1).astype(np.uint8), cv2.DIST_C, 3)
    ridges = depth[(depth > 0) & (depth >= cv2.dilate(depth, _square(3)))]
    return float(np.exp(np.log(ridges).mean()))


def _pieces(mask: Bools, longest: float) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Rows, columns, and width and length [px] of each connected piece up to `longest` px."""
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(mask.astype(np.uint8))
    for label in np.flatnonzero(boxes[1:, 2:4].max(axis=1) <= longest) + 1:
        left, top, width, height = boxes[label, :4]
        rows, columns = np.nonzero(labels[top : top + height, left : left + width] == label)
        sides = cv2.minAreaRect(np.column_stack([columns, rows]).astype(np.int32))[1]
        yield rows + top, columns + left, np.sort(sides) + 1


THIN_STROKE = 0.07  # m; a thinner stroke may be a door or a letter


def _without_marks(ink: Bools, resolution: float) -> Bools:
    """The ink without text and symbols: small pieces stay only if solid like a pillar."""
    kept = ink.copy()
    largest_letter = 1.2  # m; a separate mark that is smaller must be a bar or a pillar to stay
    speck = 0.2  # m; a pillar is wider than this, and a bar twice as long
    for rows, columns, (width, length) in _pieces(ink, largest_letter / resolution):
        is_solid = len(rows) > 0.7 * width * length
        is_pillar = width * resolution > speck
        is_bar = length * resolution > 2 * speck and width * resolution > THIN_STROKE
        kept[rows, columns] = is_solid and (is_pillar or is_bar)
    return kept


def _without_doors(ink: Bools, resolution: float) -> Bools:
    """A door is what is thin, not long and straight, and spreads in two directions."""
    strokes = ink.astype(np.uint8)
    walls = cv2.morphologyEx(strokes, cv2.MORPH_OPEN, _square(max(THIN_STROKE / resolution, 3)))
    widest_door = 1.2  # m; a thin straight stroke that is longer is a wall
    length = widest_door / resolution
    thin = cv2.dilate(strokes - walls, np.ones((2, 2), np.uint8))
    lines = cv2.HoughLinesP(thin, 1, np.pi / 360, int(length / 2) + 1, None, length, 1)
    for x, y, u, v in [] if lines is None else lines.reshape(-1, 4).astype(int).tolist():
        cv2.line(walls, (x, y), (u, v), (1,), 3)
    kept = ink.copy()
    narrowest_swing = 0.3  # m, the least width of a door's symbol
    longest_swing = 2.6  # m, the greatest length of one, for a double door
    for rows, columns, (width, _) in _pieces(ink & (walls == 0), longest_swing / resolution):
        kept[rows, columns] = width * resolution < narrowest_swing
    return kept
