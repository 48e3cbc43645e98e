"""Matching of binary descriptors: between two images, and against all keyframes so far."""

import numpy as np

from slam_nodes.arrays import Bools, Floats, Growing, Ints, kernel
from slam_nodes.features.image_features import Features

MAX_DISTANCE = 64  # bits of 256 by which two views of one corner differ
RATIO = 0.85  # of the best distance to that of the best other corner
SAME_CORNER = 4.0  # px; a corner is often found on several levels of the pyramid
TABLES, KEY_BITS = 10, 20
MAX_VISITS = 24  # features looked at in one bucket, newest first
VOTE_DISTANCE = 45  # bits


def match(first: Features, second: Features, allowed: Bools | None = None) -> tuple[Ints, Ints]:
    """Indices into both, of pairs that choose each other clearly. `allowed` is (first, second)."""
    if not len(first) or not len(second):
        return np.empty(0, int), np.empty(0, int)
    if allowed is None:
        allowed = np.ones((len(first), len(second)), bool)
    chosen = _choices(_words(first), _words(second), second.pixels, allowed)
    ours = np.flatnonzero(chosen >= 0)
    return ours, chosen[ours]


class FeatureStore:
    """Multi-index hashing: similar descriptors likely agree exactly in one of several parts.

    It needs no trained vocabulary. A query looks at no more than TABLES × MAX_VISITS stored
    features for each of its own, however large the map is.
    """

    def __init__(self) -> None:
        self.keyframes: dict[int, Features] = {}  # by Keyframe.index
        self._newest = np.zeros((TABLES, 1 << KEY_BITS), np.int32)  # each bucket's row; 0 is none
        self._older = Growing(TABLES, dtype=np.int32)  # the next row in the same bucket
        self._words = Growing(4, dtype=np.int64)
        self._owners = Growing(dtype=np.int64)
        self._append(np.zeros((1, 4), np.int64), -1)

    def add(self, index: int, features: Features) -> None:
        self.keyframes[index] = features
        start = len(self._words)
        self._append(_words(features), index)
        _link(_keys(features), start, self._newest, self._older.rows)

    def similar(self, features: Features) -> list[tuple[int, int]]:
        """(keyframe's index, how many of these features it shares), most first."""
        tables = self._newest, self._older.rows, self._words.rows, self._owners.rows
        voted = _votes(_keys(features), _words(features), *tables)
        voter_and_keyframe = np.unique(voted[:, 0] + voted[:, 1] * len(features))
        indices, votes = np.unique(voter_and_keyframe // max(len(features), 1), return_counts=True)
        return [(int(indices[k]), int(votes[k])) for k in np.argsort(-votes, kind="stable")]

    def _append(self, words: Ints, owner: int) -> None:
        for row in words:
            self._words.append(row)
            self._owners.append(owner)
            self._older.append(0)


def _words(features: Features) -> Ints:
    return np.ascontiguousarray(features.descriptors).view(np.int64)


def _keys(features: Features) -> Ints:
    """(N, TABLES)."""
    bits = np.unpackbits(features.descriptors, axis=1)[:, : TABLES * KEY_BITS]
    return bits.reshape(-1, TABLES, KEY_BITS) @ (1 << np.arange(KEY_BITS))


@kernel
def _hamming(first: Ints, i: int, second: Ints, j: int) -> int:
    total = 0
    for k in range(4):
        bits = first[i, k] ^ second[j, k]
        bits -= (bits >> 1) & 0x5555555555555555
        bits = (bits & 0x3333333333333333) + ((bits >> 2) & 0x3333333333333333)
        total += (((bits + (bits >> 4)) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101) >> 56
    return total


@kernel
def _choices(first: Ints, second: Ints, pixels: Floats, allowed: Bools) -> Ints:
    """For each of the first, its match among the second, or -1."""
    chosen, distances = np.full(len(first), -1), np.full(len(second), 256)
    suitor, suitor_distance = np.full(len(second), -1), np.full(len(second), 256)
    for i in range(len(first)):
        best, rival = 0, 256
        for j in range(len(second)):
            distances[j] = _hamming(first, i, second, j) if allowed[i, j] else 256
            if distances[j] < distances[best]:
                best = j
            if distances[j] < suitor_distance[j]:
                suitor[j], suitor_distance[j] = i, distances[j]
        for j in range(len(second)):
            apart = (pixels[j, 0] - pixels[best, 0]) ** 2 + (pixels[j, 1] - pixels[best, 1]) ** 2
            if distances[j] < rival and apart > SAME_CORNER**2:
                rival = distances[j]
        if distances[best] <= MAX_DISTANCE and distances[best] < RATIO * rival:
            chosen[i] = best
    for i in range(len(first)):
        if chosen[i] >= 0 and suitor[chosen[i]] != i:
            chosen[i] = -1
    return chosen


@kernel
def _link(keys: Ints, start: int, newest: Ints, older: Ints) -> None:
    for i in range(len(keys)):
        for table in range(TABLES):
            older[start + i, table] = newest[table, keys[i, table]]
            newest[table, keys[i, table]] = start + i


@kernel
def _votes(keys: Ints, query: Ints, newest: Ints, older: Ints, words: Ints, owners: Ints) -> Ints:
    """Rows of a query feature, and a keyframe that has one like it."""
    found, count = np.empty((len(keys) * TABLES * MAX_VISITS, 2), np.int64), 0
    for i in range(len(keys)):
        for table in range(TABLES):
            row = newest[table, keys[i, table]]
            for _ in range(MAX_VISITS):
                if row == 0:
                    break
                if _hamming(query, i, words, row) <= VOTE_DISTANCE:
                    found[count, 0], found[count, 1] = i, owners[row]
                    count += 1
                row = older[row, table]
    return found[:count]
