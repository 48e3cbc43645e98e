"""Starts one node, or all of a pipeline's, and stops them cleanly."""

import importlib
import importlib.util
import signal
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.signals import SignalHandlerOptions

from slam_nodes.compiled import COMPILING, on_first_compilation
from slam_nodes.errors import InputError
from slam_nodes.nodes.runtime.base import StageNode
from slam_nodes.pipelines.table import PIPELINES
from slam_nodes.process import short_collections
from slam_nodes.settings import refuse_unknown

RESET_PAUSE = 1.0  # s


def node_class(name: str, dimension: int = 2) -> type[StageNode]:
    """NODE of NAME_node.py, or of NAME_3d.py for a node that has a second form for clouds."""
    form = "3d" if dimension == 3 else "node"
    return importlib.import_module(f"slam_nodes.nodes.{name}_{form}").NODE


@contextmanager
def ros(arguments: list[str]) -> Iterator[threading.Event]:
    """ROS, and an event set by Ctrl-C or SIGTERM. ROS outlives it, so last words get out."""
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy has no public type for these
        cause = " ".join(str(error).partition(", at ")[0].split())
        raise InputError(f"{cause}; correct the ROS arguments or the parameter file.") from None
    try:
        yield stopping
    finally:
        rclpy.try_shutdown()


def run_nodes(wirings: Mapping[str, Mapping[str, Any]], ros_arguments: list[str]) -> None:
    with ros(ros_arguments) as stopping:
        on_first_compilation(lambda: get_logger(next(iter(wirings))).info(COMPILING))
        while not stopping.is_set():
            try:
                _live_once([_create(name, wiring) for name, wiring in wirings.items()], stopping)
            finally:  # a node that outlives ROS can crash the interpreter on its way out
                for node in list(StageNode.alive):
                    node.destroy_node()
            # The other processes' old publishers must be gone, or we would be sent their history.
            stopping.wait(RESET_PAUSE)


def _live_once(nodes: list[StageNode], stopping: threading.Event) -> None:
    """Until Ctrl-C or a reset."""
    for node in nodes:
        if not stopping.is_set():
            node.warm_up()
    # An executor each: rclpy goes through all it waits on for every message.
    executors = [SingleThreadedExecutor() for _ in nodes]
    ending = threading.Event()

    def spin(node: StageNode, executor: Any) -> None:
        try:
            executor.add_node(node)
            while not ending.is_set() and not node.reset_reason:
                executor.spin_once()
        finally:
            ending.set()

    threads = [
        threading.Thread(target=spin, args=pair) for pair in zip(nodes, executors, strict=True)
    ]
    with short_collections():
        for thread in threads:
            thread.start()
        while not stopping.is_set() and not ending.wait(0.25):
            pass
    ending.set()
    for thread in threads:  # each wakes within a second, for its diagnostics
        thread.join()
    for node, executor in zip(nodes, executors, strict=True):
        if node.reset_reason:
            node.get_logger().warning(f"Starting afresh: {node.reset_reason}.")
        node.stop()
        executor.shutdown()
    if not stopping.is_set() and not any(node.reset_reason for node in nodes):
        raise RuntimeError("A node's executor failed; its traceback is above.")


def run_node(name: str) -> int:
    """The whole life of a node's own executable; returns its exit status."""
    try:
        run_nodes({name: {}}, sys.argv)
    except InputError as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 2
    return 0


def _create(name: str, wiring: Mapping[str, Any]) -> StageNode:
    with _dimension(name, wiring) as dimension:
        node = node_class(name, dimension)(name, wiring)
    own = {*node.values, "dimension"}
    # One parameter file serves a whole pipeline, so the other nodes' settings are no mistake.
    if foreign := [key for key in node.given if key not in own]:
        entries = [entry for entry in PIPELINES.values() if name in entry.nodes]
        classes = [
            node_class(other, wired.get("dimension", 2))
            for entry in entries
            for other, wired in entry.nodes.items()
        ]
        refuse_unknown(foreign, [config for kind in classes for config in kind.configs])
    return node


@contextmanager
def _dimension(name: str, wiring: Mapping[str, Any]) -> Iterator[int]:
    """It picks the node's class, and only a node can read parameters."""
    if "dimension" in wiring or importlib.util.find_spec(f"slam_nodes.nodes.{name}_3d") is None:
        yield wiring.get("dimension", 2)
        return
    probe = rclpy.create_node(name, enable_rosout=False, start_parameter_services=False)
    descriptor = rclpy.node.ParameterDescriptor(dynamic_typing=True)
    try:
        if (dimension := probe.declare_parameter("dimension", 2, descriptor).value) not in (2, 3):
            raise InputError(f"Setting dimension is {dimension!r}; give 2 or 3.")
        yield int(dimension)
    finally:
        # Only now: without any node DDS leaves the network, and takes seconds to be found again.
        probe.destroy_node()
