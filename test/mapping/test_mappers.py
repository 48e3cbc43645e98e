"""The stages that turn keyframes into grids, and their setting."""

import numpy as np
from setting_tables import Effect, check_effect, setting_names
from small_scenes import points_along, rectangle, sweep_of

from slam_nodes.geometry import se3
from slam_nodes.mapping.cloud_mapper import CloudMapper
from slam_nodes.mapping.grid_mapper import GridConfig, GridMapper
from slam_nodes.maps.grid_walls import wall_points
from slam_nodes.sensors.cloud_input import CloudSweep
from slam_nodes.sensors.keyframes import Keyframe


def cells_of_a_metre_of_wall(**settings):
    mapper = GridMapper(GridConfig(**settings))
    mapper.add_sweep(0, sweep_of(points_along((2.01, 0.01), (2.01, 0.99), 100)))
    return len(wall_points(mapper.process(np.zeros((1, 3)))))


def test_every_setting_changes_the_grid():
    effects = {"resolution": Effect(cells_of_a_metre_of_wall, 0.25, 20, 4)}
    assert set(effects) == setting_names(GridConfig)
    for name, effect in effects.items():
        check_effect(name, effect)


def test_the_grid_leaves_out_another_storey_but_not_a_hill():
    wall = CloudSweep(0.0, rectangle((2, -1, 0), (0, 2, 0), (0, 0, 1)), np.array([0, 0, 0.5]))
    ground, upstairs, up_the_hill = (0, 0, 0), (5, 0, 3), (40, 0, 3)
    poses = se3.from_position_rotation(np.array([ground, upstairs, up_the_hill]), np.eye(3))
    mapper = CloudMapper({})
    for index, pose in enumerate(poses):
        mapper.add(Keyframe(index, wall, pose, np.eye(6)))
    assert set(wall_points(mapper.grid(poses))[:, 0].round()) == {2, 42}
