"""Pictures in which a bad calibration shows: the scan and the floor drawn over an image."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.calibration.board_calibration import Extrinsics
from slam_nodes.calibration.board_views import Sighting
from slam_nodes.features.wall_features import WallView, enlarged
from slam_nodes.geometry import se3
from slam_nodes.io.files import atomic_write

SCAN = (0, 94, 255)  # orange in BGR, for the lidar's returns
FEATURE = (80, 230, 0)  # green in BGR, for what the camera's method used


def debug_picture(view: WallView) -> Ints:
    """(H, W, 3) BGR. The floor's tint should end at the foot of the walls."""
    is_wall, is_floor = (enlarged(mask, view.pinhole) > 0 for mask in (view.is_wall, view.is_floor))
    dimming = 0.55  # brightness of what has no depth
    picture = np.dstack([np.where(is_wall, view.grey, dimming * view.grey).astype(np.uint8)] * 3)
    floor_tint = (178, 114, 0)  # blue in BGR
    picture[is_floor] += (np.array(floor_tint) * (1 - dimming)).astype(np.uint8)
    points = view.sweep.points
    scan = np.column_stack([points, np.full(len(points), view.shot.laser_height or 0.0)])
    in_camera = se3.apply(se3.inverse(view.shot.base_from_camera), scan)
    draw_dots(picture, view.features.pixels, FEATURE, 2, filled=False)
    draw_dots(picture, view.pinhole.project(in_camera), SCAN, 1)
    return picture


def draw_dots(
    picture: Ints, pixels: Floats, colour: tuple[int, int, int], radius: int, filled: bool = True
) -> None:
    import cv2

    for u, v in np.rint(pixels).astype(int).tolist():
        cv2.circle(picture, (u, v), radius, colour, -1 if filled else 1)


def write_picture(path: Path, picture: Ints) -> None:
    import cv2

    with atomic_write(path) as stream:
        stream.write(cv2.imencode(".png", picture)[1].tobytes())


def calibration_picture(sightings: Sequence[Sighting], result: Extrinsics) -> Ints:
    """Some of the views, each with its scan. The green returns should span the board."""
    import cv2

    camera_from_laser = se3.inverse(result.laser_from_camera)
    tiles = []
    used = sorted(result.chosen)
    first = sightings[used[0]].pinhole
    tile_width = 480  # px
    size = tile_width, round(tile_width * first.height / first.width)
    rows = 2
    columns = 3
    for k in np.linspace(0, len(used) - 1, rows * columns).astype(int):
        view = sightings[used[k]]
        tile = np.dstack([cv2.resize(view.grey, size, interpolation=cv2.INTER_AREA)] * 3)
        for points, colour in ((view.scan, SCAN), (result.chosen[used[k]].points, FEATURE)):
            in_camera = se3.apply(camera_from_laser, points)
            draw_dots(tile, view.pinhole.resized(*size).project(in_camera), colour, 1)
        tiles.append(np.pad(tile, ((1, 1), (1, 1), (0, 0))))
    return np.vstack([np.hstack(tiles[row::rows]) for row in range(rows)])
