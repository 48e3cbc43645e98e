"""ORB features, and what they are once they have a position."""

from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Bools, Floats, Ints

WORKING_SIDE = 640  # px; larger images are shrunk to this
MAX_FEATURES = 500  # kept of one image


@dataclass(frozen=True)
class Corners:
    """ORB keypoints of one image."""

    pixels: Floats  # (N, 2)
    noise: Floats  # (N,) px, standard deviation
    descriptors: Ints  # (N, 32) uint8


@dataclass(frozen=True)
class Features:
    """ORB keypoints whose position in space is known."""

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
    """Corners spread over an image (H, W) uint8, where the mask (H, W) is 255."""
    import cv2

    level_scale = 1.2  # from one level of the image pyramid to the next
    contrast = 10  # grey levels by which a corner stands out
    orb = cv2.ORB_create(  # type: ignore[attr-defined]
        3 * MAX_FEATURES, level_scale, nlevels=6, edgeThreshold=16, fastThreshold=contrast
    )
    found = sorted(orb.detect(grey, mask), key=lambda point: -point.response)
    size = np.array(grey.shape[::-1])
    cells_a_side = 8
    # One poster would take all features, so the cells of a grid take turns to give their best.
    cells = (np.array([point.pt for point in found]).reshape(-1, 2) * cells_a_side // size) @ (
        1,
        cells_a_side,
    )
    by_cell = np.argsort(cells, kind="stable")
    ranks = np.arange(len(cells)) - np.searchsorted(cells[by_cell], cells[by_cell])
    kept = [found[i] for i in by_cell[np.lexsort((by_cell, ranks))][:MAX_FEATURES]]
    for point in kept:  # a robot's camera does not roll, and upright patches differ more
        point.angle = 0.0
    kept, descriptors = orb.compute(grey, kept)
    if not kept:
        return Corners(np.empty((0, 2)), np.empty(0), np.empty((0, 32), np.uint8))
    scales = level_scale ** np.array([[point.octave] for point in kept])
    # OpenCV scales a level's coordinates without regard to its rounded size or to pixel centres.
    on_level = np.array([point.pt for point in kept]) / scales
    pixels = (on_level + 0.5) * size / np.rint(size / scales) - 0.5
    pixel_noise = 0.7  # standard deviation, in pixels of the level at which a feature was found
    return Corners(pixels, pixel_noise * scales[:, 0], descriptors)
