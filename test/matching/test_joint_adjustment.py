"""The final pass straightens a map that a short lidar has bent."""

import numpy as np
import pytest

from slam_nodes.geometry import se2
from slam_nodes.geometry.rigid import IDENTITY
from slam_nodes.maps.sweep_surfels import surfels_of
from slam_nodes.matching.final_pass import settle
from slam_nodes.matching.joint_adjustment import adjust
from slam_nodes.sensors.readings import Scan
from slam_nodes.sensors.sweep import project
from slam_nodes.simulation.buildings import box, polygon
from slam_nodes.simulation.robot import cast_rays


def lap(walls, reach):
    """The surfels and poses of a lap of 3 m radius, with a lidar that sees 180°."""
    random = np.random.default_rng(0)
    turns = np.linspace(0, 2 * np.pi, 48)
    poses = np.column_stack([3 * np.cos(turns), 3 * np.sin(turns), se2.wrap(turns + np.pi / 2)])
    angles = np.linspace(-np.pi / 2, np.pi / 2, 361)
    parts = []
    for pose in poses:
        ranges = cast_rays(pose + np.outer(angles, [0, 0, 1]), walls, reach)
        ranges += random.normal(0, 0.015, len(angles))
        scan = Scan(0.0, "laser", angles[0], np.pi / 360, 0.0, 0.05, reach, ranges)
        parts.append(surfels_of(project(scan, IDENTITY, 30.0)))
    return parts, poses


def bent(poses, turn):
    """With `turn` [rad] added to each step."""
    path = [poses[0]]
    for step in se2.between(poses[:-1], poses[1:]):
        path.append(se2.compose(path[-1], step + np.array([0, 0, turn])))
    return np.array(path)


def worst(poses, truth):
    return np.hypot(*(poses - truth)[:, :2].T).max()


def test_the_ends_of_a_bent_lap_through_a_cluttered_room_are_joined():
    legs = [polygon((x, y), 0.05, 8) for x in (-1.3, 0, 1.3) for y in (-1.3, 0, 1.3)]
    parts, truth = lap(np.concatenate([box(-4, -4, 4, 4), *legs]), reach=2.8)
    drifted = bent(truth, 0.0012)
    assert worst(drifted[-3:], truth[-3:]) > 0.15
    settled = settle(parts, drifted)
    assert worst(settled[-3:], truth[-3:]) < 0.04
    assert settled[0] == pytest.approx(truth[0], abs=0.02)


def test_the_faces_of_a_thin_wall_are_not_drawn_together():
    parts, truth = lap(np.concatenate([box(-5, -5, 5, 5), box(-2, -0.08, 2, 0.08)]), reach=4.0)
    assert worst(adjust(parts, truth), truth) < 0.025


def test_views_of_nothing_stay_where_they_are():
    poses = np.array([[0.0, 0, 0], [1, 0, 0.5]])
    assert settle([np.empty((0, 4))] * 2, poses) == pytest.approx(poses)
