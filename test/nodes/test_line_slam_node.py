"""line_slam as real processes over DDS."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import error_of

pytest.importorskip("rclpy", reason="needs ROS 2; run make setup")

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from ros_harness import LATCHED, trajectory_of
from slow_room import ROOM, WALLS, changed
from visualization_msgs.msg import MarkerArray

from polaris_slam import msg, srv
from slam_nodes.io.line_map_file import read_line_map
from slam_nodes.io.recordings.bag_writer import write_bag
from slam_nodes.simulation.buildings import distance_to_segments


def test_the_nodes_map_a_room_from_scans_timed_only_by_scan_time(robot, tmp_path):
    write_bag(tmp_path / "room", changed(lambda s: [replace(s, time_increment=0.0, scan_time=1.0)]))
    poses = robot.collect(PoseWithCovarianceStamped, "pose")
    lines = robot.collect(msg.LineMap, "lines", LATCHED)
    nodes = robot.start_pipeline("line_slam")
    assert "no map yet" in robot.call(srv.File, "save_lines", path="lines.json").message
    player = robot.play(tmp_path / "room", "line_slam", 4)
    robot.check_rviz("line_slam")
    assert robot.finish(player) == 0
    robot.wait_until(lambda: len(poses) == len(ROOM.truth.stamps), 60)
    robot.wait_until(lambda: lines and lines[-1].header.stamp == poses[-1].header.stamp, 60)

    assert error_of(trajectory_of(poses), ROOM.truth, align=False) < 0.08
    segments = np.reshape(lines[-1].segments, (-1, 2, 2))
    assert len(segments) == len(WALLS) == len(lines[-1].covariances) / 4
    assert distance_to_segments(segments.mean(axis=1), WALLS).max() < 0.1
    assert robot.call(srv.File, "save_lines", path="lines.json").success
    assert read_line_map(tmp_path / "lines.json").segments == pytest.approx(segments, abs=1e-5)
    assert not robot.call(srv.File, "save_lines", path="/proc/nowhere/lines.json").success

    maps = robot.collect(OccupancyGrid, "map", LATCHED)
    markers = robot.collect(MarkerArray, "markers", LATCHED)
    robot.wait_until(lambda: maps and markers)
    assert 100 in maps[-1].data
    drawn = {marker.ns: len(marker.points) for marker in markers[-1].markers}
    assert drawn == {"lines": 2 * len(WALLS), "uncertainty": 8 * len(WALLS)}
    robot.interrupt(nodes)
