"""Each matcher on a scene in which one of its safeguards decides the result."""

import numpy as np
import pytest
from small_scenes import rectangle, room_surfels, wall_surfels

from slam_nodes.features.image_features import Features
from slam_nodes.geometry import se2, se3
from slam_nodes.maps.floor_plan import Corners, FloorPlan
from slam_nodes.maps.ndt import ndt_cells, placed
from slam_nodes.maps.score_field import ScoreField
from slam_nodes.maps.surfels import merge
from slam_nodes.matching import final_pass, ndt_registration, registration
from slam_nodes.matching.global_search import GlobalSearch
from slam_nodes.matching.plan_association import PlanAssociation
from slam_nodes.matching.refine import refine
from slam_nodes.matching.wall_motion import wall_motion

ORIGIN = np.zeros(3)
ROOM = room_surfels((-2, -2), (4, -2), (4, 0), (1, 0.5), (1, 3), (-2, 3))


def map_of(surfels):
    return merge([surfels], ORIGIN[None])


def test_noisy_normals_give_no_information_along_a_corridor():
    corridor = np.vstack([wall_surfels((-8, -1), (8, -1)), wall_surfels((8, 1), (-8, 1))])
    noisy = corridor[::6].copy()  # too far apart for the map to average them
    noisy[:, 2:] = se2.rotate(np.random.default_rng(0).normal(0, 0.03, len(noisy)), noisy[:, 2:])
    information = refine(map_of(noisy), corridor[::6], ORIGIN, ORIGIN, np.eye(3)).information
    # Taken at face value, the normals would give 0.03² of the information across.
    assert information[0, 0] < 0.1 * 0.03**2 * information[1, 1]


def test_a_confident_prior_that_the_scan_contradicts_gives_way():
    slipped = np.array([0.3, 0.0, 0.0])
    match = refine(map_of(ROOM), ROOM, ORIGIN, slipped, np.eye(3) / 0.005**2)
    assert match.pose == pytest.approx(ORIGIN, abs=0.005)


def test_the_final_pass_corrects_a_scan_that_fits_and_leaves_one_that_does_not():
    mostly_elsewhere = np.vstack([ROOM[::10], ROOM + np.array([20, 0, 0, 0])])
    off = np.array([0.04, -0.03, 0.01])
    poses = final_pass.place(map_of(ROOM), [ROOM, mostly_elsewhere], np.array([off, off]))
    assert poses[0] == pytest.approx(ORIGIN, abs=0.005)
    assert np.array_equal(poses[1], off)


def test_the_global_search_ends_finer_than_its_guesses():
    random = np.random.default_rng(0)
    truth = np.array([-0.7, 0.4, 2.0])
    view = placed(ROOM[::4], se2.inverse(truth))
    # A guess takes its heading from one normal, so with these every guess is 0.1 rad off.
    view[:, 2:] = se2.rotate(random.choice([-0.1, 0.1], len(view)), view[:, 2:])
    best = GlobalSearch(map_of(ROOM), ScoreField(ROOM), random).search(view)[0]
    assert se2.is_near(best.pose, truth, (0.08, 0.03))


def test_ndt_cells_are_not_drawn_to_the_back_of_a_wall():
    front = ndt_cells(wall_surfels((-2, 1.0), (2, 1.0)))
    back = ndt_cells(wall_surfels((2, 0.85), (-2, 0.85)))
    shifted_front = ndt_cells(wall_surfels((-2, 0.85), (2, 0.85)))
    assert ndt_registration.register(front, back, ORIGIN).pose == pytest.approx(ORIGIN)
    pose = ndt_registration.register(front, shifted_front, ORIGIN).pose
    assert pose == pytest.approx([0, 0.15, 0], abs=0.005)


@pytest.mark.parametrize(("slack", "linked"), [(0.1, [0]), (1.0, [])])
def test_a_corner_is_linked_only_if_one_of_the_plans_can_be_it(slack, linked):
    cubicle = np.array([(0, 0), (0.8, 0), (0.8, 2), (0, 2)])
    nodes = np.vstack([cubicle, cubicle + np.array([1, 0])])
    plan = FloorPlan(nodes, np.array([1, 2, 3, 0, 5, 6, 7, 4]))
    corner = Corners(np.array([(0.05, 0.0)]), np.array([np.pi / 4]), np.array([np.pi / 2]))
    cells = ndt_cells(wall_surfels((0, 0), (0.8, 0)))
    links = PlanAssociation(plan).link(cells, corner, ORIGIN, np.zeros((3, 3)), slack)
    assert links.corner_nodes.tolist() == linked


def test_a_second_motion_with_nearly_as_many_matches_makes_the_first_ambiguous():
    random = np.random.default_rng(0)
    points = random.uniform((-1, 1, 0.2), (1, 1, 2), (70, 3))
    points[40:, 1] = -1  # the last 30 are on the opposite wall
    descriptors = random.integers(256, size=(70, 32), dtype=np.uint8)

    def seen(shifts):
        moved = points - np.outer(shifts, [1, 0, 0])
        return Features(
            100 * moved[:, ::2], descriptors, moved, np.tile(1e-4 * np.eye(3), (70, 1, 1))
        )

    start = seen(np.zeros(70))
    agreed = wall_motion(start, seen(np.full(70, 0.3)))
    assert agreed.first_from_second == pytest.approx([0.3, 0, 0], abs=1e-3)
    assert wall_motion(start, seen(np.repeat([0.3, 0.9], [40, 30]))) is None


def test_cloud_registration_reaches_as_far_as_it_is_asked_to():
    pytest.importorskip("small_gicp")
    x, y, z = np.diag([4.0, 3.0, 2.5])
    corner = np.vstack([rectangle(ORIGIN, *edges) for edges in ((x, y), (y, z), (z, x))])
    corner += np.random.default_rng(0).normal(0, 0.003, corner.shape)
    start = se3.from_position_rotation(np.array([0.6, 0.5, 0.4]), np.eye(3))
    target = registration.Surface(corner)
    found = registration.register(target, registration.Source(corner, 0.1), start, reach=1.5)
    assert found.pose == pytest.approx(np.eye(4), abs=0.01)
