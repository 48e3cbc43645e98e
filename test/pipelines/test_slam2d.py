"""slam2d, against simulated truth and real recordings."""

from dataclasses import replace

import numpy as np
import pytest
from graph_runs import QUICK, fed
from helpers import error_of, run_pipeline
from scipy.stats import chi2

from slam_nodes.evaluation.metrics import relation_errors
from slam_nodes.geometry import se2
from slam_nodes.graph.pose_graph import Constraint
from slam_nodes.io.recordings.recording import RecordingConfig, open_recording
from slam_nodes.io.tum import read_relations, read_trajectory
from slam_nodes.pipelines.slam2d import Slam2d
from slam_nodes.simulation import buildings
from slam_nodes.simulation.robot import Drive, Lidar, Simulation


@pytest.mark.slow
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
@pytest.mark.slow
def test_identical_aisles_give_no_false_closure(max_range):
    simulation = Simulation(buildings.aisles(), replace(QUICK, max_range=max_range))
    pipeline = fed(Slam2d({}), simulation)
    result = pipeline.finish()
    edges = result.graph.edges
    stamps = np.array([sweep.stamp for sweep in result.graph.sweeps])
    truth = simulation.pose_at(stamps - stamps[0])[edges.ends[edges.is_loop]]
    errors = se2.between(edges.measured[edges.is_loop], se2.between(truth[:, 0], truth[:, 1]))
    assert len(errors) > 5
    assert np.hypot(errors[:, 0], errors[:, 1]).max() < 0.3
    assert error_of(result.trajectory, simulation.truth) < 0.1


@pytest.mark.parametrize("use_directions", [True, False])
@pytest.mark.slow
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


@pytest.mark.slow
def test_false_loop_edges_are_undone():
    simulation, random = Simulation(buildings.office(), QUICK), np.random.default_rng(0)
    pipeline = fed(Slam2d({}), simulation)
    graph = pipeline.backend.graph
    count = len(graph.edges().ends) // 10  # far more than the true loop closures
    for first, second in random.choice(len(graph.poses), (count, 2), replace=False):
        lie = Constraint(first, second, random.uniform(-1, 1, 3), np.diag([1e3, 1e3, 1e4]))
        pipeline.backend.constrain(lie)
    result = pipeline.finish()
    assert result.counts["loop_closures_undone"] == count
    assert error_of(result.trajectory, simulation.truth) < 0.03


@pytest.mark.slow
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
@pytest.mark.slow
def test_real_logs(data, log, settings, metres, degrees):
    recording = open_recording(data / "laser" / f"{log}.clf.gz", RecordingConfig.pick(settings))
    result = run_pipeline("slam2d", recording, **settings)
    errors = relation_errors(result.trajectory, read_relations(data / "laser" / f"{log}.relations"))
    assert errors.coverage > 0.99
    assert errors.metres.mean() <= metres
    assert errors.degrees.mean() <= degrees


@pytest.mark.slow
def test_stage_bag(data):
    result = run_pipeline("slam2d", open_recording(data / "bags/stage.bag", RecordingConfig()))
    assert error_of(result.trajectory, read_trajectory(data / "bags/stage.truth.tum")) <= 0.05


@pytest.mark.parametrize(("beams", "reach"), [(360, 12.0), (720, 20.0), (240, 10.0)])
def test_sparse_returns_far_down_a_corridor_do_not_hold_the_robot(beams, reach):
    lidar = Lidar(rate=5, beams=beams, max_range=reach)
    simulation = Simulation(buildings.corridor(2 * reach + 12), lidar, Drive(speed=1.2))
    assert error_of(run_pipeline("slam2d", simulation).trajectory, simulation.truth) < 0.15
