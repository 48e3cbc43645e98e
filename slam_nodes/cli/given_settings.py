"""The settings of a command that reads a recording: from --config, --ros-args and --set."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from slam_nodes.errors import InputError
from slam_nodes.io.borrowed_settings import borrowed
from slam_nodes.io.recordings.recording import TOPIC_SETTINGS, RecordingConfig, open_recording
from slam_nodes.io.ros_arguments import RosArguments, split_rule
from slam_nodes.io.settings_file import SettingsFile, typed_section
from slam_nodes.pipelines.table import DEFAULT_PIPELINE, LIVE_ONLY, PIPELINES
from slam_nodes.settings import Config, refuse_unknown, setting_names, unknown_settings, user_path

_OF_ROS = ("use_sim_time", "qos_overrides.")


def given_settings(
    arguments: argparse.Namespace, nodes: list[str], only: Sequence[type[Config]]
) -> dict[str, Any]:
    """Each of those wins over the one before. Warnings are printed."""
    pipeline = getattr(arguments, "pipeline", None) or DEFAULT_PIPELINE
    typed = _assignments(arguments.set)
    if only:
        refuse_unknown(typed, only)
    ros = RosArguments.parse(getattr(arguments, "ros_args", []))
    paths = [*filter(None, [arguments.config]), *map(user_path, ros.files.values())]
    files = [SettingsFile.read(path) for path in paths]
    parameters = SettingsFile(Path("--ros-args"), [*map(typed_section, ros.parameters.values())])
    if any(file.namespaces(nodes) for file in files):
        namespace = ros.namespace or _namespace(arguments.input, pipeline, files, typed)
        for file in files:
            file.keep_namespace(namespace, nodes)

    configs = only or [RecordingConfig, *PIPELINES[pipeline].offline_class().configs]
    known = setting_names(configs)
    lent: dict[str, Any] = {}
    own: dict[str, Any] = {}
    warnings = [f"{word} was not used; write -p before it." for word in ros.stray]
    for file in [*files, parameters]:
        file.note_misspelt(nodes, known)
        warnings += file.warnings
        ours, rest = borrowed(*file.lent(pipeline == "localize"), configs)
        lent.update(ours)
        if rest and nodes:  # a command without nodes has too few settings to say what is of no use
            warnings.append(f"{file.path}: {rest}")
        values = {
            name: value
            for name, value in file.values(nodes).items()
            if name not in LIVE_ONLY and not name.startswith(_OF_ROS)
        }
        # As live, what ROS is given and we do not know gets a warning and no refusal.
        if file is parameters or (nodes and file.path != arguments.config):
            warnings += unknown_settings(values, configs)
            values = {k: v for k, v in values.items() if k in known}
        own.update(values)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    own = {name: value for name, value in own.items() if value != "" or name not in lent}
    return {**lent, **_remapped_topics(ros, arguments), **own, **typed}


def _assignments(words: Sequence[str]) -> dict[str, str]:
    values = {}
    for assignment in words:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set got {assignment!r}; write KEY=VALUE, after the input's name.")
        values[key.strip().removesuffix(":")] = value  # ROS's habit is KEY:=VALUE
    return values


def _remapped_topics(ros: RosArguments, arguments: argparse.Namespace) -> dict[str, str]:
    """`-r scan:=/front` chooses the recording's topic. For `play` it is ROS's business."""
    if hasattr(arguments, "rate"):
        return {}
    rules = reversed([split_rule(rule) for rule in ros.remappings])
    topics = {f"{name.lstrip('/')}_topic": to for _, name, to in rules}
    return {name: topic for name, topic in topics.items() if name in TOPIC_SETTINGS}


def _namespace(path: Path, pipeline: str, files: list[SettingsFile], typed: dict[str, str]) -> str:
    """That of the recording's lidar topic; nothing if it has none, or cannot tell."""
    general = [one for file in files for one in file.sections if not one.namespace]
    values = {**SettingsFile(path, general).values([]), **typed}
    role = PIPELINES[pipeline].inputs[0]
    with suppress(InputError):  # the command itself will say what is wrong
        recording = open_recording(path, RecordingConfig.pick(values), [role])
        next(iter(recording), None)
        topic = recording.topics.get(role, "").split(",")[0]
        return f"/{topic.lstrip('/')}".rpartition("/")[0]
    return ""
