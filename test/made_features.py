"""Image features, made without an image."""

import numpy as np

from slam_nodes.features.image_features import Features


def descriptors(random, count):
    return random.integers(256, size=(count, 32), dtype=np.uint8)


def seen(points, words):
    """Features at points (N, 3), each good to a centimetre."""
    covariances = np.tile(1e-4 * np.eye(3), (len(points), 1, 1))
    return Features(100 * points[:, [0, 2]], words, points, covariances)
