"""The order of elimination, which decides how sparse a Cholesky factor stays."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from slam_nodes.arrays import Ints


def elimination_order(count: int, first: Ints, second: Ints) -> Ints:
    """The nodes (count,) of the graph with edges first (E,) to second (E,), by minimum degree."""
    # A landmark seen from everywhere would come last anyway, but makes the search quadratic.
    degrees = np.bincount(first, minlength=count) + np.bincount(second, minlength=count)
    is_hub = degrees > max(64, 2 * math.sqrt(count))
    kept = ~(is_hub[first] | is_hub[second])
    ranks = np.arange(count)
    if kept.any():
        # scipy offers its ordering only with a factorisation, so ask for the cheapest: an
        # incomplete one that drops all it can, of a triangle with a dominant diagonal.
        rows = np.concatenate([np.maximum(first, second)[kept], ranks])
        columns = np.concatenate([np.minimum(first, second)[kept], ranks])
        entries = np.concatenate([np.full(np.count_nonzero(kept), 1e-9), np.ones(count)])
        ranks = spilu(
            sparse.csc_matrix((entries, (rows, columns)), shape=(count, count)),
            drop_tol=0.5,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True},
        ).perm_c
    return np.argsort(ranks + count * is_hub)
