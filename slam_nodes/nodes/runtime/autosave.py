"""Saves the graph on a timer and at shutdown."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

from slam_nodes.backend.running import RunningGraph
from slam_nodes.backend.saved_graph import SavedGraph
from slam_nodes.io.files import require_writable_folder
from slam_nodes.io.graph_file import SUFFIX, write_graph
from slam_nodes.io.overwriting import forget_input
from slam_nodes.nodes.runtime.base import StageNode
from slam_nodes.settings import Config, setting


@dataclass(frozen=True)
class AutosaveConfig(Config):
    autosave_interval: float = setting(60.0, "Time between saves; 0 for none.", "s", (0, 86400))
    autosave_folder: str = setting("", "Where they go; if empty, polaris_slam in ROS_HOME.")


class Autosave:
    """Each graph has a file of its own, so a fresh start never overwrites an earlier map."""

    def __init__(self, node: StageNode, graph: RunningGraph) -> None:
        self._node = node
        self._graph = graph
        self._config = AutosaveConfig.pick(node.values)
        self._path: Path | None = None
        if self._config.autosave_interval:
            node.every(self._config.autosave_interval, lambda: node.in_background(self.save))

    def save_at_last(self) -> None:
        """After all the work that is waiting, however much that is."""
        self._node.in_background(self.save, is_vital=True)

    def save(self) -> None:
        if not (self._config.autosave_interval and self._graph.has_unsaved_work):
            return
        path = self._path or self._new_path()
        require_writable_folder(path.parent)
        forget_input(path)  # load_graph may have read it, but it is this graph's own file
        write_graph(path, self._graph.backend.saved())
        for graph in self._graph.backend.unplaced():
            self._save_unplaced(path, graph)
        if self._path is None:
            self._node.get_logger().info(f"Autosaving to {path}")
        self._path = path
        self._graph.note_saved()

    def start_new_file(self) -> None:
        self._path = None

    def _save_unplaced(self, beside: Path, graph: SavedGraph) -> None:
        """A drive that is not tied to the map. Its first stamp tells it from the others."""
        path = beside.with_name(f"{beside.stem}-unplaced-{graph.sweeps[0].stamp:.0f}{SUFFIX}")
        is_new = not path.exists()
        write_graph(path, graph)
        if is_new:
            self._node.get_logger().info(f"Autosaving the drive that has no place yet to {path}")

    def _new_path(self) -> Path:
        home = Path(os.environ.get("ROS_HOME") or "~/.ros")
        folder = Path(self._config.autosave_folder or home / "polaris_slam").expanduser()
        robot = self._node.get_namespace().strip("/").replace("/", "-") or "map"
        # The random part serves robots whose clock starts at the same time on every boot.
        return folder / f"{robot}-{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(2).hex()}{SUFFIX}"
