"""The quality of a line map against a true one (Vivet et al., section V-A)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from slam_nodes.arrays import Floats, Ints
from slam_nodes.errors import InputError
from slam_nodes.geometry import se2
from slam_nodes.maps.line_map import LineMap

# The weights of |Δρ| [m] and |Δθ| [rad] in the paper's distance between two lines.
WEIGHTS = np.array([1.0, 1.5])


@dataclass(frozen=True)
class LineMatching:
    """Which lines of an estimated map stand for which true ones."""

    estimate: LineMap
    truth: LineMap
    pairs: Ints  # (K, 2): the row in the estimate, and in the truth

    def figures(self) -> dict[str, float]:
        """The scores by name. One that is not defined for these maps is left out."""
        ours, theirs = self.pairs.T
        differences, covariances = _differences(self.estimate, self.truth, self.pairs)
        overlap = float(_overlaps(self.estimate.segments[ours], self.truth, theirs)[0].sum())
        figures = {"lines": len(self.estimate), "true_lines": len(self.truth), "matched": len(ours)}
        scores: dict[str, float] = dict(figures)
        if len(ours):
            scores["score_d"] = float((abs(differences) @ WEIGHTS).sum())
            variances = covariances[:, 0, 0] * covariances[:, 1, 1]
            if (np.linalg.det(covariances) > 1e-14 * variances).all():
                weighted = np.linalg.solve(covariances, differences[..., None])[..., 0]
                scores["score_m"] = float((differences * weighted).sum())
            scores["overlap_matched"] = overlap / float(self.truth.lengths[theirs].sum())
        scores["overlap_truth"] = overlap / float(self.truth.lengths.sum())
        scores["unmatched_share"] = (
            1 - len(ours) / len(self.estimate) if len(self.estimate) else 0.0
        )
        scores["undetected_share"] = 1 - len(ours) / len(self.truth)
        return scores


def match_lines(estimate: LineMap, truth: LineMap, max_distance: float = 1.0) -> LineMatching:
    """As many pairs as there can be, and of those matchings the one with the least score_d."""
    if not len(truth):
        raise InputError("The reference has no lines; give a map with walls.")
    pairs = _possible_pairs(estimate, truth, max_distance)
    costs = abs(_differences(estimate, truth, pairs)[0]) @ WEIGHTS
    size = len(estimate) + len(truth)
    links = coo_matrix(
        (np.ones(len(pairs)), (pairs[:, 0], len(estimate) + pairs[:, 1])), (size,) * 2
    )
    groups = connected_components(links, directed=False)[1][pairs[:, 0]]
    chosen = [_assign(pairs[groups == g], costs[groups == g]) for g in np.unique(groups)]
    return LineMatching(estimate, truth, np.concatenate([np.empty((0, 2), int), *chosen]))


def _possible_pairs(estimate: LineMap, truth: LineMap, max_distance: float) -> Ints:
    """Segments that overlap, run alike, and lie close at the middle of the overlap."""
    pairs: list[tuple[int, int]] = []
    middles = truth.middles
    reach = truth.lengths / 2 + max_distance
    directions = truth.directions
    max_turn = math.radians(30)  # between two segments that may be matched
    for row, (ends, direction) in enumerate(
        zip(estimate.segments, estimate.directions, strict=True)
    ):
        is_near = np.hypot(*(middles - ends.mean(axis=0)).T) < reach + math.dist(*ends) / 2
        rivals = np.flatnonzero(is_near & (abs(directions @ direction) > math.cos(max_turn)))
        overlaps, distances = _overlaps(ends, truth, rivals)
        pairs += [(row, k) for k in rivals[(overlaps > 0) & (distances <= max_distance)].tolist()]
        _require_few(len(pairs))
    return np.array(pairs, int).reshape(-1, 2)


def _overlaps(segments: Floats, truth: LineMap, rows: Ints) -> tuple[Floats, Floats]:
    """Metres of each true line that a segment covers, and their distance at the middle of that."""
    true = LineMap.exact(truth.segments[rows])
    offsets = segments - true.segments[:, :1]
    along, across = (
        (offsets * axis[:, None]).sum(axis=2).T for axis in (true.directions, true.normals)
    )
    low = along.min(axis=0).clip(0)
    high = np.minimum(along.max(axis=0), true.lengths)
    share = ((low + high) / 2 - along[0]) / (along[1] - along[0])
    return high - low, abs(across[0] + share * (across[1] - across[0]))


def _differences(estimate: LineMap, truth: LineMap, pairs: Ints) -> tuple[Floats, Floats]:
    """(Δρ, Δθ) (K, 2), and the sums of the two covariances (K, 2, 2)."""
    ours, our_covariances = (part[pairs[:, 0]] for part in estimate.polar())
    theirs, their_covariances = (part[pairs[:, 1]] for part in truth.polar())
    # (ρ, θ) and (-ρ, θ + π) are the same line.
    signs = np.ones_like(ours)
    signs[:, 0] = np.sign(np.cos(ours[:, 1] - theirs[:, 1]))
    differences = signs * ours - theirs
    differences[:, 1] = se2.wrap_direction(differences[:, 1])
    return differences, our_covariances * signs[:, None] * signs[..., None] + their_covariances


def _assign(pairs: Ints, costs: Floats) -> Ints:
    """The Hungarian method, among pairs that compete for the same lines."""
    ours, rows = np.unique(pairs[:, 0], return_inverse=True)
    theirs, columns = np.unique(pairs[:, 1], return_inverse=True)
    _require_few(len(ours) * len(theirs))
    impossible = costs.sum() + 1
    table = np.full((len(ours), len(theirs)), impossible)
    table[rows, columns] = costs
    rows, columns = linear_sum_assignment(table)
    return np.column_stack([ours[rows], theirs[columns]])[table[rows, columns] < impossible]


def _require_few(count: int) -> None:
    max_rivals = 2_000_000  # possible pairs in all, or cells of one assignment problem
    if count > max_rivals:
        raise InputError(
            f"The lines could pair up in over {max_rivals:,} ways; lower --max-distance."
        )
