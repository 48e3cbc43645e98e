"""Each mechanism of the plan's cue, on made-up keyframes and localiser's poses."""

from dataclasses import replace

import numpy as np
import pytest
from lidar_views import keyframes_along, poses_along

from slam_nodes.backend.assembly import backend_2d
from slam_nodes.backend.cues import plan_search
from slam_nodes.backend.cues.plan import PlanCue
from slam_nodes.geometry import se2
from slam_nodes.localization.plan_localizer import PlanPose
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.simulation.buildings import box

ROOM = box(0, 0, 12, 5)
ACROSS = poses_along((1.5, 2), (10.7, 2))
CORRIDOR = box(-20, 1, 30, 3)


def plan_of(*rooms):
    following = np.roll(np.arange(4 * len(rooms)).reshape(-1, 4), -1, axis=1).ravel()
    return FloorPlan(np.concatenate(rooms)[:, 0], following)


def driven(walls, plan, truth, tracked=None, *, located=None, loose=0.01, **settings):
    """The localiser gives `located`, or else the truth. A step is `loose` [m] uncertain."""
    backend = backend_2d({"do_loop_closing": False, **settings}, plan=plan)
    drive(backend, walls, truth, tracked, located, loose)
    return backend, backend.cue(PlanCue)


def drive(backend, walls, truth, tracked=None, located=None, loose=0.01):
    located = truth if located is None else located
    covariance = np.diag(np.square([loose, loose, 0.003]))
    for keyframe, pose in zip(
        keyframes_along(walls, truth, tracked, max_range=6.0), located, strict=True
    ):
        place = PlanPose(keyframe.index, pose, np.diag([0.01, 0.01, 1e-4]), is_sure=True)
        backend.process(replace(keyframe, covariance=covariance), {PlanCue.name: place})


def stretched(poses, factor):
    return poses[0] + (poses - poses[0]) * factor


def size_of(plan):
    return np.ptp(plan.nodes, axis=0)


def test_walls_correct_the_width_of_a_corridor_whose_corners_are_out_of_sight():
    _, cue = driven(CORRIDOR, plan_of(box(-20, 0.9, 30, 3.1)), ACROSS)
    assert cue.counts["corner_links"] == 0
    assert size_of(cue.corrected)[1] == pytest.approx(2, abs=0.05)


def test_corners_alone_correct_the_size_of_a_room():
    backend, cue = driven(ROOM, plan_of(box(-0.1, 0, 12.2, 5)), ACROSS, optimize_online=False)
    saved = backend.saved()
    arrays = {
        name: array[:0] if name.startswith(("wall", "fix")) else array
        for name, array in saved.cues["plan"].items()
    }
    assert size_of(cue.corrected)[0] == pytest.approx(12.3)
    backend = backend_2d({}, replace(saved, cues={"plan": arrays}))
    backend.graph.optimize()
    assert size_of(backend.cue(PlanCue).corrected)[0] == pytest.approx(12, abs=0.08)


def test_between_smooth_walls_the_localiser_says_how_far_along_the_robot_is():
    tracked = stretched(ACROSS, 1.1)
    backend, _ = driven(
        CORRIDOR, plan_of(CORRIDOR), ACROSS, tracked, loose=0.2, optimize_online=False
    )
    assert np.ptp(backend.graph.poses[:, 0]) == pytest.approx(np.ptp(ACROSS[:, 0]), abs=0.4)


def with_a_slip(poses, at, slip):
    return poses + np.outer(np.arange(len(poses)) >= at, slip)


def test_registration_to_the_submap_before_takes_back_a_slip():
    """The localiser is never sure, so the plan takes no part."""
    backend = backend_2d({}, plan=plan_of(ROOM))
    tracked = with_a_slip(ACROSS, 10, (0, 0.15, 0))
    for keyframe in keyframes_along(ROOM, ACROSS, tracked):
        backend.process(replace(keyframe, covariance=np.diag([0.01, 0.01, 1e-5])), {})
    backend.refine()
    assert backend.pose == pytest.approx(ACROSS[-1], abs=0.08)


