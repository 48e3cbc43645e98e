"""A tracker in a plan finds a robot that was carried away."""

from dataclasses import replace

import numpy as np
from graph_runs import OFFICE, exact_plan
from lidar_views import sharp_view

from slam_nodes.geometry import se2
from slam_nodes.localization.map_tracker import MapTracker


def test_localize_recovers_when_carried_away():
    plan = exact_plan()
    tracker = MapTracker({"start": (3.0, 6.6, 0.0)}, plan)
    for step in range(120):  # the wheels know nothing of the flight after step 20
        odometry = np.array([0.15 * step, 0.0, 0.0])
        pose = se2.compose(np.array([3, 6.6, 0] if step < 20 else [27, 13.4, np.pi]), odometry)
        sweep = replace(sharp_view(OFFICE.walls, pose), stamp=0.2 * step, odom_from_base=odometry)
        error = se2.between(pose, tracker.process(sweep).pose)
        assert 20 <= step < 110 or abs(error).max() < 0.06
