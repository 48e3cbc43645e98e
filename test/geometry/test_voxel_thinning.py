"""Thinning a cloud, against a plain calculation."""

import numpy as np

from slam_nodes.geometry import voxels


def test_thinning_keeps_the_mean_of_each_cube():
    points = np.random.default_rng(0).normal(0, 2, (5000, 3))
    cubes = np.unique(np.floor(points), axis=0, return_inverse=True)[1].ravel()
    means = np.array([points[cubes == k].mean(axis=0) for k in range(cubes.max() + 1)])
    assert np.allclose(np.sort(voxels.thin(points, 1.0), axis=0), np.sort(means, axis=0))