def test_submaps_close_loops_with_earlier_visits():
    truth = np.concatenate([ACROSS, poses_along((10.7, 3), (1.5, 3)), ACROSS])
    backend, cue = driven(ROOM, plan_of(ROOM), truth, do_loop_closing=True)
    ends = backend.graph.loop_closures
    # A closure of two scans ties a node to its nearest, so only submaps' anchors tie from afar.
    is_far = np.hypot(*(truth[ends[:, 0]] - truth[ends[:, 1]])[:, :2].T) > 1.5
    assert is_far.sum() > 3
    assert np.isin(ends[is_far], cue.submaps.anchors).all()


def test_earlier_submaps_are_linked_anew_while_the_robot_drives():
    """The localiser is at first a metre off, where the first submap finds no wall to link to."""
    truth = ACROSS
    located = truth.copy()
    located[1:8, 1] += 1.0
    _, cue = driven(CORRIDOR, plan_of(CORRIDOR), truth, located=located)
    assert len(cue.laid.links[0].walls) >= 2


def test_refining_starts_from_the_localisers_poses_where_the_graphs_are_far_off():
    backend, _ = driven(ROOM, plan_of(ROOM), ACROSS)
    saved = backend.saved()
    half_turned = se2.compose(np.array([12, 5, np.pi]), saved.poses)
    links_at = ("wall", "corner")
    arrays = {k: v[:0] if k.startswith(links_at) else v for k, v in saved.cues["plan"].items()}
    backend = backend_2d({}, replace(saved, poses=half_turned, cues={"plan": arrays}))
    backend.refine()
    assert backend.graph.poses == pytest.approx(ACROSS, abs=0.3)


def test_refining_takes_back_a_slip_along_a_corridor(monkeypatch):
    """The track slips along a corridor, and the localiser with it. Only the far end can tell."""
    monkeypatch.setattr(plan_search, "_shift_walls", lambda *_: None)  # or the wall would come
    walls = box(-30, 1, 12, 3)
    truth = poses_along((-12, 2), (10, 2))
    slipped = with_a_slip(truth, 20, (-0.9, 0, 0))
    backend, cue = driven(
        walls,
        plan_of(walls),
        truth,
        slipped,
        located=slipped,
        loose=0.3,
        plan_stretch=0.001,
        optimize_online=False,
    )
    cue.laid.fixes = {0: cue.laid.fixes[0]}  # the later ones have slipped
    backend.refine()
    assert cue.corrected.nodes[:, 0].max() - backend.pose[0] == pytest.approx(2.4, abs=0.1)


def test_refining_shifts_a_wall_that_is_drawn_beyond_the_reach_of_links():
    backend, cue = driven(ROOM, plan_of(box(0, 0, 12, 6)), ACROSS)
    assert size_of(cue.corrected)[1] > 5.7
    backend.refine()
    assert size_of(cue.corrected) == pytest.approx([12, 5], abs=0.05)


def test_after_the_final_pass_the_plan_follows_the_map():
    backend, cue = driven(ROOM, plan_of(ROOM), ACROSS)
    backend.refine()
    before = cue.corrected.nodes
    backend.graph.poses[:, 1] += 0.05
    backend.settle()
    assert (cue.corrected.nodes - before)[:, 1] == pytest.approx(0.05, abs=0.02)


def test_the_localiser_tells_a_lost_robot_which_way_round_it_is():
    """The room looks the same after a half turn."""
    saved = driven(ROOM, plan_of(ROOM), ACROSS)[0].saved()
    backend = backend_2d({}, saved)
    drive(backend, ROOM, ACROSS[5:9], se2.between(ACROSS[5], ACROSS[5:9]))
    assert backend.pose == pytest.approx(ACROSS[8], abs=0.05)
