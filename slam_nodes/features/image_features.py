"""ORB features, and what they are once they have a position."""

from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Bools, Floats, Ints

WORKING_SIDE = 640  # px; larger images are shrunk to this
MAX_FEATURES = 500
LEVELS, LEVEL_SCALE = 6, 1.2
CONTRAST = 10  # grey levels by which a corner stands out
BORDER = 16  # px
CELLS = 8  # along each side; every cell gets its turn, so that one poster cannot take all
PIXEL_NOISE = 0.7  # px of the level at which a feature was found


@dataclass(frozen=True)
class Corners:
    pixels: Floats  # (N, 2)
    noise: Floats  # (N,) px, standard deviation
    descriptors: Ints  # (N, 32) uint8


@dataclass(frozen=True)
class Features:
    pixels: Floats  # (N, 2)
    descriptors: Ints  # (N, 32) uint8
    points: Floats  # (N, 3) m
    covariances: Floats  # (N, 3, 3) m²

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, which: Ints | Bools | slice) -> "Features":
        return Features(
            self.pixels[which], self.descriptors[which], self.points[which], self.covariances[which]
        )


def detect_corners(grey: Ints, mask: Ints | None = None) -> Corners:
    """In an image (H, W) uint8, where the mask (H, W) is 255."""
    import cv2

    orb = cv2.ORB_create(  # type: ignore[attr-defined]
        3 * MAX_FEATURES, LEVEL_SCALE, LEVELS, BORDER, fastThreshold=CONTRAST
    )
    found = sorted(orb.detect(grey, mask), key=lambda point: -point.response)
    size = np.array(grey.shape[::-1])
    cells = (np.array([point.pt for point in found]).reshape(-1, 2) * CELLS // size) @ (1, CELLS)
    by_cell = np.argsort(cells, kind="stable")
    ranks = np.arange(len(cells)) - np.searchsorted(cells[by_cell], cells[by_cell])
    kept = [found[i] for i in by_cell[np.lexsort((by_cell, ranks))][:MAX_FEATURES]]
    for point in kept:  # a robot's camera does not roll, and upright patches differ more
        point.angle = 0.0
    kept, descriptors = orb.compute(grey, kept)
    if not kept:
        return Corners(np.empty((0, 2)), np.empty(0), np.empty((0, 32), np.uint8))
    scales = LEVEL_SCALE ** np.array([[point.octave] for point in kept])
    # OpenCV scales a level's coordinates without regard to its rounded size or to pixel centres.
    on_level = np.array([point.pt for point in kept]) / scales
    pixels = (on_level + 0.5) * size / np.rint(size / scales) - 0.5
    return Corners(pixels, PIXEL_NOISE * scales[:, 0], descriptors)
