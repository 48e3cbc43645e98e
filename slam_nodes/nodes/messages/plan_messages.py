"""Floor plans and poses in them, to rclpy messages and back."""

from typing import Any

import numpy as np

from polaris_slam import msg
from slam_nodes.errors import InputError
from slam_nodes.io.plans.reader import MAX_SIDE, MAX_WALLS
from slam_nodes.localization.plan_localizer import PlanPose
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.nodes.messages.conversions import (
    build,
    packed,
    pose_message,
    read_pose,
    unpacked,
)


def plan_message(plan: FloorPlan, alignment: int, header: Any) -> Any:
    nodes, following = packed(plan.nodes, "d"), packed(plan.following, "I")
    return msg.FloorPlan(header=header, alignment=alignment, nodes=nodes, following=following)


def read_plan_message(message: Any) -> FloorPlan:
    nodes, following = unpacked(message.nodes, -1, 2), np.array(message.following, dtype=int)
    is_closed = np.array_equal(np.sort(following), np.arange(len(nodes)))
    if not (is_closed and 3 <= len(nodes) <= MAX_WALLS and np.ptp(nodes, 0).max() < 2 * MAX_SIDE):
        raise InputError("A FloorPlan message is too large or has open outlines; check its sender.")
    return FloorPlan(nodes, following)


def plan_pose_message(located: PlanPose, alignment: int, stamp: float, frame: str) -> Any:
    return msg.PlanPose(
        header=build.header(stamp, frame),
        index=located.index,
        alignment=alignment,
        is_sure=located.is_sure,
        pose=pose_message(located.pose, located.covariance),
    )


def read_plan_pose(message: Any) -> PlanPose:
    return PlanPose(message.index, *read_pose(message.pose), message.is_sure)


def sample_plan() -> FloorPlan:
    """The room that `samples.keyframes` see, to warm up on."""
    return FloorPlan(3.0 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]), np.array([1, 2, 3, 0]))


def require_frame(message: Any, frame: str, what: str) -> None:
    if (given := message.header.frame_id.lstrip("/")) not in ("", frame):
        raise InputError(f"{what} is in the frame {given!r}; set RViz's fixed frame to {frame!r}.")
