"""The front ends in one network namespace, the graph in another, and a cable between them."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2; run make setup")

from ros_harness import executable

from slam_nodes.io.graph_file import read_graph


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


@pytest.fixture
def machines():
    """Joined only to each other, so discovery cannot leave them."""
    names = [f"polaris-{role}-{os.getpid()}" for role in ("robot", "host")]
    try:
        if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", names[0]]).returncode:
            pytest.skip("needs iproute2 and the right to make network namespaces")
        ip("netns", "add", names[1])
        ip(
            "-n",
            names[0],
            "link",
            "add",
            "cable",
            "type",
            "veth",
            "peer",
            "cable",
            "netns",
            names[1],
        )
        for number, name in enumerate(names, start=1):
            ip("-n", name, "address", "add", f"10.77.0.{number}/24", "dev", "cable")
            ip("-n", name, "link", "set", "lo", "up")
            ip("-n", name, "link", "set", "cable", "up")
        yield names
    finally:
        for name in names if shutil.which("ip") else ():
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def test_no_keyframe_is_lost_when_the_link_is_cut(robot, machines, short_bag, tmp_path):
    def on(machine, *command):
        # Without shared memory, which would carry the data past the cable.
        settings = ["ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET", "FASTDDS_BUILTIN_TRANSPORTS=UDPv4"]
        return robot.run("ip", "netns", "exec", machine, "env", *settings, *command)

    def seen(role):
        path = tmp_path / f"{role}.json"
        return json.loads(path.read_text()) if path.exists() else {"keyframes": 0, "poses": 0}

    command, watcher = executable("polaris-slam"), Path(__file__).with_name("topic_watcher.py")
    nodes = []
    for machine, part in zip(machines, ("robot", "host"), strict=True):
        nodes.append(on(machine, command, "live", "slam2d", "--part", part))
        on(machine, sys.executable, watcher, tmp_path / f"{part}.json")
    player = on(machines[0], command, "play", short_bag, "--pipeline", "slam2d")

    robot.wait_until(lambda: seen("host")["poses"] > 4)
    ip("-n", machines[1], "link", "set", "cable", "down")
    robot.spin_for(2)
    host_at_first, robot_at_first = seen("host"), seen("robot")
    robot.spin_for(8)
    assert seen("host")["poses"] == host_at_first["poses"]  # the cut is real
    assert seen("robot")["keyframes"] > robot_at_first["keyframes"] + 5
    assert seen("robot")["transforms"] > robot_at_first["transforms"] + 80
    ip("-n", machines[1], "link", "set", "cable", "up")

    assert robot.finish(player) == 0
    robot.wait_until(
        lambda: seen("host")["poses"] == seen("robot")["keyframes"] == seen("robot")["poses"], 90
    )
    assert seen("robot")["longest_transform_gap"] < 2  # a stall would last the ten seconds
    robot.interrupt(nodes)
    (saved,) = (tmp_path / "polaris_slam").glob("*.polaris")
    assert len(read_graph(saved).sweeps) == seen("robot")["keyframes"]
