from launch import LaunchDescription

from slam_nodes.nodes.runtime.launching import describe


def generate_launch_description() -> LaunchDescription:
    return describe("dl_slam_3d")
