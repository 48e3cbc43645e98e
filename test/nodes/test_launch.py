"""Every launch file under the real `ros2 launch`, where a full ROS 2 is installed."""

import itertools
import shutil
import signal

import pytest

if not shutil.which("ros2"):
    pytest.skip("needs the ros2 command of a full ROS 2", allow_module_level=True)

from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from ros_harness import LATCHED
from tf2_msgs.msg import TFMessage

from slam_nodes.cli.compiling import rehearsal
from slam_nodes.io.recordings.bag_writer import write_bag
from slam_nodes.pipelines.table import PIPELINES
from slam_nodes.simulation import drawn_plans

# Each pipeline as it has to be run, and then those for which a plan is a choice, with one.
CASES = [(name, entry.needs_plan) for name, entry in PIPELINES.items()]
CASES += [(name, True) for name, entry in PIPELINES.items() if entry.plan_nodes]


@pytest.mark.parametrize("composed", ["false", "true"])
@pytest.mark.parametrize(("pipeline", "has_plan"), CASES)
def test_starts_in_a_namespace_and_stops_on_ctrl_c(robot, tmp_path, pipeline, has_plan, composed):
    write_bag(tmp_path / "bag", itertools.islice(rehearsal(pipeline)[1], 600))
    arguments = [f"bag:={tmp_path / 'bag'}", "namespace:=one", f"composed:={composed}"]
    if has_plan:
        walls = drawn_plans.fixed_walls(drawn_plans.office_on_sheet())
        drawn_plans.write_drawing(tmp_path / "plan.png", walls)
        arguments += ["plan:=plan.png", f"plan_resolution:={drawn_plans.PIXEL}", "start:=2.5,6.6,0"]
    poses = robot.collect(PoseWithCovarianceStamped, "/one/pose")
    tf = robot.collect(TFMessage, "/one/tf")
    maps = robot.collect(OccupancyGrid, "/one/map", LATCHED)
    launch = robot.run("ros2", "launch", "polaris_slam", f"{pipeline}.launch.py", *arguments)

    robot.wait_until(lambda: len(poses) > 10 and maps and 100 in maps[-1].data)
    assert "map" in {t.header.frame_id for m in tf for t in m.transforms}
    nodes = PIPELINES[pipeline].nodes_of("all", has_plan)
    assert set(robot.statuses) == {f"/one/{name}" for name in nodes}
    assert len(robot.senders("/one/map")) == 1
    has_sensor_map = has_plan and "grid_mapper" in nodes
    assert robot.senders("/one/sensor_map") == ["grid_mapper"] * has_sensor_map
    launch.send_signal(signal.SIGINT)
    assert robot.finish(launch) == 0
    for trouble in ("Traceback", "process has died", "SIGTERM", "[ERROR]"):
        assert trouble not in robot.output(launch)
