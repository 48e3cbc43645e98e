"""ROS 2 nodes: thin wrappers around the stages. Each NAME_node.py gives an executable."""

import os

# Before numpy loads: our matrices are small, and BLAS threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
