"""Settings from YAML: a plain mapping, or a ROS 2 parameter file with its sections."""

import difflib
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from slam_nodes.errors import InputError
from slam_nodes.io.borrowed_settings import AMCL, SLAM_TOOLBOX, lender_of
from slam_nodes.io.ros_arguments import split_rule
from slam_nodes.io.yaml_file import read_yaml
from slam_nodes.pipelines.table import PIPELINES

EVERY_NODE = ("**", "*")
OUR_NODES = {name for entry in PIPELINES.values() for name in entry.nodes_of("all", has_plan=True)}


@dataclass(frozen=True)
class Section:
    """The values that a file gives to one node, or to all."""

    namespace: str  # such as "/robot1"; empty if it is for any
    node: str
    values: dict[str, Any]  # a nested name has dots, as in ROS

    def is_for(self, nodes: Collection[str]) -> bool:
        return self.node in (*nodes, *EVERY_NODE)

    def covers(self, namespace: str) -> bool:
        return fnmatchcase(f"{namespace.rstrip('/')}/", f"{self.namespace}/*")


@dataclass
class SettingsFile:
    """A file's sections, and what is to be said of them."""

    path: Path
    sections: list[Section] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path) -> "SettingsFile":
        file = cls(path)

        def note_repeat(name: str, line: int) -> None:
            file.warnings.append(f"{path} gives {name} more than once; line {line} holds.")

        file.sections = list(_sections(read_yaml(path, note_repeat), (), path))
        return file

    def namespaces(self, nodes: Collection[str]) -> list[str]:
        """Those of the sections that concern these nodes."""
        ours = [one for one in self.sections if one.is_for(nodes) or lender_of(one.node)]
        return sorted({section.namespace for section in ours} - {""})

    def keep_namespace(self, namespace: str, nodes: Collection[str], is_sure: bool = False) -> None:
        """Drop the sections of other robots.

        Unless `is_sure`, no namespace means an unknown one, which a file for one robot fits.
        """
        named = self.namespaces(nodes)
        if len(named) == 1 and not (namespace.strip("/") or is_sure):
            namespace = named[0]
        kept = [section for section in self.sections if section.covers(namespace)]
        if named and not any(section.namespace in named for section in kept):
            robot = f"is in {namespace}" if namespace.strip("/") else "has no namespace"
            self.warnings.append(
                f"{self.path} has sections for {_some(named)}, but this robot {robot}, so they "
                "were not used; rename the right one to /**."
            )
        self.sections = sorted(kept, key=lambda section: bool(section.namespace))  # its own win

    def values(self, nodes: Collection[str]) -> dict[str, Any]:
        """Of the sections for these nodes, where the later wins."""
        sections = (section for section in self.sections if section.is_for(nodes))
        return {name: value for section in sections for name, value in section.values.items()}

    def lent(self, is_localizing: bool) -> tuple[str, dict[str, Any]]:
        """The program that we stand in for, if the file has a section of it, and its values."""
        for lender in (AMCL, SLAM_TOOLBOX) if is_localizing else (SLAM_TOOLBOX,):
            sections = [section for section in self.sections if lender_of(section.node) == lender]
            if sections:
                return lender, {k: v for section in sections for k, v in section.values.items()}
        return "", {}

    def note_misspelt(self, nodes: Collection[str], settings: Collection[str]) -> None:
        """Warn of the sections that seem to be meant for us, but name none of our nodes."""
        names = sorted({*OUR_NODES, *nodes, SLAM_TOOLBOX, AMCL})
        most = 200  # sections that are looked at; comparing names is slow
        for section in self.sections[:most]:
            if section.is_for(names) or lender_of(section.node) or not section.values:
                continue
            # Other programs have names like ours, such as laser_scan_matcher, but other settings.
            has_our_settings = set(section.values) <= set(settings)
            likeness = 0.7 if has_our_settings else 0.85
            if nearest := difflib.get_close_matches(section.node[:100], names, 1, likeness):
                remedy = f"the nearest is {nearest[0]!r}"
            elif section.node in PIPELINES or section.node.startswith("polaris"):
                remedy = "name it /** to reach them all"
            else:
                continue
            self.warnings.append(
                f"{self.path}: no node is named {section.node!r}, so its section was not used; "
                f"{remedy}."
            )


def read_settings(path: Path, nodes: list[str]) -> dict[str, Any]:
    """The values that a file for one robot gives to these nodes."""
    file = SettingsFile.read(path)
    file.keep_namespace("", nodes)
    return {name: value for name, value in file.values(nodes).items() if name != "use_sim_time"}


def typed_section(rule: str) -> Section:
    """From the [NODE:]NAME:=VALUE after ROS's -p."""
    node, name, value = split_rule(rule)
    return _section_named(node or "**", {name: value})


def _section_named(name: str, values: dict[str, Any]) -> Section:
    """From a name as ROS has it, such as /robot1/** or grid_mapper."""
    namespace, _, node = re.sub("/+", "/", f"/{name}").rstrip("/").rpartition("/")
    is_any = set(namespace) <= {"/", "*"}
    return Section("" if is_any else namespace.removesuffix("/**"), node, values)


def _sections(mapping: dict[Any, Any], names: tuple[str, ...], path: Path) -> Iterator[Section]:
    max_nesting = 8  # levels
    if len(names) > max_nesting:
        raise InputError(f"{path} nests over {max_nesting} levels deep; flatten it.")
    for key, value in mapping.items():
        if key == "ros__parameters":
            if not isinstance(value, dict | None):
                raise InputError(f"{path}: ros__parameters needs `name: value` lines below it.")
            yield _section_named("/".join(names) or "**", dict(_flattened(value or {}, "")))
        elif isinstance(value, dict) and lender_of(str(key)) and "ros__parameters" not in value:
            yield _section_named("/".join((*names, key)), dict(_flattened(value, "")))  # of ROS 1
        elif isinstance(value, dict):
            yield from _sections(value, (*names, str(key)), path)
        elif value is not None:  # a name that is left without a value keeps its default
            yield Section("", "**", {str(key): value})


def _flattened(mapping: dict[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in mapping.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key!s:.200}.")
        elif value is not None:
            yield f"{prefix}{key}", value


def _some(names: list[str]) -> str:
    return ", ".join(names[:8]) + (" and more" if len(names) > 8 else "")
