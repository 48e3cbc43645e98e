"""Ranks a graph's clouds by how much they look like a new one, at any heading.

A cloud's skyline is a polar grid around the robot, with the height of what stands in each cell.
It follows the idea of Kim and Kim's Scan Context.
"""

import math
from collections.abc import Iterator

import numpy as np

from slam_nodes.arrays import Floats, Growing
from slam_nodes.matching.registration import voxel_for

RINGS = 16  # of the polar grid; wide enough that a metre's shift changes little
SECTORS = 60  # of the polar grid; half of one is the error of the heading


class Skylines:
    """`clouds` (M, 3) may grow between two calls. They are described only once they are needed."""

    def __init__(self, clouds: list[Floats]) -> None:
        self._clouds = clouds
        self._radius = 0.0  # m; one for all skylines, or they could not be compared
        self._spectra = Growing(RINGS, SECTORS // 2 + 1, dtype=np.complex64)

    def likeliest(self, points: Floats) -> Iterator[tuple[int, float]]:
        """Clouds, each with a yaw [rad] of the points' frame in its own; the most alike first."""
        if not self._radius:
            sizes = [voxel_for(cloud) for cloud in self._clouds if len(cloud)]
            self._radius = 75 * float(np.median(sizes or [1.0]))  # three times the usual range
        for cloud in self._clouds[len(self._spectra) :]:
            self._spectra.append(self._spectrum(cloud))
        products = (self._spectra.rows * self._spectrum(points).conj()).sum(axis=1)
        likeness = np.fft.irfft(products, SECTORS)  # (clouds, turns)
        is_peak = (likeness >= np.roll(likeness, 1, 1)) & (likeness > np.roll(likeness, -1, 1))
        clouds, turns = np.nonzero(is_peak)
        for k in np.argsort(-likeness[is_peak]):
            yield int(clouds[k]), math.tau * int(turns[k]) / SECTORS

    def _spectrum(self, points: Floats) -> Floats:
        """The skyline at unit length, transformed along the sectors so that turning is cheap."""
        rings = (np.hypot(points[:, 0], points[:, 1]) / self._radius * RINGS).astype(int)
        sectors = np.floor(np.arctan2(points[:, 1], points[:, 0]) / math.tau * SECTORS).astype(int)
        inside = rings < RINGS
        cells = rings[inside], sectors[inside] % SECTORS
        top = np.full((RINGS, SECTORS), -np.inf)
        bottom = np.full((RINGS, SECTORS), np.inf)
        np.maximum.at(top, cells, points[inside, 2])
        np.minimum.at(bottom, cells, points[inside, 2])
        skyline = np.maximum(top - bottom, 0.0)
        return np.fft.rfft(skyline / (np.linalg.norm(skyline) + 1e-9))
