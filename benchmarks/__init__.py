"""Each module prints its tables. They time the stages as our executables run them."""

from slam_nodes.process import prepare_process

prepare_process()
