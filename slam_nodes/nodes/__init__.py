"""ROS 2 nodes: thin wrappers around the stages. Each NAME_node.py gives an executable."""

from slam_nodes.process import prepare_process

prepare_process()
