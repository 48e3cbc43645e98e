"""slam2d may start from a saved graph, and may have a floor plan."""

from slam_nodes.backend.settings import GraphConfig
from slam_nodes.io.graph_file import saved_graph_for
from slam_nodes.pipelines.slam2d import Slam2d
from slam_nodes.runs.plan_files import given_plan
from slam_nodes.settings import Values


def build(values: Values) -> Slam2d:
    return Slam2d(values, saved_graph_for(GraphConfig.pick(values)), given_plan(values))
