"""The parts of the 3D pipelines, each against an answer found another way."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.optimize import approx_fprime

from slam_nodes.errors import InputError
from slam_nodes.evaluation.spatial_metrics import pose_nees
from slam_nodes.features.floor_slice import floor_slice
from slam_nodes.features.plane_table import PlaneTable
from slam_nodes.features.planes import PlaneConfig, extract_planes
from slam_nodes.filter_slam.plane_slam import FILTERS, PlaneSlam, PlaneSlamConfig
from slam_nodes.filters import sample_sets
from slam_nodes.filters.sampling_filter import SamplingFilter
from slam_nodes.frontend.plane_extractor import PlaneDirectionConfig, plane_directions
from slam_nodes.geometry import se3, voxels
from slam_nodes.geometry.plane_frames import DIRECTION, PLANE, POSE, displacement, size_of, steps_of
from slam_nodes.graph.factors.planes import PlaneSighting
from slam_nodes.io.spatial_maps import write_planes, write_ply
from slam_nodes.matching.registration import Source, Surface, register
from slam_nodes.sensors.cloud_input import CloudSweep
from slam_nodes.sensors.scan_input import ScanConfig
from slam_nodes.simulation.plane_world import filter_run

X, Y, Z = np.eye(3)


def sheet(corner, first, second, count=3000, seed=0, noise=0.01):
    random = np.random.default_rng(seed)
    flat = random.uniform(size=(count, 2)) @ np.array([first, second])
    return np.add(corner, flat) + random.normal(0, noise, (count, 3))


def sweep_of(*parts):
    return CloudSweep(0.0, np.concatenate(parts), np.zeros(3))


def planes_of(*parts):
    return extract_planes(sweep_of(*parts), PlaneConfig())


def test_thinning_keeps_the_mean_of_each_cube():
    points = np.random.default_rng(0).normal(0, 2, (5000, 3))
    cubes = np.unique(np.floor(points), axis=0, return_inverse=True)[1].ravel()
    means = np.array([points[cubes == k].mean(axis=0) for k in range(cubes.max() + 1)])
    assert np.allclose(np.sort(voxels.thin(points, 1.0), axis=0), np.sort(means, axis=0))


@pytest.mark.parametrize("seed", range(4))
def test_a_wall_amid_clutter_is_one_plane_in_any_pose(seed):
    random = np.random.default_rng(seed)
    pose = se3.exp(random.normal(size=6) * [0.3, 0.3, 0.3, 1, 1, 1])
    wall, bush = sheet((5, -4, 0), 8 * Y, 3 * Z, seed=seed), random.uniform(-2, 2, (1500, 3))
    planes = planes_of(se3.apply(pose, wall), bush)
    assert planes.frames[0, :3, 2] @ pose[:3, 0] < -0.99999  # it faces the sensor
    assert (planes.areas[1:] < 0.3 * planes.areas[0]).all()
    x, y = planes.hulls[0].T
    assert (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 == pytest.approx(24, rel=0.06)


@pytest.mark.parametrize(
    ("corner", "edge", "count"),
    [((5, 4, 0), Y, 1), ((5, 4, 0), Y + 0.4 * X, 2), ((5.3, 4, 0), Y, 2), ((5, 12, 0), Y, 2)],
    ids=["merged", "orientation", "offset", "closeness"],
)
def test_each_of_the_three_tests_keeps_two_walls_apart(corner, edge, count):
    planes = planes_of(sheet((5, 0, 0), 4 * Y, 2 * Z), sheet(corner, 4 * edge, 2 * Z, seed=1))
    assert len(planes) == count


def test_the_fit_covariance_matches_the_scatter_of_many_fits():
    truth, errors = se3.from_position_rotation(5 * Z, np.diag([1.0, -1.0, -1.0])), []
    for seed in range(60):
        planes = planes_of(sheet((0.1, 0.1, 5), 5.8 * X, 1.8 * Y, 600, seed))
        error = steps_of(se3.between(planes.frames[0], truth), PLANE)
        errors.append(error**2 / planes.covariances[0].diagonal())
    assert np.mean(errors, axis=0) == pytest.approx(1, abs=0.5)


def test_small_sparse_and_degenerate_clouds_have_no_planes():
    line, spot = sheet((1, 1, 1), 9 * X, 0 * Y, noise=0), np.ones((99, 3))
    small, sparse = sheet((3, 0, 0), Y, Z), sheet((3, 0, 0), 2 * Y, 2 * Z, 30)
    for points in (np.empty((0, 3)), line, spot, small, sparse):
        assert (
            len(plane_directions(planes := planes_of(points), PlaneDirectionConfig()).weights) == 0
        )
        assert len(planes) == 0


def test_opposite_walls_make_one_direction_weighted_by_area():
    walls = [sheet((x, -2, 0), 4 * Y, 2 * Z) for x in (-3, 5)]
    found = plane_directions(
        planes_of(*walls, sheet((0, 7, 0), 2 * X, 2 * Z)), PlaneDirectionConfig()
    )
    assert found.weights == pytest.approx([16], rel=0.1)
    assert abs(found.normals[0] @ X) > 0.99999


def test_a_merged_patch_spans_both_views_and_is_written(tmp_path):
    table, first = PlaneTable(PlaneConfig()), np.zeros(1, int)
    seen, moved = planes_of(sheet((5, 0, 0), 4 * Y, 2 * Z)), se3.from_se2(np.array([0, 3.0, 0]))
    table.add(np.eye(4), seen, 0)
    behind = planes_of(sheet((-5, 0, 0), 4 * Y, 2 * Z))
    assert not len(table.candidates(se3.from_se2(10 * X), behind, first, first, first)[0])
    assert len(table.candidates(moved, seen, first, first, first)[0]) == 1
    table.merge(moved, seen, first, first)
    write_planes(tmp_path / "planes.json", table.mapped())
    (plane,) = json.loads((tmp_path / "planes.json").read_text())["planes"]
    assert [*plane["normal"], plane["offset"]] == pytest.approx([-1, 0, 0, 5], abs=0.01)
    assert np.ptp(plane["outline"], axis=0) == pytest.approx([0, 7, 2], abs=0.15)


@pytest.mark.parametrize("shift", [0.0, 5e6])
def test_ply_keeps_millimetres_and_another_library_reads_it(tmp_path, shift):
    points = sheet((shift, 0, 0), X, Y, 50)
    write_ply(tmp_path / "map.ply", points)
    header, _, body = (tmp_path / "map.ply").read_bytes().partition(b"end_header\n")
    assert np.frombuffer(body, "<f8" if b"double" in header else "<f4") == pytest.approx(
        points.ravel(), abs=1e-3
    )
    if not shift:
        import small_gicp

        assert np.allclose(small_gicp.read_ply(str(tmp_path / "map.ply")).points()[:, :3], points)


@pytest.mark.parametrize(("dimension", "count"), [(1, 5), (3, 4), (3, 15), (9, 36), (66, 140)])
def test_sample_sets_have_zero_mean_and_unit_covariance(dimension, count):
    smart = sample_sets.smart(dimension, count)
    assert smart.points.shape == (count, dimension)
    assert smart is sample_sets.smart(dimension, count)
    for samples in (smart, sample_sets.unscented(dimension), sample_sets.cubature(dimension)):
        assert np.allclose(samples.weights @ samples.points, 0)
        assert np.allclose(samples.points.T * samples.weights @ samples.points, np.eye(dimension))


@pytest.mark.parametrize(("dimension", "count"), [(2, 12), (3, 25), (9, 36)])
def test_smart_samples_beat_whitened_random_ones(dimension, count):
    ours = sample_sets.lcd_distance(sample_sets.smart(dimension, count).points)[0]
    for seed in range(30):
        points = np.random.default_rng(seed).normal(size=(count, dimension))
        points = np.linalg.qr(points - points.mean(axis=0))[0] * np.sqrt(count)
        assert 0 < ours < sample_sets.lcd_distance(points)[0]


def test_the_distance_equals_its_defining_integral():
    points = np.array([[-1.1], [0.2], [0.9]])

    def at_width(b):
        places = np.linspace(-1, 1, 4001) * (8 + 8 * b)
        normal = b / np.hypot(1, b) * np.exp(-(places**2) / (2 + 2 * b * b))
        dirac = np.exp(-((places - points) ** 2) / (2 * b * b)).mean(axis=0)
        return ((normal - dirac) ** 2).sum() * (places[1] - places[0]) / np.sqrt(np.pi)

    distance, gradient = sample_sets.lcd_distance(points)
    assert distance == pytest.approx(integrate.quad(at_width, 0.005, 50, limit=200)[0], rel=0.01)
    numerical = approx_fprime(points[:, 0], lambda p: sample_sets.lcd_distance(p[:, None])[0], 1e-5)
    assert gradient[:, 0] == pytest.approx(numerical, abs=1e-4)


@pytest.mark.parametrize("axes", [PLANE, DIRECTION])
def test_sighting_jacobians_match_numerical_ones(axes):
    poses, landmarks, measured = se3.exp(np.random.default_rng(0).normal(size=(3, 5, 6)))
    information = np.tile(np.diag(1.0 + np.arange(size_of(axes))), (5, 1, 1))
    factor = PlaneSighting(np.arange(5), np.arange(5), measured, information, axes)
    errors, jacobians = factor.linearize(poses, landmarks)
    for slot, own in enumerate((POSE, axes)):
        for k, step in enumerate(1e-7 * np.eye(size_of(own))):
            values = [poses, landmarks]
            values[slot] = values[slot] @ displacement(step, own)
            slope = (factor.residuals(*values) - errors) / 1e-7
            assert np.allclose(slope, jacobians[slot][:, :, k], atol=1e-4)


def test_nees_is_within_bounds_and_the_loop_closes():
    runs = [filter_run("s2kf", seed) for seed in range(4)]
    low, high = stats.chi2.ppf([0.025, 0.975], 6 * len(runs)) / len(runs)
    assert low < np.mean([pose_nees(*run) for run in runs]) < high
    spread = runs[0][1][:, :3, :3].trace(axis1=1, axis2=2)
    assert spread[49] < spread[25] / 4


def long_loop(kind, seed):
    """Map a room, drive a blind loop that drifts by metres, add a plane, and see the room again."""
    random = np.random.default_rng(seed)
    kalman = SamplingFilter(POSE, PLANE, PlaneSlamConfig(plane_filter=kind).sample_set())
    room, known = se3.exp(random.normal(size=(6, 6)) * [4, 4, 4, 1, 1, 1]), np.arange(6)
    sensor, wheels = np.array([0.02, 0.005, 0.005]), np.array([0.1, 0.1, 0.05, 0.005, 0.005, 0.015])
    noises = np.tile(np.diag(sensor**2), (6, 1, 1))

    def seen():
        return room @ displacement(random.normal(0, sensor, (6, 3)), PLANE)

    kalman.augment(seen(), noises)
    motion = se3.exp(np.array([20, 0, 0, 0, 0, 1]) * np.pi / 12)
    for _ in range(24):
        kalman.predict(motion @ se3.exp(random.normal(0, wheels)), np.diag(wheels**2))
    kalman.augment(np.eye(4)[None], noises[:1])
    for count in range(1, 7):  # it comes into view plane by plane
        kalman.predict(np.eye(4), np.zeros((6, 6)))
        kalman.update(kalman.sight(known[:count], seen()[:count], noises[:count]))
    return kalman, room


@pytest.mark.parametrize("kind", FILTERS)
def test_the_pose_is_consistent_after_a_long_loop_closes(kind):
    filters = [long_loop(kind, seed)[0] for seed in range(40)]
    poses, covariances = zip(*((one.pose, one.pose_covariance) for one in filters), strict=True)
    nees = pose_nees(np.array(poses), np.array(covariances), np.eye(4))
    low, high = stats.chi2.ppf([0.025, 0.975], 6 * len(nees)) / len(nees)
    assert low < nees.mean() < high


def test_a_closure_leaves_old_patches_and_carries_new_ones_with_the_robot():
    kalman, room = long_loop("ukf", 0)
    assert np.allclose(kalman.landmarks[:-1], room, atol=0.06)
    assert np.allclose(kalman.landmarks[-1], kalman.pose, atol=1e-4)


@pytest.mark.parametrize("state", ["full", "forgetful", "anchored"])
def test_states_stay_positive_definite_and_dropped_planes_stay_mapped(state, monkeypatch):
    slam = PlaneSlam({"plane_state": state})
    monkeypatch.setattr(sample_sets, "smart", None)  # no cloud may ask for samples
    process, sizes = slam.process, []

    def checked(*arguments):
        estimate = process(*arguments)
        np.linalg.cholesky(slam.filter.covariance)
        sizes.append(len(slam.filter.landmarks))
        return estimate

    slam.process = checked
    filter_run("s2kf", 0, slam)
    assert max(sizes) >= 36 if state == "full" else max(sizes) == 15
    assert len(slam.table.mapped()) >= 36
    keeps_first = np.allclose(slam.filter.landmarks[:5], slam.table.frames[:5])
    assert keeps_first == (state != "forgetful")


def test_a_wrong_choice_is_refused_with_the_right_ones():
    with pytest.raises(InputError, match="s2kf, ukf, ckf"):
        PlaneSlam({"plane_filter": "ekf"})


def test_registration_knows_that_a_corridor_does_not_hold_its_length():
    def corridor(seed):
        walls = [sheet((-10, y, -1), 20 * X, 2.5 * Z, 6000, seed) for y in (-1.05, 1.05)]
        return np.concatenate([*walls, sheet((-10, -1, -1.05), 20 * X, 2 * Y, 6000, seed)])

    start = se3.exp(np.array([0.0, 0.2, -0.1, 0.02, 0.01, 0.02]))
    match = register(Surface(voxels.thin(corridor(0), 0.2)), Source(corridor(1), 0.2), start, 1.0)
    assert abs(se3.log(match.pose)[1:]).max() < 0.01
    assert match.information[0, 0] < 1e-3 * match.information[1, 1]


def test_the_grid_takes_a_ramp_for_ground_and_a_table_for_an_obstacle():
    ramp, table = sheet((2, -1, 0), 4 * X + 0.7 * Z, 2 * Y), sheet((-4, -1, 0.75), 2 * X, 2 * Y)
    tilt = se3.exp(np.array([0, 0, 0, 0.2, 0.1, 0]))
    cloud = replace(sweep_of(ramp), points=se3.apply(se3.inverse(tilt), np.vstack([ramp, table])))
    sweep = floor_slice(cloud, tilt, ScanConfig())
    assert np.mean(sweep.points[:, 0] < 0) > 0.85
    assert sweep.ends[sweep.hit_count :, 0].max() > 5.5
