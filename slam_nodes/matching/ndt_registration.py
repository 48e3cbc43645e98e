"""Registers one set of NDT cells to another, distribution to distribution."""

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.geometry import se2
from slam_nodes.maps.ndt import NdtCells
from slam_nodes.matching.refine import Match


def register(target: NdtCells, source: NdtCells, start: Floats) -> Match:
    """target_from_source, by raising the overlap of the Gaussians from `start` (3,)."""
    pose = start
    information = np.zeros((3, 3))
    fit = 0.0
    if not len(target.means) or not len(source.means):
        return Match(pose, information, fit)
    target_spreads = _spreads(target)
    source_spreads = _spreads(source)
    blurs = (0.2, 0.1, 0.05, 0.03, 0.03)  # m added to each pair's spread, coarse to fine
    reach = 0.6  # m between two cells that may be paired
    fall_off = 0.3  # scales the exponent of a pair's overlap, to widen its tails
    damping = np.diag([4.0, 4.0, 25.0])  # keeps a step short along an axis that no cell holds
    for blur in blurs:
        turn = se2.adjoint(pose)[:2, :2]
        distances, theirs = target.tree.query(se2.apply(pose, source.means))
        facing = (target.normals[theirs] @ turn * source.normals).sum(axis=1)
        ours = np.flatnonzero((distances < reach) & (facing > 0.5))
        theirs = theirs[ours]
        # All in the source's frame, like the step.
        errors = source.means[ours] - (target.means[theirs] - pose[:2]) @ turn
        spreads = source_spreads[ours] + turn.T @ target_spreads[theirs] @ turn
        weights = np.linalg.inv(spreads + blur**2 * np.eye(2))
        overlap = np.exp(-fall_off / 2 * np.einsum("ni,nij,nj->n", errors, weights, errors))
        jacobians = np.zeros((len(ours), 2, 3))
        jacobians[:, :, :2] = np.eye(2)
        jacobians[:, :, 2] = source.means[ours, ::-1] * [-1, 1]
        weighted = (overlap[:, None, None] * weights @ jacobians).reshape(-1, 3)
        information = weighted.T @ jacobians.reshape(-1, 3)
        pose = se2.compose(pose, -np.linalg.solve(information + damping, errors.ravel() @ weighted))
        fit = float(overlap.sum()) / len(source.means)
    return Match(pose, information, fit)


def _spreads(cells: NdtCells) -> Floats:
    """Covariances (N, 2, 2) to match with. A flat cell is drawn out along its wall."""
    across = cells.normals[:, :, None] * cells.normals[:, None]
    thickness = (across * cells.covariances).sum(axis=(1, 2), keepdims=True)
    along_wall = 3.0  # m; where the lattice cuts a wall says nothing of where the wall is
    flat = thickness * across + along_wall**2 * (np.eye(2) - across)
    round_spread = 0.08  # m added all round to a cell that is not flat
    rounded = cells.covariances + round_spread**2 * np.eye(2)
    return np.where(cells.is_flat[:, None, None], flat, rounded)
