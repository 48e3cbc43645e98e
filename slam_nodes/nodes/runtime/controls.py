"""The services that act on a whole pipeline. One of its nodes offers them."""

from typing import Any

from std_msgs.msg import Bool
from std_srvs.srv import SetBool, Trigger

from slam_nodes.nodes.runtime import qos
from slam_nodes.nodes.runtime.base import StageNode


def offer_controls(node: StageNode) -> None:
    paused = node.create_publisher(Bool, "paused", qos.LATCHED)

    def pause(request: Any) -> str:
        paused.publish(Bool(data=request.data))
        return "Paused: scans are passed over." if request.data else "Running."

    def reset(_request: Any) -> str:
        # A reset takes down the node that has to answer, so the reply gets a head start.
        node.every(0.3, lambda: node.reset_pipeline("a reset was requested"))
        return "Starting afresh."

    node.serve(SetBool, "pause", pause)
    node.serve(Trigger, "reset", reset)
