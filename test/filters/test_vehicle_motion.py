"""The vehicle's part of the line filter."""

import numpy as np
import pytest

from slam_nodes.filters.vehicle_motion import LATENCY, YAW, Vehicle, VehicleConfig
from slam_nodes.geometry import se2


@pytest.mark.parametrize("odometry", [False, True])
def test_the_prediction_has_the_numerical_jacobian(odometry):
    times = np.linspace(-1, 1, 201)
    track = np.column_stack([2 * times + times**2, 0 * times, 0.1 * times + 0.05 * times**2])
    before = np.array([3.0, -2.0, 0.7, 1.5, 0.4, 0.01, -0.02, 0.005, 0.0])

    def predicted(error, covariance):
        vehicle = Vehicle(VehicleConfig())
        vehicle.set_clock(0.0)
        vehicle.state.mean[:] = [*se2.compose(error[:3], before[:3]), *(before + error)[3:]]
        vehicle.state.covariance[:] = covariance
        if odometry:
            vehicle.add_odometry(times, track)
        vehicle.advance(0.0)
        vehicle.advance(0.2)
        return vehicle.mean, vehicle.state.covariance

    (mean, noise), columns = predicted(np.zeros(9), 0), []
    for error in 1e-6 * np.eye(9):
        other = predicted(error, 0)[0]
        columns.append([*se2.compose(other[:3], se2.inverse(mean[:3])), *(other - mean)[3:]])
    jacobian = np.transpose(columns) / 1e-6
    expected = jacobian @ jacobian.T
    assert predicted(np.zeros(9), np.eye(9))[1] - noise == pytest.approx(
        expected, rel=0.02, abs=0.05
    )


def test_the_odometrys_latency_is_learnt_from_measured_headings():
    def heading(time):
        return 0.5 * (1 - np.cos(2 * time))

    times = np.linspace(-1, 7, 801)
    vehicle = Vehicle(VehicleConfig())
    vehicle.set_clock(0.0)
    vehicle.add_odometry(times, np.outer(heading(times - 0.1), [0, 0, 1]))
    for time in np.arange(0, 6, 0.1):
        vehicle.advance(time)
        innovation = np.array([heading(time) - vehicle.mean[YAW]])
        vehicle.state.update(vehicle.slots[[YAW]], np.eye(1), innovation, 1e-5 * np.eye(1))
    assert vehicle.mean[LATENCY] == pytest.approx(0.1, abs=0.01)
