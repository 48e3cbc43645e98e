"""Walls are told from the rest of a drawing, and a doubtful reading is named."""

import cv2
import numpy as np
import pytest
from helpers import cli
from PIL import Image

from slam_nodes.diagnosis.plan_check import plan_findings
from slam_nodes.evaluation.plan_scores import KnownWalls, score_reading
from slam_nodes.features import masks
from slam_nodes.features.plan_strokes import straight_strokes
from slam_nodes.io.plans.reader import read_plan
from slam_nodes.simulation.buildings import box, polyline
from slam_nodes.simulation.drawn_plans import PIXEL, write_drawing
from slam_nodes.simulation.furnished_plans import STYLES, furnished_plan


def drawn(tmp_path, walls):
    write_drawing(tmp_path / "plan.png", walls)
    return read_plan(tmp_path / "plan.png", PIXEL)


def test_the_score_counts_lengths(tmp_path):
    plan = drawn(tmp_path, np.concatenate([polyline((1, 1), (7, 1)), polyline((1, 3), (3, 3))]))
    known = KnownWalls(polyline((1, 1), (13, 1)), np.zeros(1), np.array([(2, 1), (9, 1)]))
    score = score_reading(plan, known)
    assert (score.precision, score.recall) == pytest.approx((0.75, 0.5), abs=0.02)
    assert score.open_doorways == 1


def test_strokes_are_found_whole_at_any_angle():
    random = np.random.default_rng(0)
    for _ in range(20):
        ends = random.uniform((5, 5), (60, 395), (2, 2)) + np.array([(0, 0), (330, 0)])
        ends = ends[:, :: random.choice([1, -1])]
        longest = straight_strokes(masks.lines((400, 400), ends[None], 3), 4, 20)[0]
        assert min(abs(longest - ends).max(), abs(longest[::-1] - ends).max()) < 4


@pytest.mark.parametrize(("style", "seed"), [*((style, 0) for style in STYLES), ("hollow", 2)])
def test_furnished_plans(tmp_path, style, seed):
    office = furnished_plan(style, seed)
    cv2.imwrite(str(tmp_path / "plan.png"), office.picture)
    score = score_reading(read_plan(tmp_path / "plan.png", office.pixel), office.known)
    assert min(score.precision, score.recall) > 0.9
    assert score.open_doorways == len(office.known.doorways)


def test_a_threshold_line_does_not_close_a_doorway(tmp_path):
    angles = np.linspace(0, np.pi / 2, 20)
    swing = polyline((3, 3), *(3 + 0.9 * np.column_stack([np.sin(angles), np.cos(angles)])))
    plan = drawn(tmp_path, np.concatenate([box(1, 1, 8, 6), polyline((1, 3), (8, 3)), swing]))
    walls = [box(1, 1, 8, 6), polyline((1, 3), (3, 3)), polyline((3.9, 3), (8, 3))]
    score = score_reading(
        plan, KnownWalls(np.concatenate(walls), np.zeros(6), np.array([(3.45, 3)]))
    )
    assert min(score.precision, score.recall) > 0.98
    assert score.open_doorways == 1


@pytest.mark.parametrize(
    ("walls", "codes"),
    [
        (polyline((4, 1), (1, 1), (1, 6), (9, 6), (9, 1), (6, 1)), []),
        (polyline((1, 6), (1, 1), (9, 1), (9, 6)), ["plan_no_rooms"]),
        (box(1, 1, 4.5, 4.5), ["plan_size"]),
    ],
)
def test_findings(tmp_path, walls, codes):
    assert [finding.code for finding in plan_findings(drawn(tmp_path, walls))] == codes


def test_dropped_ink_is_named_and_shown(tmp_path, capsys):
    def orange_pixels(picture):
        cv2.imwrite(str(tmp_path / "plan.png"), picture)
        out = tmp_path / "found.png"
        assert cli("plan", tmp_path / "plan.png", "--plan-resolution", PIXEL, "--out", out) == 0
        return (abs(np.asarray(Image.open(out))[..., :3] - (230, 159, 0)).max(axis=2) < 20).sum()

    picture = cv2.rectangle(np.full((300, 400), 255, np.uint8), (20, 20), (380, 280), (0,))
    in_the_legend = orange_pixels(picture)
    assert "plan_ink_dropped" not in capsys.readouterr().out
    for row in range(70, 260, 35):
        cv2.putText(picture, "Room 12 and 14", (60, row), cv2.FONT_HERSHEY_SIMPLEX, 0.9, (0,))
    assert orange_pixels(picture) > 10 * in_the_legend
    assert "plan_ink_dropped" in capsys.readouterr().out
