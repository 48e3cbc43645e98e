"""Change, robots that are not located, and other floors, on the real nodes."""

from dataclasses import replace

import numpy as np
import pytest
from warehouse_runs import BARE_WALLS, WALLS, drive, graph_of, poses_through, west_graph

pytest.importorskip("rclpy", reason="needs ROS 2; run make setup")

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from ros_harness import LATCHED, StandingRobot

from polaris_slam import msg, srv
from slam_nodes.io.graph_file import read_graph, write_graph
from slam_nodes.io.nav2_map import write_map
from slam_nodes.nodes.messages import conversions
from slam_nodes.nodes.runtime import qos
from slam_nodes.pipelines.redrawing import grid_of
from slam_nodes.sensors.readings import Scan
from slam_nodes.simulation.buildings import box, rotunda
from slam_nodes.simulation.robot import cast_rays
from slam_nodes.simulation.warehouse import ROUND_TRIP

AISLE = poses_through((3, 3), (13, 3))


def scan_at(walls, pose):
    step = np.pi / 180
    ranges = cast_rays(pose + np.outer(np.arange(360) * step, [0, 0, 1]), walls, 9.0)
    return Scan(0.0, "base_link", 0.0, step, 0.0, 0.0, 9.0, ranges)


def walls_near(grid, x, y):
    info = grid.info
    cells = np.argwhere(np.reshape(grid.data, (info.height, info.width)) == 100)[:, ::-1]
    points = (cells + 0.5) * info.resolution + (info.origin.position.x, info.origin.position.y)
    return np.count_nonzero(abs(points - (x, y)).max(axis=1) < 0.45)


def test_a_crate_that_has_gone_leaves_the_live_map_and_a_strange_drive_is_saved(robot, tmp_path):
    with_crate = np.concatenate([WALLS, box(7.7, 3.7, 8.3, 4.2)])
    write_graph(saved := tmp_path / "old.polaris", graph_of(with_crate, AISLE))
    maps = robot.collect(OccupancyGrid, "map", LATCHED)
    keyframes = robot.node.create_publisher(msg.Keyframe, "keyframes", qos.HISTORY)
    graph = robot.start("pose_graph", map_file_name=saved, map_start_pose="3,3,0")
    mapper = robot.start("grid_mapper")
    robot.wait_until(lambda: maps and walls_near(maps[-1], 8, 4) > 20)

    for keyframe in drive(WALLS, AISLE):
        keyframes.publish(conversions.keyframe_message(keyframe, "base_link", run=1))
    robot.wait_until(lambda: walls_near(maps[-1], 8, 4) == 0, 60)

    strange = drive(rotunda().walls, poses_through((7.4, -3), (7.4, 3)), day=1)
    for keyframe in strange:
        keyframes.publish(conversions.keyframe_message(keyframe, "base_link", run=2))
    robot.wait_until(lambda: robot.figure("/pose_graph", "keyframes_apart") == len(strange), 60)
    assert "not located" in robot.status("/pose_graph")
    robot.interrupt([graph, mapper])
    sizes = [len(read_graph(one).poses) for one in (tmp_path / "polaris_slam").iterdir()]
    assert sorted(sizes) == [len(strange), 2 * len(AISLE)]


def test_the_pose_says_whether_the_robot_is_located(robot, tmp_path):
    twins = graph_of(BARE_WALLS, poses_through(*ROUND_TRIP)[::2])
    write_graph(saved := tmp_path / "twins.polaris", twins)
    poses = robot.collect(PoseWithCovarianceStamped, "pose")
    nodes = robot.start_pipeline("slam2d", True, use_sim_time=False, map_file_name=str(saved))
    lidar = StandingRobot(robot, scan_at(BARE_WALLS, AISLE[0]))
    robot.wait_until(lambda: poses and "not located" in robot.status("/pose_graph"))
    assert min(pose.pose.covariance[0] for pose in poses) > 100

    robot.send("initialpose", conversions.stamped_pose_message(0.0, "map", AISLE[0], np.eye(3)))
    robot.wait_until(lambda: poses[-1].pose.covariance[0] < 0.01, 30)
    assert conversions.read_pose(poses[-1].pose)[0] == pytest.approx(AISLE[0], abs=0.05)
    assert poses[-1].pose.covariance[0] >= 0.02**2
    lidar.timer.cancel()
    robot.interrupt(nodes)


def test_localize_changes_its_map(robot, tmp_path):
    upstairs = west_graph()
    downstairs = graph_of(box(1, 2, 5, 4.4), poses_through((2, 3), (4, 3)))
    shifted = replace(upstairs, poses=upstairs.poses + np.array([100.0, 0, 0]))
    for name, graph in (("up", shifted), ("down", downstairs)):
        write_map(tmp_path / f"{name}.yaml", grid_of(graph, {}))
    maps = robot.collect(OccupancyGrid, "map", LATCHED)
    located = robot.collect(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
    node = robot.start("prior_map_localizer", plan="down.yaml", start="3,3,0")
    lidar = StandingRobot(robot, scan_at(WALLS, AISLE[0]))
    robot.wait_until(lambda: maps and "start_contradicted" in robot.status("/prior_map_localizer"))
    assert not located

    assert not robot.call(srv.LoadMap, "load_map", path="nowhere.yaml").success
    assert not robot.call(
        srv.LoadMap, "load_map", path="up.yaml", start_pose=[3.0, 3.0, 0.0]
    ).success
    assert maps[-1].info.origin.position.x < 2
    assert robot.call(srv.LoadMap, "load_map", path="up.yaml", start_pose=[103.2, 3.0, 0.0]).success
    robot.wait_until(lambda: located and maps[-1].info.origin.position.x > 90, 30)
    assert conversions.read_pose(located[-1].pose)[0] == pytest.approx((103, 3, 0), abs=0.1)
    lidar.timer.cancel()
    robot.interrupt([node])
