"""Slides a submap over the plan, as far as its neighbours let it, to where it fits best."""

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.geometry import se2
from slam_nodes.maps.ndt import NdtCells
from slam_nodes.maps.score_field import CELL, ScoreField

# The motions (K, 3) that are tried: up to 12 cells of the score field either way, with no turn.
STEPS = CELL * np.mgrid[-12:13, -12:13, :1].reshape(3, -1).T


def slide(field: ScoreField, cells: NdtCells, pose: Floats, stiffness: Floats) -> Floats:
    """The best pose (3,) near this one. `stiffness` (2, 2) is information, in the pose's frame.

    Links only reach the nearest walls, so they cannot bring back a submap that has slipped along
    a corridor. All its cells together can.
    """
    faces = cells.faces
    shifts = STEPS[:, :2]
    spread = 0.5  # m that a submap is expected to be off, if nothing holds it
    costs = (shifts @ (stiffness + np.eye(2) / spread**2) * shifts).sum(axis=1) / 2
    may_pay = costs <= len(faces)  # a cell scores at most 1
    poses = se2.compose(pose, STEPS[may_pay])
    return poses[(len(faces) * field.score(poses, faces) - costs[may_pay]).argmax()]
