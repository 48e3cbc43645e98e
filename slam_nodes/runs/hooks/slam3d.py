"""slam3d may start from a saved graph. Its files and its demo are those of all 3D pipelines."""

from slam_nodes.backend.settings import GraphConfig
from slam_nodes.io.graph_file import saved_graph_for
from slam_nodes.pipelines.slam3d import Slam3d
from slam_nodes.runs.hooks.spatial import scene, write
from slam_nodes.settings import Values

__all__ = ["build", "scene", "write"]


def build(values: Values) -> Slam3d:
    return Slam3d(values, saved_graph_for(GraphConfig.pick(values)))
