"""A node's settings as ROS parameters."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor

from slam_nodes.settings import Config

OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


def given_names(node: Any) -> list[str]:
    """Of a node that has declared its overrides, and nothing else yet."""
    return [key for key in node.get_parameters_by_prefix("") if not key.startswith(OF_ROS)]


def declare_settings(node: Any, configs: Sequence[type[Config]]) -> dict[str, Any]:
    """Their values, checked."""
    values = {}
    for item in (item for config in configs for item in fields(config)):
        if item.name in values:
            continue
        if node.has_parameter(item.name):
            node.undeclare_parameter(item.name)
        unit = f" [{item.metadata['unit']}]" if item.metadata["unit"] else ""
        # Any type, so that 5 serves for 5.0. The config checks it, with a better message.
        descriptor = ParameterDescriptor(
            description=item.metadata["help"] + unit, read_only=True, dynamic_typing=True
        )
        default = "" if item.default == () else item.default
        value = node.declare_parameter(item.name, default, descriptor).value
        values[item.name] = default if value is None else value
    for config in configs:
        config.pick(values)
    return values
