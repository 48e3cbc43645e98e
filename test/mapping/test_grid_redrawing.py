"""The grid follows keyframes that move."""

import numpy as np
from lidar_views import view

from slam_nodes.mapping.grid_mapper import GridConfig, GridMapper
from slam_nodes.simulation import buildings


def test_redrawing_in_place_equals_drawing_anew():
    building = buildings.office()
    poses = np.array([(x, 5.6, 0.1 * x) for x in range(2, 12)], float)
    mappers = GridMapper(GridConfig()), GridMapper(GridConfig())
    for mapper in mappers:
        for index, pose in enumerate(poses):
            mapper.add_sweep(index, view(building.walls, pose))
    mappers[0].process(poses + np.outer(np.arange(10) > 7, [-9.0, 0.2, 0.3]))
    redrawn, fresh = (mapper.process(poses) for mapper in mappers)
    assert mappers[0].redrawn == 2
    assert redrawn.origin == fresh.origin
    assert np.array_equal(redrawn.cells, fresh.cells)
