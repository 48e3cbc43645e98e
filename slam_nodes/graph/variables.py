"""The unknowns of a graph, in sets that each live on one manifold."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from slam_nodes.arrays import Floats, Ints
from slam_nodes.geometry import se2, se3


class Manifold(Protocol):
    """How a step of the solver changes a value."""

    @property
    def dimension(self) -> int:
        """The length of a step."""

    def retract(self, values: Floats, steps: Floats) -> Floats:
        """New values (N, ...), each moved by its step (N, dimension)."""


@dataclass(frozen=True)
class Euclidean:
    """Vectors (N, dimension), such as point landmarks."""

    dimension: int

    def retract(self, values: Floats, steps: Floats) -> Floats:
        return values + steps


@dataclass(frozen=True)
class _Angle:
    """Angles (N, 1) [rad], kept in [-pi, pi)."""

    dimension: int = 1

    def retract(self, values: Floats, steps: Floats) -> Floats:
        return se2.wrap(values + steps)


@dataclass(frozen=True)
class _Pose2d:
    """Poses (N, 3) of x, y, yaw. A step is x, y, yaw in the pose's own frame."""

    dimension: int = 3

    def retract(self, values: Floats, steps: Floats) -> Floats:
        return se2.compose(values, steps)


@dataclass(frozen=True)
class _Pose3d:
    """Poses (N, 4, 4). A step is a twist in the pose's own frame, translation first."""

    dimension: int = 6

    def retract(self, values: Floats, steps: Floats) -> Floats:
        return values @ se3.exp(steps)


ANGLE: Manifold = _Angle()
SE2: Manifold = _Pose2d()
SE3: Manifold = _Pose3d()


@dataclass(frozen=True, eq=False)
class Variables:
    """N values on one manifold. The solver leaves those at the indices `fixed` as they are."""

    manifold: Manifold
    values: Floats
    fixed: Sequence[int] | Ints = ()
