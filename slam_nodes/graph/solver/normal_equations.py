"""Lays a graph out in tiles once, then sums J^T J and J^T r into them at any values."""

from collections.abc import Mapping, Sequence
from itertools import combinations, combinations_with_replacement

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.compiled import kernel
from slam_nodes.graph.factors.poses import Factors, gather, is_empty
from slam_nodes.graph.solver.cholesky import TILE, Pattern
from slam_nodes.graph.solver.ordering import elimination_order
from slam_nodes.graph.variables import Variables


class NormalEquations:
    """The sparse linear system of one graph, whose layout serves every iteration.

    `tiles_of[name]` (N, w) gives the tile columns of each variable, or -1 where it is fixed.
    """

    def __init__(self, variables: Mapping[str, Variables], factors: Sequence[Factors]) -> None:
        self._factors = [batch for batch in factors if not is_empty(batch)]
        self.tiles_of, size = _lay_out(variables, self._factors)
        # For each batch (W, N): the tile columns of its slots, one after the other.
        self._columns = [
            np.ascontiguousarray(np.vstack([self.tiles_of[name][at].T for name, at in batch.slots]))
            for batch in self._factors
        ]
        # The tiles of one variable count as joined even if no factor touches it.
        groups = self._columns + [tiles.T for tiles in self.tiles_of.values()]
        self.pattern = Pattern.with_fill(size, *_joined_pairs(groups))
        self._places = [
            np.array(
                [self.pattern.locate(a, b) for a, b in combinations_with_replacement(group, 2)]
            )
            for group in self._columns
        ]

    def assemble(self, variables: Mapping[str, Variables]) -> tuple[Floats, Floats]:
        """The lower tiles (T, 3, 3) of the Gauss-Newton Hessian, and the gradient (size, 3)."""
        hessian = np.zeros((len(self.pattern.rows), TILE, TILE))
        gradient = np.zeros((self.pattern.size, TILE))
        for batch, columns, places in zip(self._factors, self._columns, self._places, strict=True):
            residuals, jacobians = batch.linearize(*gather(batch, variables))
            residuals = np.ascontiguousarray(residuals, dtype=np.float64)
            weights = np.ones(len(residuals))
            if batch.kernel is not None:
                weights *= batch.kernel.weight(np.einsum("nd,nd->n", residuals, residuals))
            padded = np.zeros((len(columns), *residuals.shape, TILE))
            pieces = [
                jacobian[..., start : start + TILE]
                for jacobian in jacobians
                for start in range(0, jacobian.shape[-1], TILE)
            ]
            for target, piece in zip(padded, pieces, strict=True):
                target[..., : piece.shape[-1]] = piece
            _accumulate(residuals, padded, weights, columns, places, hessian, gradient)
        return hessian, gradient

    def retract(self, variables: Mapping[str, Variables], step: Floats) -> dict[str, Variables]:
        """The variables, moved by a solution (size, 3) of the equations."""
        moved = dict(variables)
        for name, old in variables.items():
            tiles = self.tiles_of[name]
            is_free = tiles[:, 0] >= 0
            if is_free.any():
                steps = np.take(step, tiles, axis=0).reshape(len(tiles), -1)
                steps[~is_free] = 0.0
                values = old.manifold.retract(old.values, steps[:, : old.manifold.dimension])
                values[~is_free] = old.values[~is_free]  # to the last bit
                moved[name] = Variables(old.manifold, values, old.fixed)
        return moved


def _lay_out(
    variables: Mapping[str, Variables], factors: Sequence[Factors]
) -> tuple[dict[str, Ints], int]:
    """Each set's tile columns (N, w) in the order of elimination, and how many there are."""
    nodes = {}
    set_widths = {}
    widths = np.zeros(0, dtype=np.int64)
    for name, members in variables.items():
        is_free = np.ones(len(members.values), dtype=bool)
        is_free[np.asarray(members.fixed, dtype=np.intp)] = False
        nodes[name] = np.where(is_free, len(widths) + np.cumsum(is_free) - 1, -1)
        set_widths[name] = -(-members.manifold.dimension // TILE)
        widths = np.append(widths, np.full(np.count_nonzero(is_free), set_widths[name]))

    groups = [np.array([nodes[name][at] for name, at in batch.slots]) for batch in factors]
    order = elimination_order(len(widths), *_joined_pairs(groups))
    first_tiles = np.zeros(len(widths) + 1, dtype=np.int64)  # one spare, for the index -1
    first_tiles[order] = np.cumsum(widths[order]) - widths[order]
    tiles_of = {
        name: np.where(at[:, None] < 0, -1, first_tiles[at, None] + np.arange(set_widths[name]))
        for name, at in nodes.items()
    }
    return tiles_of, int(widths.sum())


def _joined_pairs(groups: Sequence[Ints]) -> tuple[Ints, Ints]:
    """Every two entries that share a column of a group (W, N), except those that are -1."""
    pairs = [pair for group in groups for pair in combinations(group, 2)]
    none = np.zeros(0, dtype=np.int64)
    first, second = (np.concatenate([none, *(pair[end] for pair in pairs)]) for end in (0, 1))
    kept = (first >= 0) & (second >= 0)
    return first[kept], second[kept]


@kernel
def _accumulate(
    residuals: Floats,
    jacobians: Floats,
    weights: Floats,
    columns: Ints,
    places: Ints,
    hessian: Floats,
    gradient: Floats,
) -> None:
    """Add one batch. `jacobians` is (W, N, d, 3); `places` has a row for each a <= b below W."""
    width, count, depth, _ = jacobians.shape
    for n in range(count):
        for a in range(width):
            if columns[a, n] < 0:
                continue
            for d in range(depth):
                for i in range(TILE):
                    gradient[columns[a, n], i] += (
                        weights[n] * residuals[n, d] * jacobians[a, n, d, i]
                    )
            # Going through both (a, b) and (b, a) is also right if a variable fills two slots.
            for b in range(width):
                if 0 <= columns[b, n] <= columns[a, n]:
                    low, high = (a, b) if a < b else (b, a)
                    place = places[low * width - low * (low + 1) // 2 + high, n]
                    for d in range(depth):
                        x = jacobians[b, n, d, 0]
                        y = jacobians[b, n, d, 1]
                        z = jacobians[b, n, d, 2]
                        for i in range(TILE):
                            scaled = weights[n] * jacobians[a, n, d, i]
                            hessian[place, i, 0] += scaled * x
                            hessian[place, i, 1] += scaled * y
                            hessian[place, i, 2] += scaled * z
