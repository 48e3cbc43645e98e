from dataclasses import replace

import numpy as np
import pytest
from helpers import error_of, run_pipeline
from scipy.stats import chi2

from slam_nodes.evaluation.metrics import relation_errors
from slam_nodes.geometry import se2
from slam_nodes.geometry.rigid import IDENTITY
from slam_nodes.graph.pose_graph import PLANAR, Constraint, PoseGraph
from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.io.tum import read_relations, read_trajectory
from slam_nodes.mapping.grid_mapper import GridConfig, GridMapper
from slam_nodes.maps.surfels import merge, surfels_of
from slam_nodes.matching.refine import refine
from slam_nodes.matching.search import search
from slam_nodes.pipelines.slam2d import Slam2d
from slam_nodes.sensors.readings import Scan
from slam_nodes.sensors.sweep import project
from slam_nodes.simulation import buildings
from slam_nodes.simulation.robot import Drive, Lidar, Simulation, cast_rays

QUICK = Lidar(rate=5, beams=240)


def view(building, pose, max_range=12.0, seed=0):
    rays = np.tile(pose, (360, 1)).astype(float)
    rays[:, 2] += np.radians(np.arange(360))
    ranges = cast_rays(rays, building.walls, max_range)
    ranges += np.random.default_rng(seed).normal(0, 0.01, 360)
    return project(Scan(0.0, "", 0.0, np.radians(1), 0.0, 0.0, max_range, ranges), IDENTITY, 30.0)


def map_of(building, pose, **options):
    return merge([surfels_of(view(building, pose, **options))], np.array([pose], float))


def fed(simulation, **settings):
    pipeline = Slam2d(settings)
    for _, reading in simulation:
        pipeline.process(reading)
    return pipeline


@pytest.mark.parametrize("seed", range(5))
def test_search_then_refinement_finds_a_far_off_pose(seed):
    building, random = buildings.office(), np.random.default_rng(seed)
    truth = np.array([8.2, 2.3, random.uniform(-3, 3)])
    target, surfels = map_of(building, (8, 2, 0)), surfels_of(view(building, truth, seed=1))
    found = search(target.surfels, surfels, truth + random.uniform(-0.7, 0.7, 3), 2.0, 0.8, 0.5)
    assert not found.ambiguous
    match = refine(target, surfels, found.pose, found.pose, np.eye(3))
    assert np.allclose(se2.between(truth, match.pose), 0, atol=0.01)


def test_a_smooth_corridor_is_ambiguous_and_unobservable_along_its_axis():
    building, guess = buildings.corridor(), np.array([30.3, 0.05, 0.02])
    target = map_of(building, (30, 0, 0), max_range=8.0)
    surfels = surfels_of(view(building, (30, 0, 0), max_range=4.0, seed=1))
    assert search(target.surfels, surfels, guess, 2.0, 0.2, 0.5).ambiguous
    match = refine(target, surfels, guess, guess, 100 * np.eye(3))
    assert match.pose == pytest.approx([30.3, 0, 0], abs=0.01)
    assert match.information[0, 0] < 1e-3 * match.information[1, 1]


def test_match_covariances_are_not_overconfident():
    simulation = Simulation(buildings.office(), QUICK)
    keyframes = []
    pipeline = Slam2d({})
    pipeline._add_keyframe = keyframes.append
    for _, reading in simulation:
        pipeline.process(reading)
    truth = simulation.pose_at(
        np.array([k.sweep.stamp for k in keyframes]) - keyframes[0].sweep.stamp
    )
    poses = np.array([k.pose for k in keyframes])
    errors = se2.between(se2.between(truth[:-1], truth[1:]), se2.between(poses[:-1], poses[1:]))
    squared = [
        e @ np.linalg.solve(k.covariance, e) for e, k in zip(errors, keyframes[1:], strict=True)
    ]
    assert 0.1 < np.mean(squared) < 3
    assert np.mean(np.array(squared) > chi2.ppf(0.99, 3)) < 0.02


def test_a_smooth_corridor_keeps_its_length():
    simulation = Simulation(buildings.corridor(60), replace(QUICK, max_range=4.0))

    def length(path):  # by odometry's own steps, whatever its heading does
        return np.hypot(*np.diff(path.poses[::10, :2], axis=0).T).sum()

    ours = run_pipeline("slam2d", simulation).trajectory
    true_length, by_wheels = length(simulation.truth), length(simulation.odometry)
    assert abs(length(ours) - true_length) <= abs(by_wheels - true_length) + 0.02
    assert abs(ours.poses[:, 1]).max() < 0.2


@pytest.mark.parametrize("max_range", [4.0, 12.0])
def test_identical_aisles_give_no_false_closure(max_range):
    simulation = Simulation(buildings.aisles(), replace(QUICK, max_range=max_range))
    pipeline = fed(simulation)
    result = pipeline.finish()
    edges = result.graph.edges
    stamps = np.array([sweep.stamp for sweep in result.graph.sweeps])
    truth = simulation.pose_at(stamps - stamps[0])[edges.ends[edges.is_loop]]
    errors = se2.between(edges.measured[edges.is_loop], se2.between(truth[:, 0], truth[:, 1]))
    assert len(errors) > 5
    assert np.hypot(errors[:, 0], errors[:, 1]).max() < 0.3
    assert error_of(result.trajectory, simulation.truth) < 0.1


