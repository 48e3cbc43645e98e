"""Planes and directions in space as variables, and their sightings as factors."""

from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.geometry import se3
from slam_nodes.geometry.plane_frames import PLANE, Axes, displacement, size_of
from slam_nodes.graph.factors.kernels import Kernel
from slam_nodes.graph.factors.poses import Linearization, Slots, Whitened


@dataclass(frozen=True)
class NormalFrames:
    """Frames (N, 4, 4) that step along the axes PLANE or DIRECTION."""

    axes: Axes

    @property
    def dimension(self) -> int:
        return size_of(self.axes)

    def retract(self, values: Floats, steps: Floats) -> Floats:
        return values @ displacement(steps, self.axes)


@dataclass(frozen=True, eq=False)
class PlaneSighting(Whitened):
    """A plane or a direction, seen as the frame `measured` (N, 4, 4) from a pose in space.

    The error is the landmark's offset and two tilts in that frame; for a direction, the tilts
    alone. `information` is (N, 3, 3) or (N, 2, 2).
    """

    pose: Ints
    landmark: Ints
    measured: Floats
    information: Floats
    axes: Axes
    kernel: Kernel | None = None
    landmarks: str = "planes"

    @property
    def slots(self) -> Slots:
        return ("poses", self.pose), (self.landmarks, self.landmark)

    def residuals(self, *values: Floats) -> Floats:
        return self._whiten(self._errors(se3.between(values[0] @ self.measured, values[1])))

    def linearize(self, *values: Floats) -> Linearization:
        offsets = se3.between(values[0] @ self.measured, values[1])
        rotations = offsets[:, :3, :3]
        shifts = offsets[:, :3, 3]
        by_twist = np.zeros((len(offsets), 3, 6))  # of the landmark's frame
        normal_by_tilt = np.stack([-rotations[:, :, 1], rotations[:, :, 0]], axis=2)
        by_twist[:, 0, 2] = 1.0
        by_twist[:, 0, 3:5] = np.einsum("ni,nij->nj", shifts, normal_by_tilt)
        by_twist[:, 1, 3:5] = -normal_by_tilt[:, 1]
        by_twist[:, 2, 3:5] = normal_by_tilt[:, 0]
        by_twist = by_twist[:, self.axes.start - PLANE.start :]
        by_pose = -by_twist @ se3.adjoint(se3.between(values[1], values[0]))
        return self._whiten_all(self._errors(offsets), by_pose, by_twist[:, :, self.axes])

    def _errors(self, offsets: Floats) -> Floats:
        normals = offsets[:, :3, 2]
        distances = np.einsum("ni,ni->n", normals, offsets[:, :3, 3])
        errors = np.column_stack([distances, -normals[:, 1], normals[:, 0]])
        return errors[:, self.axes.start - PLANE.start :]
