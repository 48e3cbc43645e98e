"""A parameter file means live what it means offline."""

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2; run make setup")

from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python

PARAMETERS = """\
# Größe
slam_toolbox:
  ros__parameters:
    solver_plugin: solver_plugins::CeresSolver
    resolution: 0.1
    map_update_interval: 5
    max_laser_range: 12.0
    base_frame: base_footprint
    scan_topic: front_scan
/**:
  ros__parameters:
    base_frame: ""
    laser_mount: [0, 0.5, 3]
/two/**:
  ros__parameters:
    min_laser_range: 0.2
/one/**:
  ros__parameters:
    min_laser_range: 0.3
grid_mapper:
  ros__parameters:
    map_update_interval: 2.0
    map_frame: site
    split_gap: 2.0
/**:
  ros__parameters:
    range_noise: 0.02
grid_maper:
  ros__parameters:
    resolution: 0.5
controller_server:
  ros__parameters:
    plugins: [FollowPath]
"""


def parameters(robot, node, *names):
    reply = robot.call(GetParameters, f"{node}/get_parameters", names=names)
    return [parameter_value_to_python(value) for value in reply.values]


def test_sections_are_applied_and_the_rest_is_said_once(robot):
    (robot.folder / "p.yaml").write_text(PARAMETERS, encoding="utf-16")
    (robot.folder / "empty.yaml").write_text("# nothing yet\n")
    words = ["--params-file", "p.yaml", "--params-file", "empty.yaml", "-r", "__ns:=/two"]
    given = {"map_frame": "floor", "resolutoin": 1, "use_odometry": 0}
    process = robot.start("polaris-slam", "live", "dl_slam_2d", ros_args=words, **given)
    names = "resolution", "map_update_interval", "map_frame"
    assert parameters(robot, "/two/grid_mapper", *names) == [0.1, 2.0, "floor"]
    names = "max_laser_range", "min_laser_range", "range_noise", "base_frame", "laser_mount"
    expected = [12.0, 0.2, 0.02, "base_footprint", "0,0.5,3"]
    assert parameters(robot, "/two/dlmark_detector", *names) == expected
    robot.wait_until(lambda: robot.node.get_subscriptions_info_by_topic("/two/front_scan"))
    robot.interrupt([process])
    said = robot.output(process)
    for text in ("solver_plugin", "nearest is 'grid_mapper'", "nearest is 'resolution'"):
        assert said.count(text) == 1
    assert said.count("grid_mapper has no use for map_frame, split_gap;") == 1
    assert "controller_server" not in said
