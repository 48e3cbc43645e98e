"""Registers one set of NDT cells to another, distribution to distribution."""

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.geometry import se2
from slam_nodes.maps.ndt import NdtCells
from slam_nodes.matching.refine import Match

BLURS = (0.2, 0.1, 0.05, 0.03, 0.03)  # m added to each pair's spread, one for each step
REACH = 0.6  # m between two cells of a pair
ALONG_WALL = 3.0  # m; where the lattice cuts a wall says nothing of where the wall is
ROUND_SPREAD = 0.08  # m, likewise for a cell that is not flat
FALL_OFF = 0.3  # of the Gaussian overlap, which makes it heavy enough in the tails
DAMPING = np.diag([4.0, 4.0, 25.0])


def register(target: NdtCells, source: NdtCells, start: Floats) -> Match:
    """target_from_source, by raising the overlap of the Gaussians from `start` (3,)."""
    pose, information, fit = start, np.zeros((3, 3)), 0.0
    if not len(target.means) or not len(source.means):
        return Match(pose, information, fit)
    target_spreads, source_spreads = _spreads(target), _spreads(source)
    for blur in BLURS:
        turn = se2.adjoint(pose)[:2, :2]
        distances, theirs = target.tree.query(se2.apply(pose, source.means))
        facing = (target.normals[theirs] @ turn * source.normals).sum(axis=1)
        ours = np.flatnonzero((distances < REACH) & (facing > 0.5))
        theirs = theirs[ours]
        # All in the source's frame, like the step.
        errors = source.means[ours] - (target.means[theirs] - pose[:2]) @ turn
        spreads = source_spreads[ours] + turn.T @ target_spreads[theirs] @ turn
        weights = np.linalg.inv(spreads + blur**2 * np.eye(2))
        overlap = np.exp(-FALL_OFF / 2 * np.einsum("ni,nij,nj->n", errors, weights, errors))
        jacobians = np.zeros((len(ours), 2, 3))
        jacobians[:, :, :2], jacobians[:, :, 2] = np.eye(2), source.means[ours, ::-1] * [-1, 1]
        weighted = (overlap[:, None, None] * weights @ jacobians).reshape(-1, 3)
        information = weighted.T @ jacobians.reshape(-1, 3)
        pose = se2.compose(pose, -np.linalg.solve(information + DAMPING, errors.ravel() @ weighted))
        fit = float(overlap.sum()) / len(source.means)
    return Match(pose, information, fit)


def _spreads(cells: NdtCells) -> Floats:
    """(N, 2, 2). A flat cell keeps its own thickness, and is drawn out along its wall."""
    across = cells.normals[:, :, None] * cells.normals[:, None]
    thickness = (across * cells.covariances).sum(axis=(1, 2), keepdims=True)
    flat = thickness * across + ALONG_WALL**2 * (np.eye(2) - across)
    rounded = cells.covariances + ROUND_SPREAD**2 * np.eye(2)
    return np.where(cells.is_flat[:, None, None], flat, rounded)
