"""Corners in an NDT map, with orientation and opening (algorithm 1 of Mielle et al.)."""

import math

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Bools, Floats
from slam_nodes.maps.floor_plan import Corners
from slam_nodes.maps.ndt import CELL, FLAT, NdtMap

SQUARENESS = math.sin(math.radians(10))  # walls must meet at 80° to 100°
NEIGHBOURS = 2.5 * CELL  # the cell between two walls holds both, and is not flat
ARM = (0.05, 2 * CELL)  # m from the corner to each cell
PROBES = np.array([0.2, 0.3])  # m along the bisector, where free space is looked for
SAME_CORNER = 0.25  # m
ON_LINE = 0.05  # m from a wall's face
END_GAP = 0.4  # m without a point after a wall's end
END_RUN = 3  # cells of a wall that lead up to its end
END_PROBES = np.array([(0.15, -0.1), (0.3, -0.1)])  # m past the end, and in front of the face


def find_corners(ndt: NdtMap) -> Corners:
    """Where two walls meet, and where one ends in the open."""
    found = np.concatenate([_meetings(ndt), _ends(ndt)])
    found = found[_is_first(found)]
    return Corners(found[:, :2], found[:, 2], found[:, 3])


def _meetings(ndt: NdtMap) -> Floats:
    """Rows of x, y, orientation and opening, the best seen first."""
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
    openings = np.where(sides[found, 0] > 0, inner[found], math.tau - inner[found])
    return np.column_stack([positions[found], np.arctan2(*bisectors[found].T[::-1]), openings])


def _ends(ndt: NdtMap) -> Floats:
    """Likewise. A door's jamb is narrower than a cell, but beams pass where the wall would be."""
    faces = ndt.cells.faces
    means, normals = np.tile(faces[:, :2], (2, 1)), np.tile(faces[:, 2:], (2, 1))
    onwards = normals[:, ::-1] * np.repeat([(1, -1), (-1, 1)], len(faces), axis=0)

    def along_face(points: Floats) -> Floats:
        """(2 faces, points) m onwards from each cell; NaN for the points off its line."""
        along, across = (
            axis @ points.T - (axis * means).sum(axis=1, keepdims=True)
            for axis in (onwards, normals)
        )
        return np.where(abs(across) < ON_LINE, along, np.nan)

    along = along_face(faces[:, :2])
    is_run = (along < CELL / 2) & (along > -END_RUN * CELL) & (normals @ faces[:, 2:].T > FLAT)
    kept = (is_run.sum(axis=1) >= END_RUN) & ~((along > CELL / 2) & (along < 2 * CELL)).any(axis=1)
    means, normals, onwards = means[kept], normals[kept], onwards[kept]
    along = along_face(ndt.points)
    reach = np.max(along, axis=1, where=along < 1.5 * CELL + END_GAP, initial=0.0)
    ends = means + reach[:, None] * onwards
    is_open = ndt.is_free(ends[:, None] + END_PROBES @ np.stack([onwards, normals], 1)).all(axis=1)
    orientations = np.arctan2(*(onwards + normals).T[::-1])
    rows = np.column_stack([ends, orientations, np.full(len(ends), 1.5 * math.pi)])
    return rows[is_open & (reach < 1.5 * CELL)]


def _is_first(corners: Floats) -> Bools:
    """Several cells find each corner. The two corners of a jamb differ by their orientations."""
    pairs = cKDTree(corners[:, :2]).query_pairs(SAME_CORNER, output_type="ndarray")
    pairs = pairs[np.cos(corners[pairs[:, 0], 2] - corners[pairs[:, 1], 2]) > 0.5]
    is_first = np.ones(len(corners), bool)
    is_first[pairs[:, 1]] = False
    return is_first
