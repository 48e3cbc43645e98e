"""The parts of the hybrid method, on made-up scans and features."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from slam_nodes.backend.backend import NEIGHBOURS
from slam_nodes.backend.loops.images import CameraLoopCloser
from slam_nodes.features.image_features import Features
from slam_nodes.features.wall_features import covariances_on_wall
from slam_nodes.features.wall_profile import WallProfile
from slam_nodes.geometry import rigid, se2, se3
from slam_nodes.matching.feature_store import FeatureStore, match
from slam_nodes.matching.point_ransac import align
from slam_nodes.matching.wall_motion import wall_motion
from slam_nodes.sensors.keyframes import Keyframe
from slam_nodes.sensors.readings import Scan
from slam_nodes.sensors.sweep import project
from slam_nodes.simulation.buildings import box
from slam_nodes.simulation.robot import cast_rays

EYE = np.array([0.0, 0.0, 0.6])


def descriptors(random, count):
    return random.integers(256, size=(count, 32), dtype=np.uint8)


def seen(points, words):
    return Features(
        100 * points[:, [0, 2]], words, points, np.tile(1e-4 * np.eye(3), (len(points), 1, 1))
    )


@pytest.mark.parametrize("increment", [0.006, -0.006])
@pytest.mark.parametrize("eye", [(0.0, 0.0, 0.6), (-0.3, 0.35, 1.0)])
def test_depth_is_right_or_unknown_beside_jumps_and_openings(eye, increment):
    walls = np.concatenate([box(-2, -1.5, 3, 1.5)[[0, 1, 3]], box(1.2, -0.4, 1.6, 0.1)])
    beams = np.column_stack([np.zeros((700, 2)), (np.arange(700) - 350) * increment])
    ranges = cast_rays(beams, walls, 4.0) + np.random.default_rng(0).normal(0, 0.01, 700)
    scan = Scan(0.0, "laser", beams[0, 2], increment, 0.0, 0.0, 4.0, ranges)
    profile = WallProfile(project(scan, rigid.IDENTITY, 30.0), np.array(eye), 0.01)

    angles = np.linspace(-1.3, 1.3, 2000)
    points, _ = profile.intersect(
        np.column_stack([np.cos(angles), np.sin(angles), 0.3 + 0 * angles])
    )
    truth = cast_rays(np.column_stack([np.tile(eye[:2], (2000, 1)), angles]), walls, 9.0)
    known = np.isfinite(points[:, 0])
    assert known.sum() > 0.6 * np.isfinite(truth).sum()
    assert abs(np.hypot(*(points[known, :2] - eye[:2]).T) - truth[known]).max() < 0.04
    assert points[known, 2] == pytest.approx(eye[2] + 0.3 * truth[known], abs=0.02)


def test_a_features_covariance_agrees_with_sampling():
    random, ray, normal = (
        np.random.default_rng(0),
        np.array([1, 0.4, 0.3]),
        np.array([0.1, 0.995, 0]),
    )
    noise = random.normal(0, 0.002, (3, 2))
    rays = ray + random.normal(size=(40_000, 2)) @ noise.T
    samples = rays * (random.normal(1.0, 0.005, 40_000) / (rays @ normal))[:, None]
    offset = ray / (ray @ normal)
    (stated,) = covariances_on_wall(ray[None], offset[None], normal[None], noise[None], 0.005)
    assert np.linalg.eigvals(np.linalg.solve(stated, np.cov(samples.T))) == pytest.approx(
        1, abs=0.05
    )


def test_ransac_is_consistent_with_half_of_the_matches_wrong():
    random, squares = np.random.default_rng(0), []
    for _ in range(60):
        turn = Rotation.from_rotvec(random.normal(0, 0.5, 3)).as_matrix()
        truth = se3.from_position_rotation(random.normal(size=3), turn)
        points, sides = random.uniform(-2, 2, (80, 3)), []
        for exact in (se3.apply(truth, points), points):
            roots = random.normal(0, 0.01, (80, 3, 3)) + 0.005 * np.eye(3)
            noisy = exact + (roots @ random.normal(size=(80, 3, 1)))[..., 0]
            sides.append(Features(points, points, noisy, roots @ roots.swapaxes(1, 2)))
        sides[0].points[40:] = random.uniform(-2, 2, (40, 3))
        found = align(*sides, level=False)
        assert not found.inliers[40:].any()
        error = se3.log(se3.between(found.first_from_second, truth))
        squares.append(error @ np.linalg.solve(found.covariance, error))
    assert 4.5 < np.mean(squares) < 8.5


def test_ransac_refuses_chance_and_a_single_line():
    random, words = np.random.default_rng(0), np.zeros((60, 32), np.uint8)
    one, other = (seen(random.uniform(-2, 2, (60, 3)), words) for _ in range(2))
    assert align(one, other, level=False) is None
    edge = seen(np.outer(np.linspace(0, 2, 60), (0, 0, 1)) + 1, words)
    assert align(edge, edge, level=True) is None


def test_matching_agrees_with_counting_bits():
    random = np.random.default_rng(0)
    words, order, points = (
        descriptors(random, 200),
        random.permutation(200),
        random.random((200, 3)),
    )
    flips = random.random((200, 256)) < np.linspace(0, 0.4, 200)[:, None]
    first, second = seen(points, words ^ np.packbits(flips, axis=1)), seen(points, words)[order]
    ours, theirs = match(first, second)
    assert ours.tolist() == np.flatnonzero(flips.sum(axis=1) <= 64).tolist()
    assert (order[theirs] == ours).all()


def two_views(random, count, side, lean=0.0):
    """Of a wall, from two poses 0.4 m apart, with the depth that a vertical wall would give."""
    x, z = random.uniform(1.5, 3, count), random.uniform(0.3, 1.8, count)
    points, words = (
        np.column_stack([x, side * (1 + lean * (z - 0.3)), z]),
        descriptors(random, count),
    )
    rays = (points - EYE - (shift, 0, 0) for shift in (0.0, 0.4))
    return [seen(EYE + ray / abs(ray[:, 1:2]), words) for ray in rays]


def together(*views):
    return [
        Features(*map(np.concatenate, zip(*(vars(f).values() for f in side), strict=True)))
        for side in zip(*views, strict=True)
    ]


def test_a_leaning_board_does_not_outvote_the_wall():
    random = np.random.default_rng(0)
    views = together(two_views(random, 30, 1), two_views(random, 300, -1, lean=0.2))
    assert wall_motion(*views).first_from_second == pytest.approx([0.4, 0, 0], abs=0.002)


def test_dirt_on_the_lens_does_not_stop_the_robot():
    random = np.random.default_rng(0)
    dirt, _ = two_views(random, 100, -1)
    views = together(two_views(random, 30, 1), (dirt, dirt))
    assert wall_motion(*views).first_from_second == pytest.approx([0.4, 0, 0], abs=0.002)


def test_two_motions_of_equal_support_give_none():
    random = np.random.default_rng(0)
    before, after = two_views(random, 40, -1)
    tiles = before, seen(after.points + np.array([0.3, 0, 0]), after.descriptors)
    assert wall_motion(*together(two_views(random, 40, 1), tiles)) is None


def test_the_store_finds_a_keyframe_among_many_by_its_index():
    random, store, points = np.random.default_rng(0), FeatureStore(), np.zeros((300, 3))
    assert store.similar(seen(points, descriptors(random, 300))) == []
    for index in range(5000, 5600, 2):
        store.add(index, seen(points, descriptors(random, 300)))
    noise = np.packbits(random.random((300, 256)) < 0.1, axis=1)
    ((index, votes),) = store.similar(seen(points, store.keyframes[5010].descriptors ^ noise))
    assert index == 5010
    assert 150 < votes <= 300


def closures_on_second_pass(wall_words, second_words, drift, lost=1.0):
    """Twice along a 12 m wall with 50 features a metre. Between the passes, the pose drifts by
    `drift` [m], and its variance grows by `lost` [m²]. Returns each closure's error [m]."""
    random = np.random.default_rng(1)
    heights = np.tile(random.uniform(0.3, 2, 50), 12)
    points = np.column_stack([np.arange(600) / 50, np.ones(600), heights])
    store, truth, errors = FeatureStore(), {}, []
    closer = CameraLoopCloser(store, Counter())
    for start, words, offset in ((100, wall_words, 0.0), (200, second_words, drift)):
        for index, x in enumerate(np.arange(0, 8, 0.4) + start / 1000, start):
            truth[index] = np.array([x, 0, 0])
            covariance = np.diag([lost if index == 200 else 1e-4, 1e-4, 1e-6])
            keyframe = Keyframe(index, None, np.array([x + offset, 0, 0]), covariance)
            features = seen(points - (x, 0, 0), words)[abs(points[:, 0] - x - 2.5) < 1.5]
            closer.follow(keyframe, [])
            similar = [
                i for i, votes in store.similar(features) if i < index - NEIGHBOURS and votes > 11
            ]
            for closure in closer.process(keyframe, features, similar):
                exact = se2.between(truth[closure.first], truth[closure.second])
                errors.append(np.linalg.norm(closure.first_from_second - exact))
            if start == 100:
                store.add(index, features)
    return errors


WALL, OTHER_WALL = (descriptors(np.random.default_rng(seed), 600) for seed in (2, 3))


def test_a_known_wall_closes_the_loop_despite_drift():
    errors = closures_on_second_pass(WALL, WALL, drift=3.0)
    assert len(errors) > 15
    assert max(errors) < 0.01


def test_a_repeating_wall_closes_no_loop():
    repeating = np.tile(WALL[:150], (4, 1))
    assert closures_on_second_pass(repeating, repeating, drift=3.0) == []


def test_one_copied_poster_closes_no_loop():
    copied = np.concatenate([OTHER_WALL[:250], WALL[200:275], OTHER_WALL[325:]])
    assert closures_on_second_pass(WALL, copied, drift=0.0) == []


def test_a_copied_wall_where_the_robot_cannot_be_closes_no_loop():
    assert closures_on_second_pass(WALL, WALL, drift=3.0, lost=1e-4) == []


def test_real_images_give_the_cameras_motion(data, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks.hybrid import kitchen_errors

    ours, still = (np.median(errors, axis=0) for errors in kitchen_errors(data / "camera/kitchen"))
    assert (ours < (0.06, 2.0)).all()
    assert (ours < still / 4).all()
