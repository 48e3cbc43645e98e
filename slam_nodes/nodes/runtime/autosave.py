"""Saves the graph on a timer and at shutdown."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from slam_nodes.backend.saved_graph import SavedGraph
from slam_nodes.io.files import require_writable_folder
from slam_nodes.io.graph_file import SUFFIX, write_graph
from slam_nodes.nodes.runtime.base import StageNode
from slam_nodes.settings import Config, setting


@dataclass(frozen=True)
class AutosaveConfig(Config):
    autosave_interval: float = setting(60.0, "Time between saves; 0 for none.", "s", (0, 86400))
    autosave_folder: str = setting("", "Where they go; if empty, polaris_slam in ROS_HOME.")


class Autosave:
    """Each graph has a file of its own, so a fresh start never overwrites an earlier map."""

    def __init__(self, node: StageNode, snapshot: Callable[[], SavedGraph]) -> None:
        self._node = node
        self._snapshot = snapshot
        self._config = AutosaveConfig.pick(node.values)
        self._path: Path | None = None
        self.is_due = False
        if self._config.autosave_interval:
            node.every(self._config.autosave_interval, lambda: node.in_background(self.save))

    def save_at_last(self) -> None:
        """After all the work that is waiting, however much that is."""
        self._node.in_background(self.save, is_vital=True)

    def save(self) -> None:
        if not (self.is_due and self._config.autosave_interval):
            return
        path = self._path or self._new_path()
        require_writable_folder(path.parent)
        write_graph(path, self._snapshot())
        if self._path is None:
            self._node.get_logger().info(f"Autosaving to {path}")
        self._path = path
        self.is_due = False

    def start_new_file(self) -> None:
        self._path = None
        self.is_due = False

    def _new_path(self) -> Path:
        home = Path(os.environ.get("ROS_HOME") or "~/.ros")
        folder = Path(self._config.autosave_folder or home / "polaris_slam").expanduser()
        robot = self._node.get_namespace().strip("/").replace("/", "-") or "map"
        # The random part serves robots whose clock starts at the same time on every boot.
        return folder / f"{robot}-{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(2).hex()}{SUFFIX}"
