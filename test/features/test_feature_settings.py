"""Each setting of the feature extractors changes a result, in the way that its help line says."""

import math
from functools import partial

import numpy as np
import pytest
from setting_tables import Effect, check_effect, setting_names
from small_scenes import points_along, rectangle, sweep_of

from slam_nodes.features.directions import DirectionConfig
from slam_nodes.features.lines import LineConfig, extract_lines
from slam_nodes.features.planes import PlaneConfig, extract_planes
from slam_nodes.features.wall_features import WallConfig, WallFeatureFinder
from slam_nodes.frontend.dlmark_detector import DetectorConfig, DlmarkDetector
from slam_nodes.sensors.camera_input import Shot
from slam_nodes.sensors.camera_model import BODY_FROM_OPTICAL
from slam_nodes.sensors.cloud_input import CloudSweep
from slam_nodes.sensors.readings import CameraInfo, Image

WALL = points_along((2, -1), (2, 1), 41)
KINKED = np.vstack([points_along((2, -1), (2.1, 0), 21), points_along((2.1, 0), (2, 1), 21)[1:]])
WITH_DOORWAY = WALL[abs(WALL[:, 1]) > 0.3]
PANEL = rectangle((3, 0, 0), (0, 2, 0), (0, 0, 2))  # 4 m² and 400 points, in one cell


def line_count(points, **settings):
    return len(extract_lines(sweep_of(points), LineConfig(**settings)).angles)


def angle_deviation(**settings):
    """In milliradians."""
    return 1000 * math.sqrt(extract_lines(sweep_of(WALL), LineConfig(**settings)).variances[0])


def expected_deviation(range_noise, bearing_noise_deg):
    """The same for a weighted regression of x on y, from each beam's noise along x."""
    x, y = WALL.T
    variances = (range_noise * x / np.hypot(x, y)) ** 2 + (math.radians(bearing_noise_deg) * y) ** 2
    return 1000 / math.sqrt((y**2 / variances).sum())


def direction_count(**settings):
    """Two long walls that are 8° from parallel."""
    slanted = points_along((4, -2), (-4, -2 - 8 * math.tan(math.radians(8))), 200)
    sweep = sweep_of(np.vstack([points_along((-4, 2), (4, 2), 200), slanted]))
    return len(DlmarkDetector(DetectorConfig(**settings)).process(sweep).normals)


def plane_count(*parts, **settings):
    sweep = CloudSweep(0.0, np.vstack(parts), np.zeros(3))
    return len(extract_planes(sweep, PlaneConfig(**settings)))


def beside(step=0.0, turn_deg=0.0, gap=0.0):
    """The panel and one next to it, which is set back, turned about its middle, or apart."""
    edge = 1.9 * np.array([math.sin(math.radians(turn_deg)), math.cos(math.radians(turn_deg)), 0])
    middle = np.array([3 + step, 3 + gap, 0])
    return partial(plane_count, PANEL, rectangle(middle - edge / 2, edge, (0, 0, 2)))


def highest_feature(**settings):
    """To the next half metre. A camera 1 m up sees a speckled wall 2 m away, up to 3 m high."""
    speckles = np.random.default_rng(0).integers(256, size=(40, 40), dtype=np.uint8)
    image = Image(
        0.0, "camera", "mono8", speckles.repeat(6, 0).repeat(6, 1).tobytes(), 240, 240, 240
    )
    matrix = np.array([[120.0, 0, 120], [0, 120, 120], [0, 0, 1]])
    info = CameraInfo(0.0, "camera", 240, 240, matrix, "plumb_bob", np.zeros(5))
    base_from_camera = BODY_FROM_OPTICAL.copy()
    base_from_camera[2, 3] = 1.0
    sweep = sweep_of(points_along((2, -3), (2, 3), 300))
    finder = WallFeatureFinder(WallConfig(**settings), 0.01)
    view = finder.process(sweep, Shot(image, info, base_from_camera))
    return math.ceil(2 * view.features.points[:, 2].max()) / 2


USUAL_DEVIATION = expected_deviation(0.01, 0.1)
EFFECTS = {
    "range_noise": Effect(angle_deviation, 0.05, USUAL_DEVIATION, expected_deviation(0.05, 0.1)),
    "bearing_noise_deg": Effect(angle_deviation, 2, USUAL_DEVIATION, expected_deviation(0.01, 2)),
    "split_distance": Effect(partial(line_count, KINKED), 0.2, 2, 1),
    "split_gap": Effect(partial(line_count, WITH_DOORWAY), 0.3, 1, 2),
    "min_line_points": Effect(partial(line_count, WALL), 42, 1, 0),
    "min_line_length": Effect(partial(line_count, WALL), 2.1, 1, 0),
    "direction_tolerance_deg": Effect(direction_count, 10, 2, 1),
    # Cells of 0.2 m hold four of the panel's points, which are too few for a patch.
    "plane_cell_size": Effect(partial(plane_count, PANEL), 0.2, 1, 0),
    # A tolerance of a metre asks for patches that are wider than the panel.
    "plane_inlier_distance": Effect(partial(plane_count, PANEL), 1.0, 1, 0),
    "plane_max_angle_deg": Effect(beside(turn_deg=5), 2, 1, 2),
    "plane_max_offset": Effect(beside(step=0.15), 0.5, 2, 1),
    "plane_max_separation": Effect(beside(gap=4), 20, 2, 1),
    "plane_min_area": Effect(partial(plane_count, PANEL), 4.5, 1, 0),
    "plane_min_points": Effect(partial(plane_count, PANEL), 401, 1, 0),
    "wall_height": Effect(highest_feature, 1.5, 2.5, 1.5),
}


@pytest.mark.parametrize("name", EFFECTS)
def test_the_setting_changes_a_result(name):
    check_effect(name, EFFECTS[name])


def test_the_table_has_every_setting():
    assert set(EFFECTS) == setting_names(LineConfig, DirectionConfig, PlaneConfig, WallConfig)
