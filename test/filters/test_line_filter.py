"""The parts of the line EKF, each against an independent calculation."""

import numpy as np
import pytest

from slam_nodes.features.lines import LineConfig
from slam_nodes.features.sector_lines import Sector, sector_lines
from slam_nodes.filters.compressed_gaussian import POSE, CompressedGaussian
from slam_nodes.filters.vehicle_motion import Vehicle, VehicleConfig
from slam_nodes.geometry import se2

BEARINGS = np.radians(np.linspace(40, 65, 30))
LAGS = np.linspace(-0.3, 0, 30)
RAYS = np.column_stack([np.cos(BEARINGS), np.sin(BEARINGS)])
WALL = RAYS * (5 / RAYS[:, 1:])  # y = 5


def found(points, origins=0 * WALL, lags=LAGS, **settings):
    sector = Sector(points, origins, lags, BEARINGS[1] - BEARINGS[0])
    return sector_lines(sector, LineConfig(**settings))


def difference(line, reference):
    """Its shift at the reference's centre, and its turn."""
    offset = se2.between(np.array([*line.centre, line.angle]), np.array([*reference.centre, 0]))
    return np.array([-offset[1], se2.wrap(line.angle - reference.angle)])


def test_a_fit_is_as_uncertain_as_it_says():
    random, (exact,), squares = np.random.default_rng(0), found(WALL), []
    for _ in range(300):
        bearings = BEARINGS + random.normal(0, np.radians(0.1), 30)
        ranges = 5 / np.sin(bearings) + random.normal(0, 0.01, 30)
        (line,) = found(RAYS * ranges[:, None])
        squares.append(difference(line, exact) ** 2 / line.variances)
    assert np.mean(squares, axis=0) == pytest.approx([1, 1], abs=0.25)


def test_the_motion_enters_a_line_as_its_derivatives_say():
    (exact,), random = found(WALL), np.random.default_rng(0)

    def error(travel, turn):
        poses = np.column_stack([travel, 0 * travel, turn])
        return difference(found(se2.apply(poses, WALL), poses[:, :2])[0], exact)

    numerical = np.column_stack([error(1e-5 * LAGS, 0 * LAGS), error(0 * LAGS, 1e-5 * LAGS)])
    assert exact.by_speeds == pytest.approx(numerical / 1e-5, abs=1e-3)
    steps = random.normal(0, 1e-3 * np.sqrt(LAGS[1] - LAGS[0]), (600, 29))
    walks = np.column_stack([steps.cumsum(axis=1)[:, ::-1], np.zeros(600)])
    sampled = np.cov([error(0 * LAGS, walk) for walk in walks], rowvar=False)
    assert exact.by_wander[1] == pytest.approx(sampled / 1e-6, rel=0.2)


def test_a_wall_is_found_among_as_many_false_returns():
    clutter = RAYS * np.random.default_rng(0).uniform(2, 10, (30, 1))
    points = np.stack([WALL, clutter], axis=1).reshape(-1, 2)
    (line,) = found(points, 0 * points, LAGS.repeat(2))
    assert line.centre[1] == pytest.approx(5, abs=0.01)
    assert line.high - line.low == pytest.approx(np.ptp(WALL[:, 0]), abs=0.05)
    assert not found(clutter)


def test_a_corner_gives_two_lines_that_face_the_sensor():
    corner = RAYS * np.minimum(5 / RAYS[:, 1:], 4 / RAYS[:, :1])
    angles = sorted(line.angle % (2 * np.pi) for line in found(corner))
    assert angles == pytest.approx([np.pi / 2, np.pi], abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_resting_states_end_as_in_a_plain_kalman_filter(seed):
    random = np.random.default_rng(seed)
    mean, covariance = random.normal(size=3), np.eye(3)
    state, start = CompressedGaussian(mean, covariance), mean.copy()
    active, twists = [0], np.zeros(3)
    for step in range(40):
        if step % 3 == 0:
            pose, jacobian = random.normal(size=3), random.normal(size=(3, 3))
            active.append(state.append(pose, state.slots(POSE), jacobian, np.eye(3)))
            grow = np.vstack([np.eye(len(twists)), jacobian @ np.eye(3, len(twists))])
            covariance = grow @ covariance @ grow.T
            covariance[-3:, -3:] += np.eye(3)
            start, twists = np.append(start, pose), np.append(twists, [0, 0, 0])
        if step % 7 == 6:
            active = [0, *random.choice(np.arange(3, len(twists), 3), 2, replace=False)]
            state.focus(np.add.outer(active, POSE))
        jacobian, whole = np.eye(3) + random.normal(0, 0.1, (3, 3)), np.eye(len(twists))
        whole[:3, :3], slots = jacobian, state.slots(POSE)
        state.predict(slots, state.mean[slots], jacobian, np.eye(3))
        covariance = whole @ covariance @ whole.T
        covariance[:3, :3] += np.eye(3)
        ids = np.append(POSE, random.choice(active[1:]) + POSE)
        jacobian, innovation = random.normal(size=(2, 6)), random.normal(0, 1e-6, 2)
        state.update(state.slots(ids), jacobian, innovation, np.eye(2))
        cross = jacobian @ covariance[ids]
        gain = cross.T @ np.linalg.inv(cross[:, ids] @ jacobian.T + np.eye(2))
        twists, covariance = twists + gain @ innovation, covariance - gain @ cross
    state.forget(np.array([3, 4, 5]))
    ids = np.delete(np.arange(len(twists)).reshape(-1, 3), 1, axis=0)
    assert state.marginals(ids) == pytest.approx(covariance[ids[:, :, None], ids[:, None]])
    moved = se2.compose(twists[ids], start[ids]) - start[ids]
    moved[:, 2] = se2.wrap(moved[:, 2])
    assert state.means(ids) - start[ids] == pytest.approx(moved, abs=1e-9)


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
