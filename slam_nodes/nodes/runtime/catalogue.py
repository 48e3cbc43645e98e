"""The nodes' classes and settings, by their names. Each is imported when it is asked for."""

import importlib
from collections.abc import Collection, Mapping
from typing import Any

from slam_nodes.nodes.runtime.base import StageNode
from slam_nodes.pipelines.table import PIPELINES
from slam_nodes.settings import Config

Wirings = Mapping[str, Mapping[str, Any]]  # the parameters that wire each node in, by its name


def node_class(name: str) -> type[StageNode]:
    return importlib.import_module(f"slam_nodes.nodes.{name}_node").NODE


def node_configs(wirings: Wirings) -> list[type[Config]]:
    """The settings of those nodes."""
    return [
        config
        for name, wiring in wirings.items()
        for config in node_class(name).configs_for(wiring.get("dimension", 2))
    ]


def pipeline_configs(names: Collection[str]) -> list[type[Config]]:
    """The settings of every pipeline that has one of these nodes."""
    pipelines = [entry.nodes_of("all", has_plan=True) for entry in PIPELINES.values()]
    return [one for nodes in pipelines if set(names) & set(nodes) for one in node_configs(nodes)]
