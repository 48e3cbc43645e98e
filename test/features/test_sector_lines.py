"""The lines of one sector, each property against an independent calculation."""

import numpy as np
import pytest

from slam_nodes.features.lines import LineConfig
from slam_nodes.features.sector_lines import Sector, sector_lines
from slam_nodes.geometry import se2

BEARINGS = np.radians(np.linspace(40, 65, 30))
LAGS = np.linspace(-0.3, 0, 30)
RAYS = np.column_stack([np.cos(BEARINGS), np.sin(BEARINGS)])
WALL = RAYS * (5 / RAYS[:, 1:])  # y = 5


def found(points, origins=0 * WALL, lags=LAGS, **settings):
    sector = Sector(points, origins, lags, BEARINGS[1] - BEARINGS[0])
    return sector_lines(sector, LineConfig(**settings))


def difference(line, reference):
    """Its shift at the reference's centre, and its turn."""
    offset = se2.between(np.array([*line.centre, line.angle]), np.array([*reference.centre, 0]))
    return np.array([-offset[1], se2.wrap(line.angle - reference.angle)])


def test_a_fit_is_as_uncertain_as_it_says():
    random, (exact,), squares = np.random.default_rng(0), found(WALL), []
    for _ in range(300):
        bearings = BEARINGS + random.normal(0, np.radians(0.1), 30)
        ranges = 5 / np.sin(bearings) + random.normal(0, 0.01, 30)
        (line,) = found(RAYS * ranges[:, None])
        squares.append(difference(line, exact) ** 2 / line.variances)
    assert np.mean(squares, axis=0) == pytest.approx([1, 1], abs=0.25)


def test_the_motion_enters_a_line_as_its_derivatives_say():
    (exact,), random = found(WALL), np.random.default_rng(0)

    def error(travel, turn):
        poses = np.column_stack([travel, 0 * travel, turn])
        return difference(found(se2.apply(poses, WALL), poses[:, :2])[0], exact)

    numerical = np.column_stack([error(1e-5 * LAGS, 0 * LAGS), error(0 * LAGS, 1e-5 * LAGS)])
    assert exact.by_speeds == pytest.approx(numerical / 1e-5, abs=1e-3)
    steps = random.normal(0, 1e-3 * np.sqrt(LAGS[1] - LAGS[0]), (600, 29))
    walks = np.column_stack([steps.cumsum(axis=1)[:, ::-1], np.zeros(600)])
    sampled = np.cov([error(0 * LAGS, walk) for walk in walks], rowvar=False)
    assert exact.by_wander[1] == pytest.approx(sampled / 1e-6, rel=0.2)


def test_a_wall_is_found_among_as_many_false_returns():
    clutter = RAYS * np.random.default_rng(0).uniform(2, 10, (30, 1))
    points = np.stack([WALL, clutter], axis=1).reshape(-1, 2)
    (line,) = found(points, 0 * points, LAGS.repeat(2))
    assert line.centre[1] == pytest.approx(5, abs=0.01)
    assert line.high - line.low == pytest.approx(np.ptp(WALL[:, 0]), abs=0.05)
    assert not found(clutter)


def test_a_corner_gives_two_lines_that_face_the_sensor():
    corner = RAYS * np.minimum(5 / RAYS[:, 1:], 4 / RAYS[:, :1])
    angles = sorted(line.angle % (2 * np.pi) for line in found(corner))
    assert angles == pytest.approx([np.pi / 2, np.pi], abs=0.03)
