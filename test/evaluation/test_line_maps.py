"""The line-map file, and the evaluation on cases worked out by hand."""

import itertools
import json
import math

import numpy as np
import pytest
from helpers import cli, refusal

from slam_nodes.errors import InputError
from slam_nodes.evaluation.line_metrics import match_lines
from slam_nodes.io.line_map_file import read_line_map, write_line_map
from slam_nodes.maps.line_map import LineMap
from slam_nodes.simulation.buildings import box


def lines(*rows, variances=(0.0, 0.0)):
    segments = np.array(rows, float).reshape(-1, 2, 2)
    return LineMap(segments, np.tile(np.diag(variances), (len(segments), 1, 1)))


def document(**line):
    line = {"start": [0, 0], "end": [1, 0], **line}
    return json.dumps({"format": "polaris_slam/line_map", "format_version": 1, "lines": [line]})


def evaluate(capsys, *words):
    capsys.readouterr()
    assert cli("eval", *words, "--json") == 0
    return json.loads(capsys.readouterr().out)


def test_all_six_figures_by_hand():
    truth = lines((-2, 1, 2, 1), (3, -3, 3, 3), (-5, -1, -5, 1))
    estimate = lines(
        (-1, 1.2, 1, 1.2), (2.9, 4, 2.9, -4), (8, 8, 9, 9), (7, 0, 7, 1), variances=(0.01, 0.01)
    )
    assert match_lines(estimate, truth).figures() == pytest.approx(
        {
            "lines": 4,
            "true_lines": 3,
            "matched": 2,
            "score_d": 0.2 + 0.1,
            "score_m": 4 + 1,
            "overlap_matched": (2 + 6) / (4 + 6),
            "overlap_truth": (2 + 6) / (4 + 6 + 2),
            "unmatched_share": 2 / 4,
            "undetected_share": 1 / 3,
        }
    )


@pytest.mark.parametrize("reverse", [False, True])
def test_a_line_turned_about_its_middle(reverse):
    """Its foot is 5 sin 0.1 from the origin; by Mahalanobis only the turn counts, nearly."""
    arm = np.array([math.cos(0.1), math.sin(0.1)]) * (-1 if reverse else 1)
    estimate = lines(np.add((5, 0), [-arm, arm]), variances=(0.01, 0.0025))
    figures = match_lines(estimate, lines((3, 0, 7, 0))).figures()
    assert figures["score_d"] == pytest.approx(5 * math.sin(0.1) + 1.5 * 0.1)
    assert figures["score_m"] == pytest.approx(4, abs=0.001)
    assert figures["overlap_truth"] == pytest.approx(math.cos(0.1) / 2)


def test_lines_on_both_sides_of_the_origin_are_close():
    figures = match_lines(lines((-1, 0.1, 1, 0.1)), lines((1, -0.1, -1, -0.1))).figures()
    assert figures["score_d"] == pytest.approx(0.2)
    assert "score_m" not in figures  # neither map has covariances


def test_a_broken_wall_matches_once_and_a_collinear_one_not_at_all():
    estimate = lines((0, 0.1, 2, 0.1), (2, 0.05, 4, 0.05), (5, 0, 9, 0))
    assert match_lines(estimate, lines((0, 0, 4, 0))).pairs.tolist() == [[1, 0]]


@pytest.mark.parametrize("seed", range(5))
def test_the_matching_is_the_best_of_all_permutations(seed):
    ours, theirs = np.random.default_rng(seed).uniform(0, 3, (2, 5))
    gaps = [abs(ours - np.array(order)) for order in itertools.permutations(theirs)]
    unmatched, score = min(((g > 1).sum(), g[g <= 1].sum()) for g in gaps)
    maps = [lines(*[(0, y, 1, y) for y in levels]) for levels in (ours, theirs)]
    figures = match_lines(*maps).figures()
    assert (figures["matched"], figures["score_d"]) == pytest.approx((5 - unmatched, score))


