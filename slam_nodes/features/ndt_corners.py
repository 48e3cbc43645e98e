"""Corners in an NDT map, with orientation and opening (algorithm 1 of Mielle et al.)."""

import math

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Bools, Floats
from slam_nodes.maps.floor_plan import Corners
from slam_nodes.maps.ndt import CELL, NdtMap

SQUARENESS = math.sin(math.radians(10))  # walls must meet at 80° to 100°
NEIGHBOURS = 2.5 * CELL  # the cell between two walls holds both, and is not flat
ARM = (0.05, 2 * CELL)  # m from the corner to each cell
PROBES = np.array([0.2, 0.3])  # m along the bisector, where free space is looked for
SAME_CORNER = 0.25  # m


def find_corners(ndt: NdtMap) -> Corners:
    means, normals = ndt.cells.means[ndt.cells.is_flat], ndt.cells.normals[ndt.cells.is_flat]
    pairs = cKDTree(means).query_pairs(NEIGHBOURS, output_type="ndarray")
    pairs = pairs[abs((normals[pairs[:, 0]] * normals[pairs[:, 1]]).sum(axis=1)) < SQUARENESS]
    offsets = (normals[pairs] * means[pairs]).sum(axis=2, keepdims=True)
    positions = np.linalg.solve(normals[pairs], offsets)[..., 0]
    arms = means[pairs] - positions[:, None]
    lengths = np.linalg.norm(arms, axis=2)
    arms /= lengths[..., None] + 1e-12
    inner = np.arccos(np.clip((arms[:, 0] * arms[:, 1]).sum(axis=1), -1, 1))

    # The corner opens between its arms or round them: on the side that both cells face.
    bisectors = arms.sum(axis=1) / math.sqrt(2)
    sides = np.sign(np.einsum("kd,kcd->kc", bisectors, normals[pairs]))
    bisectors *= sides[:, :1]
    seen = ndt.is_free(positions[:, None] + PROBES[:, None] * bisectors[:, None]).any(axis=1)
    is_near = ((lengths > ARM[0]) & (lengths < ARM[1])).all(axis=1)
    found = np.flatnonzero(is_near & (sides[:, 0] == sides[:, 1]) & seen)

    found = found[np.argsort(lengths[found].sum(axis=1))]
    found = found[_is_first(positions[found])]
    openings = np.where(sides[found, 0] > 0, inner[found], math.tau - inner[found])
    return Corners(positions[found], np.arctan2(*bisectors[found].T[::-1]), openings)


def _is_first(positions: Floats) -> Bools:
    """Several pairs of cells find each corner."""
    is_first = np.ones(len(positions), bool)
    is_first[cKDTree(positions).query_pairs(SAME_CORNER, output_type="ndarray")[:, 1]] = False
    return is_first
