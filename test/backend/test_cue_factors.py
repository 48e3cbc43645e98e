"""Directions and planes each take back the drift of a made-up track."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from lidar_views import keyframes_along, poses_along
from made_sweeps import cloud_at, hall_points, level

from slam_nodes.backend.assembly import backend_2d, backend_3d
from slam_nodes.backend.cues.cue import Cue
from slam_nodes.backend.cues.directions import DirectionCue
from slam_nodes.backend.cues.planes import PlaneCue
from slam_nodes.features.planes import PlaneConfig, extract_planes
from slam_nodes.frontend.dlmark_detector import DetectorConfig, DlmarkDetector
from slam_nodes.frontend.plane_extractor import PlaneDirectionConfig, plane_directions
from slam_nodes.geometry import se2, se3
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.simulation.buildings import corridor


def along_a_corridor(**settings):
    """The track bends by 0.002 rad at each of 70 keyframes. The path is straight."""
    truth = poses_along((1, 0), (29, 0))
    tracked = [truth[0]]
    for _ in truth[1:]:
        tracked.append(se2.compose(tracked[-1], np.array([0.4, 0, 0.002])))
    backend = backend_2d({"do_loop_closing": False, **settings})
    detector = DlmarkDetector(DetectorConfig())
    for keyframe in keyframes_along(corridor(30).walls, truth, tracked, max_range=5.0):
        backend.process(keyframe, {DirectionCue.name: detector.process(keyframe.sweep)})
    return backend


def test_directions_hold_the_heading_while_the_robot_drives():
    assert along_a_corridor(use_directions=False).pose[2] == pytest.approx(0.138)
    assert abs(along_a_corridor().pose[2]) < 0.09


def test_directions_turn_with_the_maps_frame():
    backend = along_a_corridor()
    before = backend.cue(DirectionCue).landmarks[0]
    backend.graph.move(np.array([5.0, 2.0, 0.5]))
    assert se2.wrap(backend.cue(DirectionCue).landmarks[0] - before) == pytest.approx(0.5)


def through_a_hall(slip, cue):
    """The last pose's error, as a twist (6,), if each of 30 steps is off by the twist `slip`."""
    backend = backend_3d({"do_loop_closing": False})
    step = level(0.25)
    truth = tracked = level(-3.0)
    for index in range(31):
        if index:
            truth = truth @ step
            tracked = tracked @ step @ se3.exp(np.array(slip, float))
        sweep = cloud_at(truth, hall_points(count=2000))
        planes = extract_planes(sweep, PlaneConfig())
        directions = plane_directions(planes, PlaneDirectionConfig())
        seen = {PlaneCue.name: planes, DirectionCue.name: directions}
        covariance = np.diag(np.repeat([0.02, 0.01], 3) ** 2)
        backend.process(Keyframe(index, sweep, tracked, covariance), {cue: seen[cue]})
    backend.refine()
    return se3.log(se3.between(truth, backend.pose))


def test_directions_hold_the_pitch_and_only_planes_the_height():
    pitching = (0, 0, 0, 0, 0.0015, 0)
    assert abs(through_a_hall(pitching, DirectionCue.name)[4]) < 0.6 * 30 * 0.0015
    rising = (0, 0, 0.003, 0, 0, 0)
    assert through_a_hall(rising, DirectionCue.name)[2] == pytest.approx(30 * 0.003, abs=0.01)
    assert abs(through_a_hall(rising, PlaneCue.name)[2]) < 0.3 * 30 * 0.003


def test_a_plane_slides_along_itself_with_its_first_node():
    backend = backend_3d({})
    sweep = cloud_at(level(), hall_points(count=2000))
    planes = extract_planes(sweep, PlaneConfig())
    backend.process(Keyframe(0, sweep, level(), np.eye(6)), {PlaneCue.name: planes})
    cue = backend.cue(PlaneCue)
    before = cue.table.frames.copy()
    backend.graph.poses[0] = level(1.0)
    cue.after_solve()
    along_x = 1 - before[:, 0, 2] ** 2
    assert along_x.max() > 0.99
    assert (cue.table.frames - before)[:, 0, 3] == pytest.approx(along_x, abs=0.01)


def test_a_large_graph_is_solved_rarely_unless_a_cue_is_strained():
    class Strained(Cue):
        name = "strained"
        is_strained = True

    def solves(*cues):
        backend = backend_2d({"do_loop_closing": False})
        for cue in cues:
            backend.add_cue(partial(cue, is_observing=False))
        (blind,) = keyframes_along(corridor().walls, np.array([(9.0, 0, 0)]), max_range=0.1)
        for index in range(600):
            backend.process(replace(blind, index=index, pose=np.array([0.4 * index, 0, 0])), {})
        return backend.counts["solves"]

    assert solves() < 22
    assert solves(Strained) == 600 / 20
