"""Tells a plan's ink from its paper."""

import cv2
import numpy as np
from scipy import ndimage

from slam_nodes.arrays import Bools, Ints
from slam_nodes.features.masks import square


def find_ink(picture: Ints, resolution: float, keeps_colours: bool = False) -> Bools:
    """Which pixels of a uint8 picture (rows, columns, 3) are drawn on, without coloured symbols.

    A light-on-dark plan is inverted.
    """
    grey = cv2.cvtColor(picture, cv2.COLOR_BGR2GRAY)
    min_contrast = 30  # grey levels; a picture with less is blank
    if int(grey.max()) - int(grey.min()) < min_contrast:
        return np.zeros(grey.shape, bool)
    is_light = grey > (int(grey.max()) + int(grey.min())) / 2
    if _stroke_width(is_light) < _stroke_width(~is_light):
        grey = 255 - grey
    paper_window = 1.5  # m over which the paper's shade is taken
    # Against the paper nearby, since a photograph is lit unevenly and rooms may be shaded.
    window = square(min(max(paper_window / resolution, 5), 301))
    paper = cv2.morphologyEx(grey, cv2.MORPH_CLOSE, window).astype(np.float32)
    ink_shade = 0.62  # ink is darker than this share of the paper nearby
    fill_shade = 0.25  # a wide filled area is darker than this share of the brightest paper
    ink = (grey < ink_shade * paper) | (grey < fill_shade * paper.max())
    hairline = 0.12  # share of the paper's shade by which a line is darker than both its sides
    # A slanted hairline spreads its ink over two pixels, and would fall into dashes.
    is_ridge = cv2.morphologyEx(grey, cv2.MORPH_BLACKHAT, square(3)) > hairline * paper
    dash_gap = 3  # pixels by which ink grows along such a line
    ink = ndimage.binary_dilation(ink, square(3), dash_gap, ink | is_ridge)
    coloured = ink & _is_coloured(picture)
    if (
        keeps_colours or coloured.sum() > 0.8 * ink.sum()
    ):  # the walls themselves are drawn in colour
        return ink
    return ink & (cv2.dilate(coloured.astype(np.uint8), square(3)) == 0)


def _is_coloured(picture: Ints) -> Bools:
    min_chroma = 24  # levels between the strongest and the weakest channel
    chroma, strongest = _chroma(picture)
    # A scanner fringes a black line with dull, opposite colours, which cancel in a blur.
    blurred_chroma, _ = _chroma(cv2.blur(picture, (7, 7)))
    is_no_fringe = (blurred_chroma > min_chroma) | (chroma > 4 * min_chroma)
    return (chroma > min_chroma) & (chroma > strongest // 3) & is_no_fringe


def _chroma(picture: Ints) -> tuple[Ints, Ints]:
    """With the strongest channel's level."""
    blue, green, red = cv2.split(picture)
    strongest = np.maximum(np.maximum(blue, green), red)
    return strongest - np.minimum(np.minimum(blue, green), red), strongest


def _stroke_width(mask: Bools) -> float:
    """The usual half width [pixels] along the mask's ridges. Walls are narrower than rooms."""
    depth = cv2.distanceTransform(np.pad(mask, 1).astype(np.uint8), cv2.DIST_C, 3)
    ridges = depth[(depth > 0) & (depth >= cv2.dilate(depth, square(3)))]
    return float(np.exp(np.log(ridges).mean()))