@pytest.mark.parametrize("use_directions", [True, False])
def test_a_large_ring_closes(use_directions):
    drive = Drive(speed=1.5, scale_error=0.03, heading_bias=0.001)
    simulation = Simulation(buildings.ring(130, 50), replace(QUICK, max_range=5.0), drive)
    drift = se2.between(simulation.truth.planar()[-1], simulation.odometry.planar()[-1])
    assert np.hypot(*drift[:2]) > 10
    result = run_pipeline("slam2d", simulation, use_directions=use_directions)
    ours, truth = result.trajectory.planar(), simulation.truth.planar()
    passed = np.argmin(np.hypot(*(truth[:200] - truth[-1])[:, :2].T))
    gap = se2.between(se2.between(truth[passed], truth[-1]), se2.between(ours[passed], ours[-1]))
    assert np.hypot(*gap[:2]) < 0.05


def test_false_loop_edges_are_undone():
    simulation, random = Simulation(buildings.office(), QUICK), np.random.default_rng(0)
    pipeline = fed(simulation)
    graph = pipeline._backend.graph
    count = max(
        len(graph.edges().ends) // 10, 1
    )  # a tenth of all edges, far over that of the loops
    for first, second in random.choice(len(graph.poses), (count, 2), replace=False):
        lie = Constraint(first, second, random.uniform(-1, 1, 3), np.diag([1e3, 1e3, 1e4]))
        pipeline._backend.constrain(lie)
    result = pipeline.finish()
    assert result.counts["loop_closures_undone"] == count
    assert error_of(result.trajectory, simulation.truth) < 0.03


def straight_graph(count):
    graph = PoseGraph(PLANAR)
    for _ in range(count):
        graph.extend(np.array([1.0, 0.0, 0.02]), np.diag([400.0, 900.0, 1e4]))
    return graph


def test_later_evidence_overturns_a_closure():
    graph = straight_graph(100)
    truth = graph.poses.copy()

    def close(first, second, error):
        measured = se2.compose(se2.between(truth[first], truth[second]), np.array([error, 0, 0]))
        graph.constrain(Constraint(first, second, measured, 1e3 * np.eye(3)))

    close(0, 90, 2.0)
    graph.optimize()
    assert graph.loops.tolist() == [[0, 90]]
    for k in range(1, 4):
        close(k, 90 + k, 0.0)
    graph.optimize()
    assert [0, 90] not in graph.loops.tolist()
    assert np.allclose(graph.poses, truth, atol=0.05)


def test_path_uncertainty_equals_the_marginal_on_a_chain():
    graph = straight_graph(30)
    gtsam, edges = pytest.importorskip("gtsam"), graph.edges()
    chain, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    for index, pose in enumerate(graph.poses):
        values.insert(index, gtsam.Pose2(*pose))
    chain.addPriorPose2(3, values.atPose2(3), gtsam.noiseModel.Isotropic.Sigma(3, 1e-6))
    for ends, step, information in zip(edges.ends, edges.measured, edges.information, strict=True):
        noise = gtsam.noiseModel.Gaussian.Information(information)
        chain.add(gtsam.BetweenFactorPose2(*ends, gtsam.Pose2(*step), noise))
    exact = gtsam.Marginals(chain, values).marginalCovariance(29)
    carry = se2.adjoint(se2.inverse(graph.poses[29]))
    assert np.allclose(carry @ graph.spreads(29)[3] @ carry.T, exact, rtol=0.01, atol=1e-4)


def test_redrawing_in_place_equals_drawing_anew():
    building = buildings.office()
    poses = np.array([(x, 5.6, 0.1 * x) for x in range(2, 12)], float)
    mappers = GridMapper(GridConfig()), GridMapper(GridConfig())
    for mapper in mappers:
        for index, pose in enumerate(poses):
            mapper.add_sweep(index, view(building, pose))
    mappers[0].process(poses + np.outer(np.arange(10) > 7, [-9.0, 0.2, 0.3]))
    redrawn, fresh = (mapper.process(poses) for mapper in mappers)
    assert mappers[0].redrawn == 2
    assert redrawn.origin == fresh.origin
    assert np.array_equal(redrawn.cells, fresh.cells)


def test_the_graph_stops_growing_in_known_rooms():
    lap = [(1.5, 5.6), (8, 5.6), (8, 2), (8, 5.6)]
    sizes = []
    for laps in (4, 10):
        building = buildings.Building(buildings.office().walls, np.array(lap * laps))
        simulation = Simulation(building, QUICK, Drive(speed=1.2))
        result = run_pipeline("slam2d", simulation)
        assert error_of(result.trajectory, simulation.truth) < 0.03
        sizes.append(result.counts["graph_nodes"])
    assert sizes[1] < 1.3 * sizes[0]


@pytest.mark.parametrize(
    ("log", "settings", "metres", "degrees"),
    [
        ("aces", {}, 0.0375, 0.373),
        ("fr079", {}, 0.0452, 0.538),
        ("intel", {}, 0.0229, 0.453),
        ("killian", {}, 0.0395, 0.352),
        ("fr079", {"repair_odometry": False}, 0.08, 1),
        ("intel", {"use_odometry": False}, 0.05, 1),
    ],
)
def test_real_logs(data, log, settings, metres, degrees):
    recording = open_recording(data / "laser" / f"{log}.clf.gz", RecordingConfig.pick(settings))
    result = run_pipeline("slam2d", recording, **settings)
    errors = relation_errors(result.trajectory, read_relations(data / "laser" / f"{log}.relations"))
    assert errors.coverage > 0.99
    assert errors.metres.mean() <= metres
    assert errors.degrees.mean() <= degrees


def test_stage_bag(data):
    result = run_pipeline("slam2d", open_recording(data / "bags/stage.bag", RecordingConfig()))
    assert error_of(result.trajectory, read_trajectory(data / "bags/stage.truth.tum")) <= 0.05
