"""Moves all of a map's poses at once, so that its points gather as tightly as they can.

Matching one view at a time cannot straighten a bend: each view fits its neighbours, which are bent
with it. Here the points in a cell of a coarse grid are taken for one thing, a piece of wall or a
post, and each is drawn to their mean along the axes on which they lie thin. The means are
eliminated from the normal equations, which ties together all poses that see a cell.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from slam_nodes.arrays import Floats, Ints
from slam_nodes.geometry import se2

# m, the side of the cells in each round. Wide ones catch the copies of a wall that lie apart.
CELLS = (0.9,) * 4 + (0.6,) * 4
# Grids in a round. They lie differently, so a thing that one of them splits is whole in another.
GRIDS = 3


def adjust(parts: Sequence[Floats], poses: Floats) -> Floats:
    """New poses (K, 3) for the surfel sets, each (N, 4), that were seen from them, in order."""
    owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    surfels = np.concatenate(parts)
    if not len(surfels):
        return poses.copy()
    stiffness = _stiffness(poses)
    adjusted = poses.copy()
    for index, side in enumerate(CELLS):
        levers = se2.rotate(adjusted[owners, 2], surfels[:, :2])
        normals = se2.rotate(adjusted[owners, 2], surfels[:, 2:])
        points = levers + adjusted[owners, :2]
        hessian = stiffness
        gradient = stiffness @ (adjusted - poses).ravel()
        for grid in range(index * GRIDS, (index + 1) * GRIDS):
            cells = _cells(points, normals, side, grid)
            more_hessian, more_gradient = _equations(
                points, normals, levers, owners, cells, side, len(poses)
            )
            hessian = hessian + more_hessian
            gradient += more_gradient
        adjusted -= spsolve(hessian.tocsc(), gradient).reshape(-1, 3)
    adjusted[:, 2] = se2.wrap(adjusted[:, 2])
    return adjusted


def _stiffness(poses: Floats) -> sparse.spmatrix:
    """(3K, 3K) the information that keeps each step between poses, and the first pose, as given."""
    count = len(poses)
    steps = np.diff(poses[:, :2], axis=0, prepend=poses[:1, :2])
    before = np.tile(-np.eye(3), (count - 1, 1, 1))
    before[:, 0, 2] = steps[1:, 1]
    before[:, 1, 2] = -steps[1:, 0]
    starts = np.r_[0, np.arange(count)]
    changes = sparse.bsr_matrix((before, np.arange(count - 1), starts), shape=(3 * count,) * 2)
    changes = changes + sparse.identity(3 * count)
    spreads = np.tile([0.02, 0.02, 0.015], (count, 1))  # m, m, rad by which a step may change
    spreads[0] = 1e-4  # the first pose defines the map's frame
    whitened = sparse.diags(1 / spreads.ravel()) @ changes.tocsr()
    return whitened.T @ whitened


def _cells(points: Floats, normals: Floats, side: float, grid: int) -> Ints:
    """(N,) each point's cell, counted from 0. The two faces of a wall are in different cells."""
    angle = grid * math.pi * (3 - math.sqrt(5))  # by the golden angle, no two grids are alike
    offset = (grid / math.e, grid / math.pi)  # in cells
    places = se2.rotate(np.array(angle), points - points[0]) / side + offset
    columns, rows = np.floor(places - np.floor(places.min(axis=0))).astype(np.int64).T
    faces = normals @ (math.cos(angle), math.sin(angle)) > 0
    return np.unique((columns * (rows.max() + 1) + rows) * 2 + faces, return_inverse=True)[1]


def _equations(
    points: Floats,
    normals: Floats,
    levers: Floats,
    owners: Ints,
    cells: Ints,
    side: float,
    pose_count: int,
) -> tuple[sparse.spmatrix, Floats]:
    """One grid's Hessian (3K, 3K) and gradient (3K,). `levers` (N, 2) lead from poses to points."""
    sizes = np.bincount(cells)
    x, y = (values - (np.bincount(cells, values) / sizes)[cells] for values in points.T)
    longest = np.arctan2(np.bincount(cells, 2 * x * y), np.bincount(cells, x * x - y * y)) / 2

    # Each point has two rows, one for each principal axis of its cell; a group is a cell's axis.
    angles = np.r_[longest, longest + math.pi / 2]
    groups = np.r_[cells, cells + len(sizes)]
    members = np.tile(np.arange(len(points)), 2)
    cos = np.cos(angles)[groups]
    sin = np.sin(angles)[groups]
    errors = cos * x[members] + sin * y[members]
    variances = (np.bincount(groups, errors**2) / np.tile(sizes, 2))[groups]
    least_points = 6  # fewer lie thin by chance
    thin_share = 0.18  # of a cell's side; a wall that runs through it spreads by 0.29
    is_thin = variances < (thin_share * side) ** 2
    kept = np.flatnonzero(is_thin & (sizes[cells] >= least_points)[members])
    groups = groups[kept]
    members = members[kept]
    cos = cos[kept]
    sin = sin[kept]
    errors = errors[kept]
    variances = variances[kept]

    point_noise = 0.03  # m, below which no cell counts as thinner
    point_weight = 0.5  # in each grid, against the stiffness of the steps between poses
    weights = point_weight / (variances + point_noise**2)
    weights /= 1 + errors**2 / (4 * variances + point_noise**2)  # Cauchy's, against strays
    # A short piece of wall lies thin along itself too, but where it ends depends on the view.
    weights *= (cos * normals[members, 0] + sin * normals[members, 1]) ** 2 + 1e-9
    slopes = np.column_stack([cos, sin, sin * levers[members, 0] - cos * levers[members, 1]])
    columns = (3 * owners[members, None] + np.arange(3)).ravel()
    roots = np.sqrt(weights)
    rows = np.arange(len(kept) + 1)
    jacobian = sparse.csr_matrix(
        ((roots[:, None] * slopes).ravel(), columns, 3 * rows), shape=(len(kept), 3 * pose_count)
    )
    by_means = sparse.csr_matrix(
        (roots / np.sqrt(np.bincount(groups, weights)[groups]), groups, rows),
        shape=(len(kept), 2 * len(sizes)),
    )
    coupling = by_means.T @ jacobian
    residuals = roots * errors
    hessian = jacobian.T @ jacobian - coupling.T @ coupling
    return hessian, jacobian.T @ residuals - coupling.T @ (by_means.T @ residuals)
