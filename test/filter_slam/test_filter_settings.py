"""Each setting of the filters changes a trajectory."""

from functools import cache

import numpy as np
import pytest
from helpers import run_pipeline
from made_sweeps import cloud_at, hall_points, level, planes_of
from setting_tables import settings_in
from slow_room import ROOM

from slam_nodes import filter_slam, filters
from slam_nodes.features.directions import Directions
from slam_nodes.filter_slam.dl_slam_2d import DlSlam, DlSlamConfig
from slam_nodes.filter_slam.dl_slam_3d import SpatialDlSlam
from slam_nodes.filter_slam.line_slam import LineSlamConfig
from slam_nodes.filter_slam.plane_slam import PlaneSlam, PlaneSlamConfig
from slam_nodes.filters.vehicle_motion import VehicleConfig
from slam_nodes.frontend.cloud_motion import Step
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.simulation.plane_world import filter_run
from slam_nodes.simulation.robot import START_TIME


def headings_2d(**values):
    """A robot whose odometry stands still sees a wall turn by 0.1 rad."""
    slam = DlSlam(DlSlamConfig(**values), KeyframeConfig())
    sweep = Sweep(0.0, np.empty((0, 2)), np.empty((0, 2)), 0, np.zeros(3))
    views = (Directions.from_angles(0.0, *np.c_[[turn, 1e-4, 5.0]]) for turn in (0.0, 0.1))
    return np.array([slam.process(sweep, seen).pose for seen in views])


def headings_3d(**values):
    """The same in space."""
    slam = SpatialDlSlam(DlSlamConfig(**values), KeyframeConfig())
    step = Step(cloud_at(level(), np.empty((0, 3))), level(), None)
    normals = (level(yaw=turn)[:1, :3] for turn in (0.0, 0.1))
    views = (Directions(0.0, one, np.zeros((1, 3, 3)), np.ones(1)) for one in normals)
    return np.array([slam.process(step, seen).pose for seen in views])


def room(**values):
    start = (pair for pair in ROOM if pair[0] < START_TIME + 3)
    return run_pipeline("line_slam", start, resolution=1.0, **values).trajectory.poses


def room_without_odometry(**values):
    return room(use_odometry=False, **values)


def hall(**values):
    slam = PlaneSlam(values)
    for step in range(3):
        sweep = cloud_at(level(0.3 * step), hall_points(step, 2500))
        estimate = slam.process(Step(sweep, level(0.35, 0, 0.01), None), planes_of(sweep.points))
    return estimate.pose


def circle(**values):
    return filter_run("s2kf", 0, PlaneSlam(values))[0]


CHANGES = [
    (DlSlamConfig, "turn_noise_per_scan_deg", 2.0, headings_2d),
    (DlSlamConfig, "turn_noise_per_scan_deg", 2.0, headings_3d),
    (DlSlamConfig, "min_direction_gap_deg", 8.0, headings_2d),
    (DlSlamConfig, "min_direction_gap_deg", 8.0, headings_3d),
    (LineSlamConfig, "sector_deg", 90.0, room),
    (LineSlamConfig, "compensate_motion", False, room),
    (LineSlamConfig, "last_beam_first", True, room),
    (VehicleConfig, "odometry_travel_noise", 0.2, room),
    (VehicleConfig, "odometry_turn_noise_deg", 5.0, room),
    (VehicleConfig, "speed_change", 0.05, room_without_odometry),
    (VehicleConfig, "turn_rate_change", 0.04, room_without_odometry),
    (PlaneSlamConfig, "plane_filter", "ukf", hall),
    (PlaneSlamConfig, "plane_filter", "ckf", hall),
    (PlaneSlamConfig, "plane_state", "forgetful", circle),
    (PlaneSlamConfig, "plane_state", "anchored", circle),
    (PlaneSlamConfig, "samples_per_dimension", 2, hall),
    (PlaneSlamConfig, "use_horizontal_planes", False, hall),
    (PlaneSlamConfig, "odometry_travel_noise", 0.01, hall),
    (PlaneSlamConfig, "odometry_turn_noise_deg", 5.0, hall),
]


@cache
def default_of(run):
    """Its result with the defaults, which must repeat, or any change would prove nothing."""
    result = run()
    assert np.array_equal(run(), result)
    return result


def test_the_table_has_every_setting():
    assert {(config, name) for config, name, *_ in CHANGES} == settings_in(filter_slam, filters)


@pytest.mark.parametrize(("config", "name", "value", "run"), CHANGES)
def test_a_setting_changes_the_result(config, name, value, run):
    assert np.abs(run(**{name: value}) - default_of(run)).max() > 1e-9
