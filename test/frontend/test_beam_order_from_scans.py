"""Deskewing, and finding the order of the beams, with nothing but the scans."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import error_of, run_pipeline, short_building

from slam_nodes.frontend.beam_order_finder import BeamOrderFinder
from slam_nodes.frontend.sweep_velocity import SweepVelocity
from slam_nodes.geometry.transform_buffer import Transform
from slam_nodes.sensors.readings import Scan
from slam_nodes.sensors.robot_frames import FrameConfig
from slam_nodes.sensors.scan_input import ScanConfig, SweepMaker
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.sensors.synchronizer import Synchronizer
from slam_nodes.simulation.buildings import Building, box, polygon
from slam_nodes.simulation.robot import Lidar, Simulation


def cheap_lidar(is_reversed, seed=0, building=None):
    """A drive and its readings. A reversed lidar spins clockwise, and is listed anticlockwise."""
    lidar = Lidar(rate=6.0, field_of_view=-2 * np.pi if is_reversed else 2 * np.pi)
    drive = Simulation(building or short_building(), lidar, seed=seed)
    readings = []
    for arrival, reading in drive:
        if is_reversed and isinstance(reading, Scan):
            last_angle = reading.angle_min + (lidar.beams - 1) * reading.angle_increment
            reading = replace(
                reading,
                angle_min=last_angle,
                angle_increment=-reading.angle_increment,
                ranges=reading.ranges[::-1].copy(),
            )
        readings.append((arrival, reading))
    return drive, readings


def without_odometry(readings):
    return [
        (arrival, reading)
        for arrival, reading in readings
        if isinstance(reading, Scan) or (isinstance(reading, Transform) and reading.static)
    ]


@pytest.mark.parametrize("is_reversed", [True, False], ids=["reversed", "as listed"])
@pytest.mark.parametrize("has_wheels", [True, False], ids=["switched off", "absent"])
def test_the_order_is_found_without_odometry(is_reversed, has_wheels):
    drive, readings = cheap_lidar(is_reversed, seed=int(has_wheels))
    if has_wheels:
        result = run_pipeline("slam2d", readings, use_odometry=False)
    else:
        result = run_pipeline("slam2d", without_odometry(readings))
    assert any("reverse order" in text for text in result.warnings) == is_reversed
    assert error_of(result.trajectory, drive.truth) < 0.06


@pytest.mark.parametrize("is_reversed", [True, False], ids=["reversed", "as listed"])
def test_the_filters_learn_the_order_without_odometry(is_reversed):
    joiner = Synchronizer(FrameConfig(), Scan)
    maker = SweepMaker(ScanConfig())
    finder = BeamOrderFinder()
    for _, reading in without_odometry(cheap_lidar(is_reversed)[1]):
        for located in joiner.process(reading):
            finder.process(maker.process(located))
    assert finder.order.is_known
    assert finder.order.is_reversed == is_reversed


@pytest.mark.parametrize("use_odometry", [True, False])
def test_a_drive_that_begins_in_a_steady_turn_does_not_confirm_the_wrong_order(use_odometry):
    circle = polygon((0, 0), 1.0, 24)[:, 0]
    _, readings = cheap_lidar(True, building=Building(box(-3, -2, 4, 3), np.tile(circle, (3, 1))))
    start = readings[0][0] + 3.0
    readings = readings[:1] + [pair for pair in readings if pair[0] > start]
    result = run_pipeline("slam2d", readings, use_odometry=use_odometry)
    assert any("reverse order" in text for text in result.warnings)


@pytest.mark.parametrize("beams", [0, 2])
def test_a_truncated_sweep_with_a_repeated_stamp_gives_no_wild_velocity(beams):
    whole = Sweep(0.0, np.ones((100, 2)), np.zeros((100, 2)), 100, delays=np.linspace(0, 0.1, 100))
    stub = Sweep(0.0, whole.ends[:beams], whole.origins[:beams], beams, delays=whole.delays[:beams])
    velocity = SweepVelocity()
    velocity.settle(whole, np.zeros(3))
    velocity.revise(stub, np.array([0.05, 0.0, 0.0]))
    assert velocity.deskewed(whole).ends == pytest.approx(whole.ends, abs=0.05)
