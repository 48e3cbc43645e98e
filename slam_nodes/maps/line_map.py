"""A map of line segments with uncertainty."""

from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.geometry import se2


@dataclass(frozen=True)
class LineMap:
    """Line segments, each with its uncertainty.

    A line's normal points to the left of the way from its first end to its second.
    """

    segments: Floats  # (N, 2, 2) m
    covariances: Floats  # (N, 2, 2) of the middle's shift along the normal [m] and the angle [rad]

    @staticmethod
    def exact(segments: Floats) -> "LineMap":
        return LineMap(segments, np.zeros((len(segments), 2, 2)))

    def __len__(self) -> int:
        return len(self.segments)

    @property
    def middles(self) -> Floats:
        return self.segments.mean(axis=1)

    @property
    def lengths(self) -> Floats:
        return np.linalg.norm(self.segments[:, 1] - self.segments[:, 0], axis=1)

    @property
    def directions(self) -> Floats:
        """Unit vectors (N, 2)."""
        return (self.segments[:, 1] - self.segments[:, 0]) / self.lengths[:, None]

    @property
    def normals(self) -> Floats:
        return self.directions[:, ::-1] * [-1, 1]

    def moved(self, new_from_old: Floats) -> "LineMap":
        return LineMap(se2.apply(new_from_old, self.segments), self.covariances)

    def polar(self) -> tuple[Floats, Floats]:
        """(ρ, θ) (N, 2) with x cos θ + y sin θ = ρ, and their covariances (N, 2, 2)."""
        normals = self.normals
        rho = (normals * self.middles).sum(axis=1)
        theta = np.arctan2(normals[:, 1], normals[:, 0])
        lever = -(self.directions * self.middles).sum(axis=1)
        return np.column_stack([rho, theta]), slid(self.covariances, lever)

    def outlines(self, deviations: float = 2.0) -> Floats:
        """Segments (4 N, 2, 2) on both sides of the lines, so many standard deviations off."""
        along = self.lengths[:, None] * [-0.5, 0.0, 0.5]
        spread = np.column_stack([slid(self.covariances, lever)[:, 0, 0] for lever in along.T])
        spine = self.middles[:, None] + along[..., None] * self.directions[:, None]
        reach = deviations * np.sqrt(spread.clip(0))[..., None] * self.normals[:, None]
        sides = np.concatenate([spine + reach, spine - reach])
        return np.stack([sides[:, :-1], sides[:, 1:]], axis=2).reshape(-1, 2, 2)


def slid(covariances: Floats, levers: Floats) -> Floats:
    """Covariances (N, 2, 2) of shift and angle, for the point `levers` (N,) [m] farther along."""
    jacobians = np.tile(np.eye(2), (len(levers), 1, 1))
    jacobians[:, 0, 1] = levers
    return jacobians @ covariances @ jacobians.transpose(0, 2, 1)
