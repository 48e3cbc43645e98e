from launch import LaunchDescription

from slam_nodes.nodes.launching import describe


def generate_launch_description() -> LaunchDescription:
    return describe("plane_slam")
