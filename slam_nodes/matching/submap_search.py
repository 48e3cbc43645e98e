"""Slides a submap over the plan, as far as its neighbours let it, to where it fits best."""

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.geometry import se2
from slam_nodes.maps.ndt import NdtCells
from slam_nodes.maps.score_field import CELL, ScoreField

REACH = 12  # cells of the score field, either way
SPREAD = 0.5  # m that a submap is expected to be off, if nothing holds it
STEPS = CELL * np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1, :1].reshape(3, -1).T


def slide(field: ScoreField, cells: NdtCells, pose: Floats, stiffness: Floats) -> Floats:
    """The best pose (3,) near this one. `stiffness` (2, 2) is information, in the pose's frame.

    Links only reach the nearest walls, so they cannot bring back a submap that has slipped along
    a corridor. All its cells together can.
    """
    faces, shifts = cells.faces, STEPS[:, :2]
    costs = (shifts @ (stiffness + np.eye(2) / SPREAD**2) * shifts).sum(axis=1) / 2
    may_pay = costs <= len(faces)  # a cell scores at most 1
    poses = se2.compose(pose, STEPS[may_pay])
    return poses[(len(faces) * field.score(poses, faces) - costs[may_pay]).argmax()]
