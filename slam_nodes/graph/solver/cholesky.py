"""Sparse Cholesky factorisation of a symmetric matrix made of 3 x 3 tiles.

One tile size lets the compiler unroll the inner loops. A planar pose fills one tile, a spatial
pose two, and anything else is padded.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from slam_nodes.arrays import Floats, Ints
from slam_nodes.compiled import kernel


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where the tiles of the lower factor are. The matrix is stored in the same places.

    Column c has the tiles starts[c] to starts[c + 1], in rising `rows`, so its diagonal is first.
    """

    starts: Ints
    rows: Ints

    @classmethod
    def with_fill(cls, size: int, first: Ints, second: Ints) -> "Pattern":
        """For a matrix `size` tiles wide that has tiles at first (E,), second (E,)."""
        below = np.maximum(first, second), np.minimum(first, second)
        shape = (max(size, 1),) * 2
        matrix = sparse.csr_matrix((np.ones(len(first), dtype=bool), below), shape=shape)
        row_starts = matrix.indptr.astype(np.int64)
        columns = matrix.indices.astype(np.int64)

        def trace(cursors: Ints, rows: Ints) -> None:
            _trace_fill(row_starts, columns, np.full(size, -1), np.full(size, -1), cursors, rows)

        counts = np.zeros(size, dtype=np.int64)
        trace(counts, counts[:0])
        starts = np.concatenate([[0], np.cumsum(counts)])
        rows = np.empty(starts[-1], dtype=np.int64)
        trace(starts[:-1].copy(), rows)
        return cls(starts, rows)

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def locate(self, first: Ints, second: Ints) -> Ints:
        """The places (N,) of the lower tiles that join first (N,) and second (N,); -1 for -1."""
        places = np.full(len(first), -1)
        _locate(
            self.starts, self.rows, np.maximum(first, second), np.minimum(first, second), places
        )
        return places


class Cholesky:
    """L with L L^T = A + damping diag(A), from the lower tiles (T, 3, 3) of a semi-definite A."""

    def __init__(self, pattern: Pattern, tiles: Floats, damping: float) -> None:
        self._pattern = pattern
        self._tiles = tiles.copy()
        workspace = np.full((4, pattern.size), -1)  # the last four arguments of _factorize
        _factorize(pattern.starts, pattern.rows, self._tiles, float(damping), *workspace)

    def solve(self, right_side: Floats) -> Floats:
        """x (size, 3) with A x = right_side (size, 3)."""
        solution = right_side.copy()
        _substitute(self._pattern.starts, self._pattern.rows, self._tiles, solution)
        return solution


@kernel
def _trace_fill(
    row_starts: Ints, columns: Ints, parents: Ints, visited: Ints, cursors: Ints, rows: Ints
) -> None:
    """Advance a column's cursor for each tile of the factor, noting its row if `rows` has room.

    A row of the factor holds the paths from the matrix's own tiles up the elimination tree.
    """
    recording = len(rows) > 0
    for row in range(len(parents)):
        visited[row] = row
        if recording:
            rows[cursors[row]] = row
        cursors[row] += 1
        for entry in range(row_starts[row], row_starts[row + 1]):
            column = columns[entry]
            while visited[column] != row:
                visited[column] = row
                if recording:
                    rows[cursors[column]] = row
                cursors[column] += 1
                if parents[column] < 0:
                    parents[column] = row
                column = parents[column]


@kernel
def _locate(starts: Ints, rows: Ints, wanted_rows: Ints, columns: Ints, places: Ints) -> None:
    for n in range(len(places)):
        if columns[n] >= 0:
            low = starts[columns[n]]
            high = starts[columns[n] + 1] - 1
            while low < high:
                middle = (low + high) >> 1
                if rows[middle] < wanted_rows[n]:
                    low = middle + 1
                else:
                    high = middle
            places[n] = low


TILE = 3  # rows and columns of a tile; the loops below are unrolled for this value


