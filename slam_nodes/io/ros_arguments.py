"""What follows --ros-args on a command line, read without ROS."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from slam_nodes.errors import InputError

_WITH_RULE = ("-p", "--param", "-r", "--remap", "--log-level")


@dataclass
class RosArguments:
    """The words that give settings or names, each with its place in the command line."""

    files: dict[int, str] = field(default_factory=dict)  # after --params-file
    parameters: dict[int, str] = field(default_factory=dict)  # after -p: [NODE:]NAME:=VALUE
    remappings: list[str] = field(default_factory=list)  # after -r: [NODE:]FROM:=TO
    stray: list[str] = field(default_factory=list)  # NAME:=VALUE with no option before it

    @classmethod
    def parse(cls, words: Sequence[str]) -> "RosArguments":
        found = cls()
        is_for_ros = False
        for index, word in enumerate(words):
            if word in ("--ros-args", "--"):
                is_for_ros = word == "--ros-args"
            elif is_for_ros and word in ("--params-file", "-p", "--param", "-r", "--remap"):
                if index + 1 == len(words):
                    raise InputError(f"{word} is the last word; give its value.")
                if word == "--params-file":
                    found.files[index + 1] = words[index + 1]
                elif word in ("-p", "--param"):
                    found.parameters[index + 1] = words[index + 1]
                else:
                    found.remappings.append(words[index + 1])
            elif is_for_ros and ":=" in word and words[index - 1] not in _WITH_RULE:
                found.stray.append(word)
        return found

    @property
    def namespace(self) -> str:
        return next((to for _, name, to in map(split_rule, self.remappings) if name == "__ns"), "")

    def name_of(self, node: str) -> str:
        """After a remapping of __node."""
        for owner, name, to in map(split_rule, self.remappings):
            if name in ("__node", "__name") and owner in ("", node):
                return to
        return node


def split_rule(rule: str) -> tuple[str, str, str]:
    """The node or nothing, the name and the value of [NODE:]NAME:=VALUE."""
    left, equals, value = rule.partition(":=")
    if not equals:
        raise InputError(f"--ros-args got {rule!r}; write NAME:=VALUE.")
    node, _, name = left.rpartition(":")
    return node, name, value