def test_outlines_widen_towards_the_ends():
    outlines = lines((-3, 0, 3, 0), variances=(0.16, 0.01)).outlines()
    corners = {tuple(abs(point).round(6)) for point in outlines.reshape(-1, 2)}
    assert corners == {(0, 0.8), (3, 1.0)}


@pytest.mark.parametrize("count", [0, 3])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_file_keeps_the_map(tmp_path, count, encoding):
    random, path = np.random.default_rng(0), tmp_path / "lines.json"
    roots = random.normal(0, 0.01, (count, 2, 2))
    saved = LineMap(random.normal(0, 50, (count, 2, 2)), roots @ roots.transpose(0, 2, 1))
    write_line_map(path, saved, "map")
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert read_line_map(path).segments == pytest.approx(saved.segments, abs=1e-6)
    assert read_line_map(path).covariances == pytest.approx(saved.covariances)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("[]", "not a line map"),
        ("[" * 100_000, "nested"),
        (document()[:-3], "valid JSON"),
        (document().replace('version": 1', 'version": 2'), "upgrade"),
        (document(end=[0, 0]), "two different"),
        (document(end=[math.nan, 0]), "two different"),
        (document(end=["1", 0]), "two different"),
        (document(end=[10**400, 0]), "two different"),
        (document(covariance=[[1, 2], [2, 1]]), "positive semi-definite"),
        (document(covariance=[1, 0, 0, 1]), "2 × 2"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_refused_in_one_line(tmp_path, capsys, text, advice):
    (path := tmp_path / "bad.json").write_text(text)
    assert advice in refusal(capsys, "eval", path, path)


def test_a_mutated_file_is_read_or_refused(tmp_path):
    random, path, read = np.random.default_rng(0), tmp_path / "lines.json", 0
    for _ in range(600):
        text = list(document(covariance=[[0.5, 0.1], [0.1, 0.5]]))
        text[random.integers(len(text))] = random.choice([*'{}[],:"-09e. ', "", "null", "1e999"])
        path.write_text("".join(text))
        try:
            found = read_line_map(path)
        except InputError:
            continue
        read += 1
        assert np.isfinite(list(match_lines(found, found).figures().values())).all()
    assert 0 < read < 600


def test_eval_moves_the_estimate_and_draws(tmp_path, capsys):
    ours, truth, empty, picture = (tmp_path / n for n in ("a.json", "b.json", "c.json", "m.png"))
    write_line_map(ours, lines((0, 0, 2, 0)), "map")
    write_line_map(truth, lines((5.25, 1, 5.25, 5)), "map")
    write_line_map(empty, lines(), "map")
    figures = evaluate(capsys, ours, truth, "--transform", 5, 1, math.pi / 2, "--picture", picture)
    assert (figures["score_d"], figures["overlap_truth"]) == pytest.approx((0.25, 0.5))
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert evaluate(capsys, ours, truth)["matched"] == 0
    assert evaluate(capsys, empty, truth, "--picture", picture)["undetected_share"] == 1
    assert "no lines" in refusal(capsys, "eval", ours, empty)
    assert "above 0" in refusal(capsys, "eval", ours, truth, "--max-distance", "nan")
    assert "for line maps" in refusal(capsys, "eval", "a.tum", "b.tum", "--picture", picture)


def test_a_floor_plan_serves_as_the_truth(tmp_path, capsys):
    from matplotlib.image import imsave

    image = np.ones((200, 300))
    image[19:181, 19:281], image[21:179, 21:279] = 0, 1
    imsave(tmp_path / "plan.png", image, cmap="gray")
    write_line_map(tmp_path / "lines.json", LineMap.exact(box(1, 1, 14, 9)), "map")
    words = tmp_path / "lines.json", tmp_path / "plan.png", "--plan-resolution", 0.05
    figures = evaluate(capsys, *words)
    assert figures["matched"] == 4
    assert figures["score_d"] < 0.4
    assert figures["overlap_matched"] > 0.95
