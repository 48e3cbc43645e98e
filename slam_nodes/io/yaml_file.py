"""YAML as people write it, within limits that hold however its aliases multiply."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

from slam_nodes.errors import InputError
from slam_nodes.io.files import read_text
from slam_nodes.settings import TypedList

MAX_CHARACTERS = 1_000_000
MAX_VALUES = 100_000  # with every alias written out
MAX_DEPTH = 40  # likewise

# libyaml is ten times as fast, and not every PyYAML is built with it.
_Loader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def read_yaml(path: Path, on_repeat: Callable[[str, int], None] | None = None) -> dict[str, Any]:
    """A file whose top level is a mapping.

    Mappings under a repeated key are merged. Of other repeated keys the last holds, and
    `on_repeat` is told its name and line if the values differ.
    """
    return parse_yaml(read_text(path, MAX_CHARACTERS), path, on_repeat)


def parse_yaml(
    text: str, path: Path, on_repeat: Callable[[str, int], None] | None = None
) -> dict[str, Any]:
    """As `read_yaml`, of the text that was read from that path."""
    text = text.replace("\xa0", " ").replace("\ufeff", "")
    text = text.rstrip("\x1a\0")
    try:
        _check_size(text, path)
        content = _load(text, on_repeat or (lambda _name, _line: None))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or "unreadable content"
        if mark and text[mark.index : mark.index + 1] == "\t":
            problem = "indented with a tab, where only spaces may be"
        raise InputError(f"{path}{place}: {problem:.200}; correct the YAML.") from None
    if not isinstance(content, dict | None):
        raise InputError(f"{path} is not a YAML mapping; write lines of `name: value`.")
    return content or {}


def _check_size(text: str, path: Path) -> None:
    """From the parser's events alone, before anything is built."""
    count = 0
    open_ones: list[tuple[str | None, int]] = []  # each collection's anchor, and the count before
    deepest = [0]  # the greatest depth that is reached within each of those, and within the file
    anchored: dict[str | None, tuple[int, int]] = {}  # each anchor's values and levels
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            open_ones.append((event.anchor, count))
            anchored[event.anchor] = (0, MAX_DEPTH + 1)  # used within itself, it has no end
            deepest.append(len(open_ones))
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_ones.pop()
            depth = deepest.pop()
            anchored[anchor] = (count - before, depth - len(open_ones))
            deepest[-1] = max(deepest[-1], depth)
        elif isinstance(event, yaml.AliasEvent):
            values, levels = anchored.get(event.anchor, (1, 0))
            count += values
            deepest[-1] = max(deepest[-1], len(open_ones) + levels)
        elif isinstance(event, yaml.ScalarEvent):
            anchored[event.anchor] = (size := 1 + len(event.value) // 100, 0)
            count += size
        if deepest[-1] > MAX_DEPTH:
            raise InputError(f"{path} nests over {MAX_DEPTH} levels deep; flatten it.")
        if count > MAX_VALUES:
            raise InputError(
                f"{path} holds over {MAX_VALUES:,} values, with its aliases written out; "
                "give a smaller file."
            )


class _Builder(_Loader):
    """Names the line of a value that cannot be built, and keeps how a [list] was typed."""

    text = ""

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        longest_number = 400  # characters; Python takes quadratic time over a long one
        if node.tag.endswith((":int", ":float")) and len(node.value) > longest_number:
            raise _unfit(node)
        try:
            built = super().construct_object(node, True)
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
            raise _unfit(node) from None
        if isinstance(built, list) and getattr(node, "flow_style", False):
            typed = self.text[node.start_mark.index : node.end_mark.index]
            if re.fullmatch(r"\[[-+\d\s,]*\]", typed):
                return TypedList(built, typed)
        return built


# ros2 launch gives this tag to the lists in the parameter files that it writes.
_Builder.add_constructor("tag:yaml.org,2002:python/tuple", _Builder.construct_sequence)


def _unfit(node: Any) -> yaml.YAMLError:
    what = repr(node.value[:40]) if isinstance(node.value, str) else "this"
    problem = f"{what} is no valid {node.tag.rpartition(':')[2]}"
    return yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)


def _load(text: str, on_repeat: Callable[[str, int], None]) -> Any:
    builder = _Builder(text)
    builder.text = text
    try:
        root = builder.get_single_node()
        return root and builder.construct_document(_merged(root, on_repeat))
    finally:
        builder.dispose()


def _merged(node: Any, on_repeat: Callable[[str, int], None]) -> Any:
    """A copy of the node in which no mapping has a key twice."""
    if not isinstance(node, yaml.MappingNode):
        return node
    entries: dict[object, tuple[Any, list[Any]]] = {}
    for key, value in node.value:
        is_plain = isinstance(key, yaml.ScalarNode) and key.value != "<<"
        entries.setdefault(key.value if is_plain else object(), (key, []))[1].append(value)
    pairs = []
    for key, values in entries.values():
        values = [value for value in values if not value.tag.endswith(":null")] or values
        last = values[-1]
        if all(isinstance(value, yaml.MappingNode) for value in values):
            together = [pair for value in values for pair in value.value]
            last = yaml.MappingNode(last.tag, together, last.start_mark, last.end_mark)
        elif len(values) > 1 and len({repr(value) for value in values}) > 1:
            on_repeat(key.value, last.start_mark.line + 1)
        pairs.append((key, _merged(last, on_repeat)))
    return yaml.MappingNode(node.tag, pairs, node.start_mark, node.end_mark)
