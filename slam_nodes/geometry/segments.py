"""Straight segments in the plane, as arrays (N, 2, 2) of their two ends."""

import numpy as np

from slam_nodes.arrays import Floats, Ints


def lengths_of(segments: Floats) -> Floats:
    return np.hypot(*(segments[:, 1] - segments[:, 0]).T)


def tangents_of(segments: Floats) -> Floats:
    """(N, 2), unit vectors from the first end to the second."""
    return (segments[:, 1] - segments[:, 0]) / np.maximum(lengths_of(segments), 1e-12)[:, None]


def left_of(vectors: Floats) -> Floats:
    """The vectors (..., 2) turned by a quarter turn."""
    return vectors[..., ::-1] * (-1.0, 1.0)


def points_along(segments: Floats, spacing: float) -> tuple[Floats, Ints]:
    """Points (M, 2) at most `spacing` apart, and the segment (M,) of each."""
    counts = np.ceil(lengths_of(segments) / spacing).astype(int)
    owners = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    shares = ((rank + 0.5) / counts[owners])[:, None]
    return (1 - shares) * segments[owners, 0] + shares * segments[owners, 1], owners
