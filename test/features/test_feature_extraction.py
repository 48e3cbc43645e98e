"""Feature extractors on scenes in which one of their safeguards decides the result."""

import numpy as np
import pytest

from slam_nodes.features.image_features import MAX_FEATURES, detect_corners
from slam_nodes.features.lines import LineConfig
from slam_nodes.features.sector_lines import Sector, sector_lines


def test_a_bold_poster_does_not_take_all_of_an_images_features():
    random = np.random.default_rng(0)
    grey = np.full((480, 640), 128, np.uint8)
    grey[100:200, 100:200] = random.integers(256, size=(25, 25)).repeat(4, 0).repeat(4, 1)
    marks = np.mgrid[360:601:80, 90:391:60].reshape(2, -1).T
    for u, v in marks:
        grey[v - 4 : v + 4, u - 4 : u + 4] = 100
    pixels = detect_corners(grey).pixels
    assert len(pixels) == MAX_FEATURES
    assert np.linalg.norm(marks[:, None] - pixels, axis=2).min(axis=1).max() < 10


def test_a_line_ends_where_beams_pass_through_its_wall():
    """The doorway is recessed so little that its points stay in the wall's group."""
    step = 0.01
    slopes = np.tan(np.arange(-60, 61) * step)
    depths = np.where(abs(slopes) < 0.15, 2.12, 2.0)
    points = np.column_stack([depths, depths * slopes])
    lines = sector_lines(Sector(points, 0 * points, np.zeros(len(points)), step), LineConfig())
    jamb = 2 * (np.tan(0.6) - np.tan(0.15))
    recess = 2 * 2.12 * np.tan(0.14)
    assert [line.high - line.low for line in lines] == pytest.approx([jamb, jamb, recess])
    assert [line.centre[0] for line in lines] == pytest.approx([2.0, 2.0, 2.12])
