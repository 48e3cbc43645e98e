"""How far a plan's walls lie from the walls that were mapped."""

from scipy.spatial import cKDTree

from slam_nodes.arrays import Floats
from slam_nodes.maps.grid_walls import wall_points
from slam_nodes.pipelines.prior_map import PriorMapResult

SPACING = 0.1  # m


def wall_gaps(result: PriorMapResult) -> list[Floats]:
    """Distances [m] from points along the walls that were seen: as drawn, and as corrected."""
    mapped = cKDTree(wall_points(result.sensed))
    samples = (plan.sample(SPACING) for plan in (result.drawn, result.corrected))
    return [mapped.query(surfels[result.seen[walls] > 0, :2])[0] for surfels, walls in samples]
