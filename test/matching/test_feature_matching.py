"""Image features against each other: matches, the motion between two views, and the store."""

from pathlib import Path

import numpy as np
import pytest
from made_features import descriptors, seen
from scipy.spatial.transform import Rotation

from slam_nodes.features.image_features import Features
from slam_nodes.geometry import se3
from slam_nodes.matching.feature_store import FeatureStore, match
from slam_nodes.matching.point_ransac import align
from slam_nodes.matching.wall_motion import wall_motion

EYE = np.array([0.0, 0.0, 0.6])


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


@pytest.mark.slow
def test_real_images_give_the_cameras_motion(data, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks.hybrid import kitchen_errors

    ours, still = (np.median(errors, axis=0) for errors in kitchen_errors(data / "camera/kitchen"))
    assert (ours < (0.06, 2.0)).all()
    assert (ours < still / 4).all()
