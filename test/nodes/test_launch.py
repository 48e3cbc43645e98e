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


@pytest.mark.parametrize("composed", ["false", "true"])
@pytest.mark.parametrize("pipeline", PIPELINES)
def test_starts_in_a_namespace_and_stops_on_ctrl_c(robot, tmp_path, pipeline, composed):
    write_bag(tmp_path / "bag", itertools.islice(rehearsal(pipeline)[1], 600))
    arguments = [f"bag:={tmp_path / 'bag'}", "namespace:=one", f"composed:={composed}"]
    if "plan" in PIPELINES[pipeline].launch_settings:
        walls = drawn_plans.fixed_walls(drawn_plans.office_on_sheet())
        drawn_plans.write_drawing(tmp_path / "plan.png", walls)
        arguments += ["plan:=plan.png", f"plan_resolution:={drawn_plans.PIXEL}", "start:=2.5,6.6,0"]
    poses = robot.collect(PoseWithCovarianceStamped, "/one/pose")
    tf, maps = (
        robot.collect(TFMessage, "/one/tf"),
        robot.collect(OccupancyGrid, "/one/map", LATCHED),
    )
    launch = robot.run("ros2", "launch", "polaris_slam", f"{pipeline}.launch.py", *arguments)

    robot.wait_until(lambda: len(poses) > 10 and maps and 100 in maps[-1].data)
    assert "map" in {t.header.frame_id for m in tf for t in m.transforms}
    assert set(robot.statuses) == {f"/one/{name}" for name in PIPELINES[pipeline].nodes}
    launch.send_signal(signal.SIGINT)
    assert robot.finish(launch) == 0
    for trouble in ("Traceback", "process has died", "SIGTERM", "[ERROR]"):
        assert trouble not in robot.output(launch)
