"""The 3D pipelines as real processes over DDS."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import error_of

pytest.importorskip("rclpy", reason="needs ROS 2; run make setup")

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from ros_harness import LATCHED, executable, trajectory_of
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from polaris_slam import msg, srv
from slam_nodes.errors import InputError
from slam_nodes.io.recordings.bag_writer import write_bag
from slam_nodes.nodes.messages.conversions import build
from slam_nodes.nodes.messages.plane_messages import planes_message, read_planes
from slam_nodes.nodes.runtime import cloud_samples
from slam_nodes.sensors.readings import Cloud
from slam_nodes.simulation.cloud_robot import CloudSimulation, SpinningLidar
from slam_nodes.simulation.robot import Drive
from slam_nodes.simulation.storeys import two_storeys


@pytest.mark.parametrize(
    ("pipeline", "composed"), [("slam3d", False), ("dl_slam_3d", True), ("plane_slam", False)]
)
def test_nodes_follow_the_robot_up_the_ramp(robot, tmp_path, pipeline, composed):
    building = replace(two_storeys(), route=np.array([(2, 13.5), (9, 13.5)]))
    drive = Drive(speed=1.5, heading_bias=0.02)
    simulation = CloudSimulation(building, SpinningLidar(columns=180), drive)
    write_bag(tmp_path / "ramp", simulation)
    poses, tf = robot.collect(PoseWithCovarianceStamped, "pose"), robot.collect(TFMessage, "/tf")
    nodes = robot.start_pipeline(pipeline, composed)
    player = robot.play(tmp_path / "ramp", pipeline, 1.5)
    robot.check_rviz(pipeline)
    assert robot.finish(player) == 0
    robot.wait_until(lambda: poses and poses[-1].pose.pose.position.x > 8)

    truth, ours = simulation.truth, trajectory_of(poses)
    seen = np.searchsorted(truth.stamps, ours.stamps - 0.01)
    truth = replace(truth, stamps=truth.stamps[seen], poses=truth.poses[seen])
    assert error_of(ours, truth, align=False) < 0.15
    assert any(t.header.frame_id == "map" for m in tf for t in m.transforms)
    maps = robot.collect(OccupancyGrid, "map", LATCHED)
    clouds = robot.collect(PointCloud2, "map_cloud", LATCHED)
    robot.wait_until(lambda: maps and 100 in maps[-1].data and clouds and clouds[-1].width > 5000)
    assert robot.call(srv.File, "save_cloud", path="cloud").success
    assert (tmp_path / "cloud.ply").stat().st_size > 12 * 5000
    if pipeline != "dl_slam_3d":
        assert robot.call(srv.File, "save_planes", path="planes").success
        assert len(json.loads((tmp_path / "planes.json").read_text())["planes"]) >= 4
    robot.interrupt(nodes)


def test_the_extractor_names_each_bad_cloud_and_goes_on(robot):
    points, planes = (
        robot.node.create_publisher(PointCloud2, "points", 10),
        robot.collect(msg.Planes, "planes"),
    )
    node, stamps = robot.start("plane_extractor"), iter(np.arange(1, 1e4, 0.6))

    def send_until(cloud, done, **changes):
        def sent():
            message = build.message(Cloud(next(stamps), "base_link", cloud))[2]
            for name, value in changes.items():
                setattr(message, name, value)
            points.publish(message)
            robot.spin_for(0.2)
            return done()

        robot.wait_until(sent)

    room = cloud_samples.keyframe().sweep.points
    send_until(room[:0], lambda: "cloud was empty" in robot.status("/plane_extractor"))
    send_until(room[:20], lambda: "had no planes" in robot.status("/plane_extractor"))
    send_until(room, lambda: "no x, y and z" in robot.status("/plane_extractor"), fields=[])
    send_until(room, lambda: planes and len(planes[-1].planes) == 6)
    robot.interrupt([node])


def test_the_matcher_names_the_missing_extra_and_stays_up(robot, tmp_path):
    (tmp_path / "small_gicp.py").write_text("raise ImportError")
    command = executable("scan_matcher"), "--ros-args", "-p", "dimension:=3"
    node = robot.run("env", f"PYTHONPATH={tmp_path}", *command)
    robot.wait_until(lambda: "pip install small_gicp" in robot.status("/scan_matcher"))
    robot.interrupt([node])


def test_planes_survive_their_message_and_a_bad_one_is_refused():
    planes = cloud_samples.planes()
    message = planes_message(planes, "base_link")
    assert np.allclose(read_planes(message).patches(), planes.patches())
    message.planes[0].area = 0.0
    with pytest.raises(InputError, match="check its sender"):
        read_planes(message)
