"""The pipeline prior_map, offline."""

from slam_nodes.pipelines.slam2d import Slam2d


class PriorMap(Slam2d):
    """slam2d with a floor plan, which it insists on."""

    needs_plan = True
