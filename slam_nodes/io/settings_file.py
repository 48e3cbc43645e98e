"""Settings from YAML: a plain mapping, or a ROS 2 parameter file."""

from pathlib import Path
from typing import Any

import yaml

from slam_nodes.errors import InputError
from slam_nodes.io.files import text_lines


def read_yaml(path: Path) -> dict[str, Any]:
    """A file whose top level is a mapping."""
    text = ""
    max_characters = 1_000_000
    for _, line in text_lines(path):
        text += line
        if len(text) > max_characters:
            raise InputError(f"{path} has over {max_characters:,} characters; give a YAML file.")
    try:
        content = yaml.safe_load(text.replace("\xa0", " ").replace("\ufeff", "").rstrip("\x1a"))
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or "unreadable content"
        raise InputError(f"{path}{place}: {problem}; correct the YAML.") from None
    if not isinstance(content, dict | None):
        raise InputError(f"{path} is not a YAML mapping; write lines of `name: value`.")
    return content or {}


def read_settings(path: Path, nodes: list[str]) -> dict[str, Any]:
    """All values as one mapping. Sections for nodes other than these are left out."""

    max_nesting = 8  # levels; YAML's anchors can make a mapping hold itself

    def collect(section: dict[Any, Any], owner: str, depth: int) -> dict[str, Any]:
        if depth > max_nesting:
            raise InputError(f"{path} nests over {max_nesting} levels deep; flatten it.")
        values = {}
        for key, value in section.items():
            if key == "ros__parameters":
                if not isinstance(value, dict | None):
                    raise InputError(f"{path}: ros__parameters needs `name: value` lines below it.")
                if owner in (*nodes, "*", "**"):
                    values.update({str(name): item for name, item in (value or {}).items()})
            elif isinstance(value, dict):
                values.update(collect(value, str(key).rpartition("/")[2], depth + 1))
            else:
                values[str(key)] = value
        return values

    values = collect(read_yaml(path), "**", 0)
    # A name left without a value keeps its default.
    return {
        key: value for key, value in values.items() if key != "use_sim_time" and value is not None
    }
