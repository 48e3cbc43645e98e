"""Square roots of information matrices that may be singular, as a corridor's is."""

import math

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.compiled import kernel


def square_roots(information: Floats) -> Floats:
    """W (N, d, d) with W^T W = information (N, d, d), which is positive semi-definite."""
    remainder = np.array(information, dtype=np.float64, order="C")
    roots = np.zeros(remainder.shape)
    _pivoted_cholesky(remainder, roots)
    return roots


@kernel
def _pivoted_cholesky(remainder: Floats, roots: Floats) -> None:
    # numpy's Cholesky refuses singular matrices, and its eigh costs more than a solver iteration.
    count, size, _ = remainder.shape
    for n in range(count):
        noise = 0.0
        for row in range(size):
            pivot = 0
            for i in range(size):
                if remainder[n, i, i] > remainder[n, pivot, pivot]:
                    pivot = i
            largest = remainder[n, pivot, pivot]
            if largest <= noise:
                break
            if row == 0:
                noise = 1e-15 * largest
            scale = 1.0 / math.sqrt(largest)
            for i in range(size):
                roots[n, row, i] = remainder[n, pivot, i] * scale
            for i in range(size):
                for j in range(size):
                    remainder[n, i, j] -= roots[n, row, i] * roots[n, row, j]
