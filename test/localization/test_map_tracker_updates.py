"""The tracker behind localize, in a room whose plan is exact."""

import numpy as np
import pytest
from made_sweeps import scan_at

from slam_nodes.localization.map_tracker import MapTracker
from slam_nodes.maps.floor_plan import FloorPlan

# The outer walls anticlockwise and the pillar clockwise, so that free space is on the left.
NODES = np.array([(0, 0), (12, 0), (12, 9), (0, 9), (5, 4), (5, 5.5), (7, 5.5), (7, 4)], float)
PLAN = FloorPlan(NODES, np.array([1, 2, 3, 0, 5, 6, 7, 4]))
POSE = np.array([3.0, 2.0, 0.4])


def standing(tracker, seconds):
    """The last estimate of a robot that stands at POSE, with a scan each second."""
    sweeps = (scan_at(POSE, stamp=float(k), odom_from_base=np.zeros(3)) for k in range(seconds))
    return [tracker.process(sweep) for sweep in sweeps][-1]


def test_matching_sharpens_the_particle_filters_pose():
    tracker = MapTracker({"start": (3.2, 1.9, 0.45)}, PLAN)
    assert standing(tracker, 3).pose == pytest.approx(POSE, abs=0.003)


def test_a_standing_robot_keeps_searching_until_it_is_found():
    tracker = MapTracker({}, PLAN)
    estimate = standing(tracker, 8)
    assert tracker.counts["global_searches"] >= 4
    assert estimate.pose == pytest.approx(POSE, abs=0.05)


def test_a_given_pose_takes_effect_at_the_next_scan():
    tracker = MapTracker({"start": (9.0, 7.0, 0.4 + np.pi)}, PLAN)
    standing(tracker, 1)
    tracker.place(PLAN, POSE, None)
    assert standing(tracker, 1).pose == pytest.approx(POSE, abs=0.05)
