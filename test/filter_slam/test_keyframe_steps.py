"""A keyframe's covariance is that of the step from the keyframe before, in its own frame."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import run_pipeline
from slow_room import ROOM, changed

from slam_nodes.evaluation.spatial_metrics import pose_nees
from slam_nodes.features.directions import Directions
from slam_nodes.filter_slam.dl_slam_2d import DlSlam, DlSlamConfig
from slam_nodes.filter_slam.dl_slam_3d import SpatialDlSlam
from slam_nodes.filter_slam.plane_slam import PlaneSlam
from slam_nodes.frontend.cloud_motion import Step
from slam_nodes.geometry import se2, se3
from slam_nodes.sensors.cloud_input import CloudSweep
from slam_nodes.sensors.keyframes import KeyframeConfig
from slam_nodes.sensors.sweep import Sweep
from slam_nodes.simulation.plane_world import filter_run
from slam_nodes.simulation.streets import RadarDrive


def steps(keyframes, truth, space):
    """The steps as the keyframes give them, their covariances, and the true steps."""
    poses = np.array([keyframe.pose for keyframe in keyframes])
    covariances = np.array([keyframe.covariance for keyframe in keyframes[1:]])
    return space.between(poses[:-1], poses[1:]), covariances, space.between(truth[:-1], truth[1:])


def test_line_slam_steps_are_as_uncertain_as_they_say():
    drive = RadarDrive()
    estimates = run_pipeline("line_slam", drive, resolution=2.0).estimates
    rows = [row for row, estimate in enumerate(estimates) if estimate.keyframe]
    keyframes = [estimates[row].keyframe for row in rows]
    ours, covariances, truth = steps(keyframes, drive.truth.planar()[rows], se2)
    errors = se2.between(ours, truth)
    nees = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(covariances), errors)
    assert 1.0 < nees.mean() < 4.5


def test_line_slam_steps_do_not_grow_with_the_poses_uncertainty():
    blind = changed(lambda scan: [replace(scan, ranges=np.full(360, np.inf))], ROOM)
    estimates = [one for one in run_pipeline("line_slam", blind).estimates if one.keyframe]
    of_poses = np.array([one.covariance.trace() for one in estimates])
    of_steps = np.array([one.keyframe.covariance.trace() for one in estimates])
    assert of_poses[-2] > 10 * of_poses[3]
    assert of_steps[-8:].min() < 1.5 * of_steps[2:7].min()  # the least are the straight steps


@pytest.mark.parametrize("sees_walls", [False, True])
def test_dl_slam_2d_turns_are_as_uncertain_as_they_say(sees_walls):
    random = np.random.default_rng(0)
    slam = DlSlam(DlSlamConfig(turn_noise_per_scan_deg=0.5), KeyframeConfig())
    motion = np.array([0.15, 0.0, 0.02])
    pose = odometry = np.zeros(3)
    keyframes = []
    truth = []
    for index in range(900):
        sweep = Sweep(float(index), np.empty((0, 2)), np.empty((0, 2)), 0, odometry)
        angles = random.normal(-pose[2], 0.02, 1)
        seen = Directions.from_angles(0.0, angles, np.array([0.02**2]), np.array([1e3]))
        if keyframe := slam.process(sweep, seen if sees_walls else None).keyframe:
            keyframes.append(keyframe)
            truth.append(pose)
        pose = se2.compose(pose, motion)
        odometry = se2.compose(odometry, random.normal(motion, [0.019, 0.019, np.radians(0.5)]))
    ours, covariances, true_steps = steps(keyframes, np.array(truth), se2)
    squares = se2.between(ours, true_steps) ** 2 / covariances.diagonal(axis1=1, axis2=2)
    assert squares[:, 2].mean() == pytest.approx(1, abs=0.2)
    assert 0.6 < squares[:, :2].mean() < 1.2  # these wheels do not slip in turns, as real ones do
    assert covariances[-50:].mean() < 1.5 * covariances[10:60].mean()


def test_dl_slam_3d_steps_are_as_uncertain_as_they_say():
    random = np.random.default_rng(0)
    slam = SpatialDlSlam(DlSlamConfig(turn_noise_per_scan_deg=2.0), KeyframeConfig())
    sweep = CloudSweep(0.0, np.empty((0, 3)), np.zeros(3))
    motion = se3.exp(np.array([0.25, 0, 0, 0, 0, 0.05]))
    slips = np.repeat([0.025, np.radians(2.0)], 3)
    pose = np.eye(4)
    step = Step(sweep, pose, np.zeros((6, 6)))
    keyframes = []
    truth = []
    for _ in range(160):
        normals = pose[:3, :3] + random.normal(0, np.radians(0.3), (3, 3))
        seen = Directions(0.0, normals, np.zeros((3, 3, 3)), np.full(3, 10.0))
        if keyframe := slam.process(step, seen).keyframe:
            keyframes.append(keyframe)
            truth.append(pose)
        pose = pose @ motion
        step = Step(sweep, motion @ se3.exp(random.normal(0, slips)), None)
    assert pose_nees(*steps(keyframes, np.array(truth), se3)).mean() == pytest.approx(6, abs=1.2)


def test_plane_slam_steps_are_as_uncertain_as_they_say_also_when_a_loop_closes():
    class Recording(PlaneSlam):
        def process(self, step, planes):
            estimate = super().process(step, planes)
            keyframes.append(estimate.keyframe)
            return estimate

    nees = []
    for seed in range(2):
        keyframes = []
        truth = filter_run("ukf", seed, Recording({"plane_filter": "ukf"}))[2]
        nees.append(pose_nees(*steps(keyframes[1:], truth, se3)))
    assert np.mean(nees) == pytest.approx(6, abs=1.0)
    assert np.max(nees) < 25
