"""Corners in an NDT map, with orientation and opening (algorithm 1 of Mielle et al.)."""

import math

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Bools, Floats
from slam_nodes.maps.floor_plan import Corners
from slam_nodes.maps.ndt import CELL, FLAT, NdtMap


def find_corners(ndt: NdtMap) -> Corners:
    """Where two walls meet, and where one ends in the open."""
    meetings = _meetings(ndt)
    ends = _ends(ndt)
    positions = np.concatenate([meetings.positions, ends.positions])
    orientations = np.concatenate([meetings.orientations, ends.orientations])
    openings = np.concatenate([meetings.openings, ends.openings])
    kept = _is_first(positions, orientations)
    return Corners(positions[kept], orientations[kept], openings[kept])


def _meetings(ndt: NdtMap) -> Corners:
    """The corners where two walls meet, the best seen first."""
    means = ndt.cells.means[ndt.cells.is_flat]
    normals = ndt.cells.normals[ndt.cells.is_flat]
    # The cell in a corner holds both walls and is not flat, so a pair must reach across it.
    pair_reach = 2.5 * CELL
    pairs = cKDTree(means).query_pairs(pair_reach, output_type="ndarray")
    squareness = math.sin(math.radians(10))  # walls must meet at 80° to 100°
    pairs = pairs[abs((normals[pairs[:, 0]] * normals[pairs[:, 1]]).sum(axis=1)) < squareness]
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
    probes = np.array([0.2, 0.3])  # m along the bisector, where free space is looked for
    seen = ndt.is_free(positions[:, None] + probes[:, None] * bisectors[:, None]).any(axis=1)
    shortest_arm = 0.05  # m from the corner to either cell
    longest_arm = 2 * CELL
    is_near = ((lengths > shortest_arm) & (lengths < longest_arm)).all(axis=1)
    found = np.flatnonzero(is_near & (sides[:, 0] == sides[:, 1]) & seen)

    found = found[np.argsort(lengths[found].sum(axis=1))]
    openings = np.where(sides[found, 0] > 0, inner[found], math.tau - inner[found])
    return Corners(positions[found], np.arctan2(*bisectors[found].T[::-1]), openings)


def _ends(ndt: NdtMap) -> Corners:
    """The corners where a wall ends.

    A door's jamb is narrower than a cell, so it shows no second wall. But beams pass where the wall
    would go on, which tells an end from a shadow.
    """
    faces = ndt.cells.faces
    means = np.tile(faces[:, :2], (2, 1))
    normals = np.tile(faces[:, 2:], (2, 1))
    onwards = normals[:, ::-1] * np.repeat([(1, -1), (-1, 1)], len(faces), axis=0)

    on_line = 0.05  # m from a wall's face within which a point is on it

    def along_face(points: Floats) -> Floats:
        """(2 faces, points) m onwards from each cell; NaN for the points off its line."""
        along, across = (
            axis @ points.T - (axis * means).sum(axis=1, keepdims=True)
            for axis in (onwards, normals)
        )
        return np.where(abs(across) < on_line, along, np.nan)

    along = along_face(faces[:, :2])
    end_run = 3  # cells of a wall that must lead up to its end
    is_run = (along < CELL / 2) & (along > -end_run * CELL) & (normals @ faces[:, 2:].T > FLAT)
    kept = (is_run.sum(axis=1) >= end_run) & ~((along > CELL / 2) & (along < 2 * CELL)).any(axis=1)
    means = means[kept]
    normals = normals[kept]
    onwards = onwards[kept]
    along = along_face(ndt.points)
    end_gap = 0.4  # m without a point that must follow a wall's end
    reach = np.max(along, axis=1, where=along < 1.5 * CELL + end_gap, initial=0.0)
    ends = means + reach[:, None] * onwards
    # Where space must be free: metres past the end, and along the face's normal.
    end_probes = np.array([(0.15, -0.1), (0.3, -0.1)])
    is_open = ndt.is_free(ends[:, None] + end_probes @ np.stack([onwards, normals], 1)).all(axis=1)
    orientations = np.arctan2(*(onwards + normals).T[::-1])
    found = is_open & (reach < 1.5 * CELL)
    return Corners(ends[found], orientations[found], np.full(found.sum(), 1.5 * math.pi))


def _is_first(positions: Floats, orientations: Floats) -> Bools:
    """Which corners repeat no earlier one, since several cells find each.

    The two corners of a jamb are close together, and are told apart by their orientations.
    """
    same_corner = 0.25  # m within which two findings are one corner
    pairs = cKDTree(positions).query_pairs(same_corner, output_type="ndarray")
    pairs = pairs[np.cos(orientations[pairs[:, 0]] - orientations[pairs[:, 1]]) > 0.5]
    is_first = np.ones(len(positions), bool)
    is_first[pairs[:, 1]] = False
    return is_first
