"""From a cloud to its planes and their directions."""

import numpy as np
import pytest
from made_sweeps import X, Y, Z, planes_of, sheet

from slam_nodes.frontend.plane_extractor import PlaneDirectionConfig, plane_directions


def test_small_sparse_and_degenerate_clouds_have_no_planes():
    line, spot = sheet((1, 1, 1), 9 * X, 0 * Y, noise=0), np.ones((99, 3))
    small, sparse = sheet((3, 0, 0), Y, Z), sheet((3, 0, 0), 2 * Y, 2 * Z, 30)
    for points in (np.empty((0, 3)), line, spot, small, sparse):
        assert (
            len(plane_directions(planes := planes_of(points), PlaneDirectionConfig()).weights) == 0
        )
        assert len(planes) == 0


def test_opposite_walls_make_one_direction_weighted_by_area():
    walls = [sheet((x, -2, 0), 4 * Y, 2 * Z) for x in (-3, 5)]
    found = plane_directions(
        planes_of(*walls, sheet((0, 7, 0), 2 * X, 2 * Z)), PlaneDirectionConfig()
    )
    assert found.weights == pytest.approx([16], rel=0.1)
    assert abs(found.normals[0] @ X) > 0.99999