@kernel
def _factorize(
    starts: Ints,
    rows: Ints,
    tiles: Floats,
    damping: float,
    place_of_row: Ints,
    first_waiting: Ints,
    next_waiting: Ints,
    cursors: Ints,
) -> None:
    """Left-looking and in place. A finished column waits in the list of its next unused row."""
    for column in range(len(starts) - 1):
        top = starts[column]
        end = starts[column + 1]
        for place in range(top, end):
            place_of_row[rows[place]] = place
        scales = tiles[top, 0, 0], tiles[top, 1, 1], tiles[top, 2, 2]

        earlier = first_waiting[column]
        while earlier >= 0:
            at = cursors[earlier]
            stop = starts[earlier + 1]
            a0, a1, a2 = tiles[at, 0, 0], tiles[at, 0, 1], tiles[at, 0, 2]
            b0, b1, b2 = tiles[at, 1, 0], tiles[at, 1, 1], tiles[at, 1, 2]
            c0, c1, c2 = tiles[at, 2, 0], tiles[at, 2, 1], tiles[at, 2, 2]
            for place in range(at, stop):
                target = place_of_row[rows[place]]
                for i in range(TILE):
                    x, y, z = tiles[place, i, 0], tiles[place, i, 1], tiles[place, i, 2]
                    tiles[target, i, 0] -= x * a0 + y * a1 + z * a2
                    tiles[target, i, 1] -= x * b0 + y * b1 + z * b2
                    tiles[target, i, 2] -= x * c0 + y * c1 + z * c2
            following = next_waiting[earlier]
            if at + 1 < stop:
                cursors[earlier] = at + 1
                next_waiting[earlier] = first_waiting[rows[at + 1]]
                first_waiting[rows[at + 1]] = earlier
            earlier = following

        for j in range(TILE):
            pivot = abs(tiles[top, j, j] + damping * scales[j])
            # A pivot below this is rounding noise: nothing measures that axis. Raising it acts as
            # a very weak prior, so that the variable stays where it is.
            floor = 1e-13 * scales[j] + 1e-12
            root = math.sqrt(pivot if pivot > floor else floor)
            reciprocal = 1.0 / root
            for place in range(top, end):
                for i in range(TILE):
                    tiles[place, i, j] *= reciprocal
                    for k in range(j + 1, TILE):
                        if place > top or i >= k:
                            tiles[place, i, k] -= tiles[place, i, j] * tiles[top, k, j]
            tiles[top, j, j] = root

        if top + 1 < end:
            cursors[column] = top + 1
            next_waiting[column] = first_waiting[rows[top + 1]]
            first_waiting[rows[top + 1]] = column


@kernel
def _substitute(starts: Ints, rows: Ints, tiles: Floats, x: Floats) -> None:
    """Solve with L, then with its transpose, in place."""
    for column in range(len(x)):
        top = starts[column]
        a = x[column, 0] / tiles[top, 0, 0]
        b = (x[column, 1] - tiles[top, 1, 0] * a) / tiles[top, 1, 1]
        c = (x[column, 2] - tiles[top, 2, 0] * a - tiles[top, 2, 1] * b) / tiles[top, 2, 2]
        x[column, 0] = a
        x[column, 1] = b
        x[column, 2] = c
        for at in range(top + 1, starts[column + 1]):
            for i in range(TILE):
                x[rows[at], i] -= tiles[at, i, 0] * a + tiles[at, i, 1] * b + tiles[at, i, 2] * c
    for column in range(len(x) - 1, -1, -1):
        top = starts[column]
        a, b, c = x[column, 0], x[column, 1], x[column, 2]
        for at in range(top + 1, starts[column + 1]):
            for i in range(TILE):
                known = x[rows[at], i]
                a -= tiles[at, i, 0] * known
                b -= tiles[at, i, 1] * known
                c -= tiles[at, i, 2] * known
        c /= tiles[top, 2, 2]
        b = (b - tiles[top, 2, 1] * c) / tiles[top, 1, 1]
        a = (a - tiles[top, 1, 0] * b - tiles[top, 2, 0] * c) / tiles[top, 0, 0]
        x[column, 0] = a
        x[column, 1] = b
        x[column, 2] = c
