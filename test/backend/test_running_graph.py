"""The back end on a running robot, in a square room that looks the same four ways round."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from slam_nodes.backend.cues.camera import CameraCue
from slam_nodes.backend.running import MAX_EARLY, MISSED, LateSighting, Received, RunningGraph
from slam_nodes.features.image_features import Features
from slam_nodes.graph.pose_graph import Constraint
from slam_nodes.localization.plan_localizer import PlanPose
from slam_nodes.nodes.runtime import samples

QUARTER_TURN = np.array([0.0, 0.0, math.pi / 2])


@pytest.fixture
def dropped():
    return Counter()


@pytest.fixture
def running(dropped):
    return RunningGraph({}, 2, None, dropped)


def feed(running, *indices, run=1):
    for index in indices:
        running.process(Received(run, replace(samples.keyframes()[0], index=index), {}))


def sighting(run, index):
    random = np.random.default_rng(index)
    features = Features(
        random.uniform(0, 100, (30, 2)),
        random.integers(256, size=(30, 32), dtype=np.uint8),
        random.normal(size=(30, 3)),
        np.tile(np.eye(3), (30, 1, 1)),
    )
    return LateSighting(run, index, CameraCue.name, features)


def place(pose):
    return PlanPose(0, np.array(pose), np.eye(3) / 100, is_sure=True)


def test_a_repeated_keyframe_is_passed_over_and_a_gap_is_counted(running, dropped):
    feed(running, 0, 1, 1, 0, 4)
    assert len(running.backend.graph) == 3
    assert dropped == {MISSED: 2}


def test_a_new_run_counts_anew_and_its_early_sightings_wait_for_it(running, dropped):
    feed(running, 0, 1, 2)
    running.observe(sighting(run=2, index=0))
    store = running.backend.cue(CameraCue).store
    assert not store.keyframes
    feed(running, 0, 1, run=2)
    assert running.backend.graph.drives.tolist() == [0, 0, 0, 1, 1]
    assert list(store.keyframes) == [3]
    assert not dropped


def test_sightings_of_a_run_that_never_comes_are_bounded(running, dropped):
    stray = sighting(run=9, index=0)
    for _ in range(MAX_EARLY + 2):
        running.observe(stray)
    assert dropped == {"sightings whose keyframes never arrived": 2}


def test_a_constraint_to_an_earlier_keyframe_lands_after_the_robot_is_placed_anew(running):
    feed(running, 0, 1, 2)
    running.start_at(np.zeros(3))
    feed(running, 3)
    running.constrain(Constraint(0, 3, np.zeros(3), np.eye(3)))
    assert [0, 4] in running.backend.graph.loops.tolist()


def test_a_loaded_graph_places_a_standing_robot_by_the_start_pose(running):
    feed(running, 0, 1)
    saved = running.backend.saved()
    running.replace(running.opened(saved, "localization", ()))
    assert running.backend.pose is None
    start = tuple(QUARTER_TURN)
    running.replace(running.opened(saved, "localization", start))
    assert running.backend.pose == pytest.approx(QUARTER_TURN, abs=0.02)
    assert len(running.backend.graph) == 2


def test_a_pose_from_the_user_places_the_keyframes_that_have_waited(running, dropped):
    feed(running, 0)
    resumed = RunningGraph({}, 2, running.backend.saved(), dropped)
    feed(resumed, 0, 1, 2)
    assert resumed.backend.pose is None
    resumed.start_at(np.zeros(3))
    assert resumed.backend.graph.drives.tolist() == [0, 1, 1, 1]
    assert not resumed.backend.dropped


def test_a_new_place_moves_a_new_map_but_only_the_robot_in_a_saved_one(running, dropped):
    running.use_plan(samples.plan())
    feed(running, 0)
    running.locate(place([0.0, 0.0, 0.0]))
    running.use_plan(samples.plan())
    running.locate(place(QUARTER_TURN))
    assert running.backend.graph.poses[0] == pytest.approx(QUARTER_TURN)

    resumed = RunningGraph({"mode": "localization"}, 2, running.backend.saved(), dropped)
    resumed.use_plan(samples.plan())
    feed(resumed, 0)
    for pose in (-QUARTER_TURN, np.zeros(3)):
        resumed.locate(place(pose))
        assert resumed.backend.pose == pytest.approx(pose, abs=0.02)
        assert resumed.backend.graph.poses[0] == pytest.approx(QUARTER_TURN)
        resumed.use_plan(samples.plan())


def test_an_empty_or_frozen_graph_has_nothing_to_save(running, dropped):
    running.use_plan(samples.plan())
    assert not running.has_unsaved_work
    feed(running, 0)
    assert running.has_unsaved_work
    values = {"mode": "localization", "map_start_pose": (0, 0, 0)}
    frozen = RunningGraph(values, 2, running.backend.saved(), dropped)
    feed(frozen, 0, 1)
    frozen.refine()
    assert not frozen.has_unsaved_work


@pytest.mark.parametrize(
    "change",
    [
        lambda running: feed(running, 2),
        lambda running: running.observe(sighting(1, 1)),
        lambda running: running.constrain(Constraint(0, 1, np.zeros(3), np.eye(3))),
        lambda running: running.refine(),
    ],
    ids=["keyframe", "sighting", "constraint", "refinement"],
)
def test_each_change_is_work_to_save(running, change):
    feed(running, 0, 1)
    running.backend.optimize()
    running.note_saved()
    assert not running.has_unsaved_work
    change(running)
    assert running.has_unsaved_work
