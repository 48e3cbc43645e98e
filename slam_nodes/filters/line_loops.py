"""Recognises old walls when the vehicle is too unsure of its place to match any one of them.

The lines it sees then enter the map as new ones. Several of those together, tested for joint
compatibility with older lines, leave little doubt.
"""

import math

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.filters.compressed_gaussian import POSE, CompressedGaussian
from slam_nodes.filters.line_association import GATE, MAX_DOUBT, MAX_GAP, MAX_TURN
from slam_nodes.filters.line_pieces import roughness
from slam_nodes.geometry import se2


def same_walls(landmarks: Floats, state: CompressedGaussian) -> list[tuple[int, int]]:
    """Rows of (recent, older) landmarks that are one wall each, surest first."""
    pairs, offsets, covariance = _candidates(landmarks, state)
    if not len(pairs):
        return []
    seeds = range(min(len(pairs), 12))  # each of the likeliest pairs starts one explanation
    grown = [_grow(seed, pairs, offsets, covariance) for seed in seeds]
    odds, best = max(grown)
    rival = max((other for other, chosen in grown if not set(chosen) & set(best)), default=0.0)
    # A wrong closure is never undone, so it needs high log odds against chance and its best rival.
    if odds < 7.0 or odds < rival + 4.0:
        return []
    return [(recent, older) for recent, older in pairs[best].tolist()]


def _candidates(landmarks: Floats, state: CompressedGaussian) -> tuple[Ints, Floats, Floats]:
    """Pairs (M, 2) that pass the gate alone, their offsets (M, 3), and all covariances (3M, 3M).

    To bound the cost, they are the likeliest 48 pairs of the 16 lines that were seen last.
    """
    slots = state.slots(landmarks["id"][:, None] + POSE)
    lengths = landmarks["high"] - landmarks["low"]
    to_middle = np.zeros((len(landmarks), 3))
    to_middle[:, 0] = landmarks["low"] + lengths / 2
    poses = se2.compose(state.mean[slots], to_middle)
    recent = np.argsort(-landmarks["seen_at"], kind="stable")[:16]
    is_alike = abs(se2.wrap(poses[recent, None, 2] - poses[:, 2])) < MAX_TURN
    rows, old = np.nonzero(is_alike & (landmarks["id"][recent, None] > landmarks["id"]))
    new = recent[rows]
    offsets = se2.between(poses[old], poses[new])
    axes = se2.adjoint(se2.inverse(np.column_stack([poses[new, :2], poses[old, 2]])))
    jacobians = np.concatenate([axes, -axes], axis=2)
    columns = np.hstack([slots[new], slots[old]])
    own = jacobians @ state.covariance[columns[:, :, None], columns[:, None]]
    own = own @ jacobians.transpose(0, 2, 1)
    is_doubtful = (own[:, 1, 1] > MAX_DOUBT**2) | (own[:, 0, 0] > (2 * MAX_GAP) ** 2)
    # Overlap counts as a rough measurement of the offset along the line.
    slack = ((lengths[new] + lengths[old]) / 2 + MAX_GAP) ** 2 / GATE
    rough = np.reshape([roughness(length) for length in lengths.tolist()], (-1, 2))
    noise = np.column_stack([slack, rough[new] + rough[old]])
    odds = np.full(len(new), -math.inf)
    own = own + noise[:, None] * np.eye(3)
    odds[is_doubtful] = _odds(offsets[is_doubtful], own[is_doubtful])
    kept = np.flatnonzero(odds > -math.inf)
    kept = kept[np.argsort(-odds[kept], kind="stable")[:48]]
    used, places = np.unique(columns[kept].ravel(), return_inverse=True)
    whole = np.zeros((len(kept), 3, len(used)))
    np.put_along_axis(whole, places.reshape(-1, 1, 6), jacobians[kept], axis=2)
    stacked = whole.reshape(3 * len(kept), len(used))
    covariance = stacked @ state.covariance[used[:, None], used] @ stacked.T
    covariance += np.diag(noise[kept].ravel())
    return np.column_stack([new, old])[kept], offsets[kept], covariance


def _odds(offsets: Floats, covariances: Floats) -> Floats:
    """Log odds (M,) that each pair is one wall; -inf outside the gate."""
    distances = (offsets * np.linalg.solve(covariances, offsets[..., None])[..., 0]).sum(axis=1)
    chance = 0.01  # density of unrelated walls, per m along, m across and rad
    odds = -(distances + np.linalg.slogdet(math.tau * covariances)[1]) / 2 - math.log(chance)
    return np.where(distances < GATE, odds, -math.inf)


def _grow(seed: int, pairs: Ints, offsets: Floats, covariance: Floats) -> tuple[float, list[int]]:
    """Take the seed as true, then always the pair that is likeliest given those so far."""
    chosen: list[int] = []
    total = 0.0
    is_free = np.ones(len(pairs), bool)
    rows = np.arange(len(covariance)).reshape(-1, 3)
    while is_free.any():
        odds = np.full(len(pairs), -math.inf)
        free = rows[is_free]
        odds[is_free] = _odds(offsets[is_free], covariance[free[:, :, None], free[:, None]])
        pair = int(odds.argmax()) if chosen else seed
        if chosen and odds[pair] <= 0:
            break
        total += float(odds[pair])
        chosen.append(pair)
        is_free &= (pairs[:, :, None] != pairs[pair]).all(axis=(1, 2))
        cross = covariance[rows[pair]]
        gain = np.linalg.solve(cross[:, rows[pair]], cross).T
        offsets = offsets - (gain @ offsets[pair]).reshape(-1, 3)
        covariance = covariance - gain @ cross
    return total, chosen
