"""Loop closure by what hangs on the walls, on made-up features."""

import numpy as np
from made_features import descriptors, seen

from slam_nodes.backend.cues.camera import CameraCue
from slam_nodes.backend.keyframe_graph import KeyframeGraph
from slam_nodes.backend.loops.judge import LoopJudge
from slam_nodes.geometry import se2
from slam_nodes.graph.spaces import PLANAR


def closures_on_second_pass(wall_words, second_words, drift, lost=1.0, count=20):
    """Twice along a 12 m wall with 50 features a metre. Between the passes, the pose drifts by
    `drift` [m], and its variance grows by `lost` [m²]. Returns each closure's error [m].
    A pass has `count` nodes."""
    random = np.random.default_rng(1)
    heights = np.tile(random.uniform(0.3, 2, 50), 12)
    points = np.column_stack([np.arange(600) / 50, np.ones(600), heights])
    graph = KeyframeGraph(PLANAR)
    cue = CameraCue(graph)
    (finder,) = cue.loop_finders()
    judge = LoopJudge(graph)
    truth = []
    tracked = np.zeros(3)
    for start, words, offset in ((0.1, wall_words, 0.0), (0.2, second_words, drift)):
        for k, x in enumerate(0.4 * np.arange(count) + start):
            is_return = k == 0 and len(graph) > 0
            information = np.diag([1 / lost if is_return else 1e4, 1e4, 1e6])
            motion = np.array([x + offset, 0, 0]) - tracked
            tracked += motion
            node = graph.add_node(None, -1, motion, information, starts_drive=is_return)
            truth.append(np.array([x, 0, 0]))
            cue.observe(node, seen(points - (x, 0, 0), words)[abs(points[:, 0] - x - 2.5) < 1.5])
            finder.search(node, judge)
            if graph.needs_solve:
                graph.optimize()
    edges = graph.edges()
    ends = np.array(truth)[edges.ends[edges.is_loop]]
    errors = edges.measured[edges.is_loop] - se2.between(ends[:, 0], ends[:, 1])
    return np.linalg.norm(errors, axis=1).tolist()


WALL = descriptors(np.random.default_rng(2), 600)
OTHER_WALL = descriptors(np.random.default_rng(3), 600)


def test_a_known_wall_closes_the_loop_despite_drift():
    errors = closures_on_second_pass(WALL, WALL, drift=3.0, count=19)
    assert len(errors) == 19  # each node of the second pass, as the later ones need no witness
    assert max(errors) < 0.01


def test_a_repeating_wall_closes_no_loop():
    repeating = np.tile(WALL[:150], (4, 1))
    assert closures_on_second_pass(repeating, repeating, drift=3.0) == []


def test_one_copied_poster_closes_no_loop():
    copied = np.concatenate([OTHER_WALL[:250], WALL[200:275], OTHER_WALL[325:]])
    assert closures_on_second_pass(WALL, copied, drift=0.0) == []


def test_a_copied_wall_where_the_robot_cannot_be_closes_no_loop():
    assert closures_on_second_pass(WALL, WALL, drift=3.0, lost=1e-4) == []
