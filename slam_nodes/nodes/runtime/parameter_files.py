"""Gives ROS the parameter files as we read them, so that they mean live what they mean offline.

ROS's own reader refuses many files as editors save them, and passes over every section that does
not name a node exactly. So each file is written again, with just what our nodes are to get.
"""

import json
import re
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from slam_nodes.io.borrowed_settings import borrowed, unusual_topic
from slam_nodes.io.recordings.recording import TOPIC_SETTINGS, RecordingConfig
from slam_nodes.io.ros_arguments import RosArguments
from slam_nodes.io.settings_file import SettingsFile, typed_section
from slam_nodes.nodes.runtime.catalogue import node_class, pipeline_configs
from slam_nodes.nodes.runtime.parameters import BORROWED, as_parameter
from slam_nodes.settings import setting_names, user_path


@contextmanager
def prepared(words: list[str], nodes: Sequence[str], warnings: list[str]) -> Iterator[list[str]]:
    """The command line for ROS, whose files last while the block runs. Adds to `warnings`."""
    arguments = RosArguments.parse(words)
    names = [arguments.name_of(node) for node in nodes]
    files = {index: SettingsFile.read(user_path(name)) for index, name in arguments.files.items()}
    for file in files.values():
        file.keep_namespace(arguments.namespace, names, is_sure=True)
    typed = {index: typed_section(rule) for index, rule in arguments.parameters.items()}
    sources = {**files, **{i: SettingsFile(Path("--ros-args"), [one]) for i, one in typed.items()}}
    given = _values_after(-1, sources, names)
    has_graph = str(given.get("use_graph")).lower() in ("true", "1", "yes", "on")
    is_localizing = list(nodes) == ["prior_map_localizer"] and not has_graph

    words = list(words)
    for index, rule in arguments.parameters.items():
        left, _, value = rule.partition(":=")
        if re.fullmatch(r"\[[-+\d\s.,;eE]*\]", value):
            # As text: ROS refuses lists that mix 0 with 0.5, and misreads decimal commas.
            words[index] = f"{left}:={json.dumps(value)}"
    with ExitStack() as cleanup:
        for index, file in files.items():
            lent = borrow(file, is_localizing, nodes)
            lent_topic = unusual_topic(lent.pop("scan_topic", ""))
            given["scan_topic"] = given.get("scan_topic") or lent_topic
            sections = {"/**": {**{BORROWED + k: v for k, v in lent.items()}, **file.values([])}}
            for name in names:
                # ROS would let a node's own section win over whatever comes later for all nodes.
                values = {**file.values([name]), **_values_after(index, sources, [name])}
                own = {key for one in file.sections if one.node == name for key in one.values}
                full_name = f"{arguments.namespace.rstrip('/')}/{name}"
                sections[full_name] = {key: values[key] for key in own}
            words[index] = _written(sections, cleanup) or words[index]
        for source in sources.values():
            note_slips(source, dict(zip(names, nodes, strict=True)))
            warnings += source.warnings
        yield [*words, "--ros-args", *_topic_rules(given)]


def _values_after(
    place: int, sources: dict[int, SettingsFile], nodes: Sequence[str]
) -> dict[str, Any]:
    """What the command line gives to these nodes after that word; the later wins."""
    later = [sources[index] for index in sorted(sources) if index > place]
    return {name: value for source in later for name, value in source.values(nodes).items()}


def _topic_rules(given: dict[str, Any]) -> list[str]:
    """A recording's `scan_topic` and the like, as remappings.

    Of several remappings ROS takes the first, so the user's own win.
    """
    words = []
    for name in TOPIC_SETTINGS:
        first, _, more = str(given.get(name) or "").replace(" ", "").partition(",")
        if first:
            words += ["-r", f"{name.removesuffix('_topic')}:={first}"]
        if more and name == "scan_topic" and not given.get("more_scan_topics"):
            words += ["-p", f"more_scan_topics:={more}"]
    return words


def borrow(file: SettingsFile, is_localizing: bool, nodes: Collection[str]) -> dict[str, Any]:
    """Our settings from its section for slam_toolbox or AMCL. The rest goes to its warnings."""
    lender, theirs = file.lent(is_localizing)
    if not lender:
        return {}
    ours, rest = borrowed(lender, theirs, [RecordingConfig, *pipeline_configs(nodes)])
    file.warnings += [f"{file.path}: {rest}"] if rest else []
    return ours


def note_slips(file: SettingsFile, nodes: Mapping[str, str]) -> None:
    """Warn of misspelt sections, and of settings in the section of a node that lacks them.

    `nodes` gives each node's usual name by the one that it runs under.
    """
    if all(section.is_for([]) for section in file.sections):
        return  # without importing the other nodes
    known = setting_names(pipeline_configs(nodes.values()))
    file.note_misspelt(nodes, known)
    for section in (section for section in file.sections if section.node in nodes):
        kind = node_class(nodes[section.node])
        # Any node may be asked whether there is a plan or a saved graph.
        own = {*setting_names([*kind.configs, *kind.configs_3d]), "plan", "map_file_name"}
        if idle := [name for name in section.values if name in known and name not in own]:
            file.warnings.append(
                f"{file.path}: {section.node} has no use for {', '.join(idle)}; "
                "move that to the section /**."
            )


def _written(sections: dict[str, dict[str, Any]], cleanup: ExitStack) -> str:
    """The name of a temporary file that holds them; nothing if there is no room for one."""
    content = {
        name: {"ros__parameters": {key: as_parameter(value) for key, value in values.items()}}
        for name, values in sections.items()
        if values
    }
    try:
        file = cleanup.enter_context(tempfile.NamedTemporaryFile(buffering=0))  # noqa: SIM115
        data = json.dumps(content, ensure_ascii=False, indent=1).encode()  # JSON is YAML too
        return file.name if file.write(data) == len(data) else ""
    except OSError:
        return ""
