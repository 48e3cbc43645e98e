"""prior_map and localize as real processes over DDS."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import error_of

pytest.importorskip("rclpy", reason="needs ROS 2; run make setup")

from geometry_msgs.msg import Point, PointStamped, PoseWithCovarianceStamped
from lifecycle_msgs.srv import GetState
from nav_msgs.msg import OccupancyGrid
from ros_harness import LATCHED, trajectory_of
from std_srvs.srv import Empty, Trigger
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from polaris_slam import msg
from slam_nodes.geometry import se2
from slam_nodes.io.nav2_map import write_map
from slam_nodes.io.plans.reader import read_plan
from slam_nodes.io.recordings.bag_writer import write_bag
from slam_nodes.maps.plan_grid import plan_grid
from slam_nodes.nodes.messages import conversions
from slam_nodes.simulation import drawn_plans
from slam_nodes.simulation.robot import Lidar, Simulation

OFFICE = drawn_plans.office_on_sheet()
LOCALIZER, GRAPH = "/prior_map_localizer", "/prior_map_graph"


@pytest.fixture(scope="module")
def drive():
    return Simulation(replace(OFFICE, route=OFFICE.route[:5]), Lidar(rate=5))


@pytest.fixture(scope="module")
def files(drive, tmp_path_factory):
    folder = tmp_path_factory.mktemp("office")
    write_bag(folder / "bag", drive)
    drawn_plans.write_drawing(folder / "rough.png", drawn_plans.rough_walls(OFFICE))
    drawn_plans.write_drawing(folder / "exact.png", drawn_plans.fixed_walls(OFFICE))
    write_map(
        folder / "map.yaml", plan_grid(read_plan(folder / "exact.png", drawn_plans.PIXEL), 0.05)
    )
    return folder


def send(robot, topic, *messages):
    publisher = robot.node.create_publisher(type(messages[0]), topic, 10)
    robot.wait_until(publisher.get_subscription_count)
    robot.spin_for(0.5)  # the other side has to discover us too
    for message in messages:
        publisher.publish(message)


def click(point):
    return PointStamped(point=Point(x=float(point[0]), y=float(point[1])))


def cell_at(grid, x, y):
    info = grid.info
    row = int((y - info.origin.position.y) / info.resolution)
    return grid.data[row * info.width + int((x - info.origin.position.x) / info.resolution)]


def test_prior_map_is_aligned_by_clicks_and_corrects_the_plan(robot, files, drive):
    maps = robot.collect(OccupancyGrid, "map", LATCHED)
    plans = robot.collect(msg.FloorPlan, "corrected_plan", LATCHED)
    goals = robot.collect(PointStamped, "corrected_point", LATCHED)
    paths = robot.collect(msg.KeyframePoses, "keyframe_poses", LATCHED)
    nodes = robot.start_pipeline("prior_map", plan=str(files / "rough.png"))
    robot.wait_until(lambda: "no scale" in robot.status(LOCALIZER) and maps)

    # Before the first scan, the robot is at the origin of the map frame.
    corners = np.array([(1.0, 1.0), (27.0, 19.0)])
    shown = corners / drawn_plans.PIXEL * robot.figure(LOCALIZER, "plan_resolution")
    seen = se2.apply(se2.inverse(drive.truth.planar()[0]), corners)
    send(robot, "clicked_point", *map(click, (shown[0], seen[0], shown[1], seen[1])))
    robot.wait_until(lambda: plans and plans[-1].alignment == 1 and maps[-1].info.width < 600)
    assert cell_at(maps[-1], 24, 17) == 0  # a room that is never visited
    wall = np.array([6.0, 3.0])
    send(robot, "plan_point", click(drawn_plans.misplaced(wall)))

    player = robot.play(files / "bag", "prior_map", 4)
    robot.check_rviz("prior_map")
    assert robot.finish(player) == 0
    robot.wait_until(lambda: paths and paths[-1].stamps[-1] > drive.truth.stamps[-1] - 2)
    assert robot.call(Trigger, "refine_map").success
    path = conversions.read_keyframe_poses(paths[-1])
    assert error_of(path, drive.truth) < 0.05
    assert error_of(path, drive.truth, align=False) < 0.7

    true_from_plan = se2.compose(drive.truth.planar()[0], se2.inverse(path.planar()[0]))
    goal = se2.apply(true_from_plan, np.array([goals[-1].point.x, goals[-1].point.y]))
    assert goal[0] == pytest.approx(wall[0], abs=0.15)  # it was drawn 0.5 m off
    x, y = se2.apply(se2.inverse(true_from_plan), np.array([12.0, 3.0]))
    robot.wait_until(
        lambda: 100 in [cell_at(maps[-1], x + d, y) for d in np.arange(-0.2, 0.2, 0.04)]
    )
    markers = robot.collect(MarkerArray, "markers", LATCHED)
    robot.wait_until(lambda: markers and all(one.points for one in markers[-1].markers))
    assert robot.figure(GRAPH, "dropped messages that could not be used") == 0
    robot.interrupt(nodes)


def test_localize_stands_in_for_amcl_and_map_server(robot, files, drive):
    poses, tf = robot.collect(PoseWithCovarianceStamped, "pose"), robot.collect(TFMessage, "/tf")
    nodes = robot.start_pipeline("localize", plan=str(files / "map.yaml"))
    assert robot.call(GetState, "amcl/get_state").current_state.label == "active"
    maps = robot.collect(OccupancyGrid, "map", LATCHED)
    robot.wait_until(lambda: maps)
    assert cell_at(maps[0], 24, 17) == 0

    def initial(frame):
        start = drive.truth.planar()[0] + (0.3, -0.2, 0.1)
        return conversions.stamped_pose_message(0.0, frame, start, np.diag([0.25, 0.25, 0.07]))

    send(robot, "initialpose", initial("map"), initial("odom"))
    robot.wait_until(lambda: "fixed frame" in robot.status(LOCALIZER))
    player = robot.play(files / "bag", "localize", 4)
    robot.check_rviz("localize")
    assert robot.finish(player) == 0
    robot.wait_until(lambda: len(poses) > 0.9 * len(drive.truth.stamps))
    assert error_of(trajectory_of(poses), drive.truth, align=False) < 0.06
    assert ("map", "odom") in {
        (t.header.frame_id, t.child_frame_id) for m in tf for t in m.transforms
    }
    late = robot.collect(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
    robot.wait_until(lambda: late)
    assert 0 < late[-1].pose.covariance[0] < 0.01
    robot.call(Empty, "reinitialize_global_localization")
    robot.interrupt(nodes)


def test_the_localizer_refuses_to_start_without_a_plan(robot):
    node = robot.start("prior_map_localizer")
    assert robot.finish(node) == 2
    assert "needs a floor plan" in robot.output(node)
