"""prior_map_graph: pose_graph with a floor plan, which it gets from prior_map_localizer."""

from slam_nodes.nodes.pose_graph_node import PoseGraphNode


class PriorMapGraphNode(PoseGraphNode):
    """Waits for a plan even without the setting `plan`, as a saved graph may supply it."""

    always_has_plan = True


NODE = PriorMapGraphNode
