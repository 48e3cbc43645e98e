"""A growing graph of keyframe poses, planar or spatial, whose loop closures can be undone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from slam_nodes.arrays import Bools, Floats, Growing, Ints, invert3
from slam_nodes.geometry import se2, se3
from slam_nodes.graph.factors.kernels import DynamicCovarianceScaling, Huber, Kernel
from slam_nodes.graph.factors.poses import Factors, RelativePose2, RelativePose3, squared_errors
from slam_nodes.graph.loop_uncertainty import sum_along_best_paths
from slam_nodes.graph.solver.levenberg_marquardt import solve
from slam_nodes.graph.variables import SE2, SE3, Manifold, Variables

LEVER = 10.0  # m at which a path's turning error is weighed against its position error
UNKNOWN_SPREAD = 10.0  # m or rad, for an axis that a constraint says nothing about
HUBER_THRESHOLD = 2.0
SLIP_THRESHOLD = 3.0
SCALING_THRESHOLD = 9.0  # χ²
CONTRADICTED = 30.0  # χ²
SURPRISING = 9.0  # χ² of a new constraint that calls for a solve at once


@dataclass(frozen=True)
class Space:
    """What differs between planar and spatial poses."""

    manifold: Manifold
    shape: tuple[int, ...]
    position_axes: int
    compose: Callable[[Floats, Floats], Floats]
    between: Callable[[Floats, Floats], Floats]
    adjoint: Callable[[Floats], Floats]
    relative: Callable[..., Factors]
    invert: Callable[[Floats], Floats] = np.linalg.inv  # an information matrix


PLANAR = Space(SE2, (3,), 2, se2.compose, se2.between, se2.adjoint, RelativePose2, invert3)
SPATIAL = Space(SE3, (4, 4), 3, np.matmul, se3.between, se3.adjoint, RelativePose3)


@dataclass(frozen=True)
class Constraint:
    """A measured pose of one keyframe in another."""

    first: int
    second: int
    first_from_second: Floats
    information: Floats  # in the second one's frame; may be singular


@dataclass(frozen=True)
class Edges:
    """All of a graph's measurements, as in Constraint."""

    ends: Ints  # (E, 2)
    measured: Floats
    information: Floats
    is_loop: Bools  # (E,) may be undone


class Cue(Protocol):
    """Further variables and factors on the set "poses": directions, planes, a floor plan."""

    def variables(self) -> dict[str, Variables]: ...

    def factors(self) -> list[Factors]: ...

    def update(self, solved: Mapping[str, Variables]) -> None: ...


def loosened(information: Floats, noise: Floats) -> Floats:
    """The information, which may be singular, with a covariance added to its own."""
    result = np.linalg.solve(np.eye(len(noise)) + information @ noise, information)
    return (result + result.T) / 2


class PoseGraph:
    def __init__(self, space: Space, cues: Sequence[Cue] = ()) -> None:
        self.space = space
        self.needs_solve = False  # a new constraint disagrees with the poses
        self._cues = cues
        size = space.manifold.dimension
        self._poses = Growing(*space.shape)
        self._ends = Growing(2, dtype=int)
        self._measured = Growing(*space.shape)
        self._information = Growing(size, size)
        self._covariances = Growing(size, size)
        self._spreads = Growing(size, size)  # the covariances, as motions about the map's origin
        self._costs = Growing()
        self._is_loop = Growing(dtype=bool)
        self._is_undone = Growing(dtype=bool)
        self._least_information = np.eye(size) / UNKNOWN_SPREAD**2
        self._axis_weights = np.where(np.arange(size) < space.position_axes, 1.0, LEVER**2)

    @property
    def poses(self) -> Floats:
        return self._poses.rows

    @property
    def loops(self) -> Ints:
        """(K, 2) the keyframes joined by each constraint that stands."""
        return self._ends.rows[self._is_loop.rows & ~self._is_undone.rows]

    @property
    def undone_count(self) -> int:
        return int(self._is_undone.rows.sum())

    def extend(self, motion: Floats, information: Floats, parent: int = -1) -> None:
        """Add a pose, by its motion from an earlier one. The first is placed by it, and stays."""
        if not len(self._poses):
            self._poses.append(motion)
            return
        parent, newest = parent % len(self._poses), len(self._poses)
        self._poses.append(self.space.compose(self.poses[parent], motion))
        self._add_edge(Constraint(parent, newest, motion, information), is_loop=False)

    def edges(self) -> Edges:
        tables = (self._ends, self._measured, self._information, self._is_loop)
        return Edges(*(table.rows.copy() for table in tables))

    def restore(self, poses: Floats, edges: Edges) -> None:
        """Fill an empty graph."""
        for pose in poses:
            self._poses.append(pose)
        for k, (first, second) in enumerate(edges.ends.tolist()):
            edge = Constraint(first, second, edges.measured[k], edges.information[k])
            self._add_edge(edge, bool(edges.is_loop[k]))
        self._judge_loops()

    def constrain(self, constraint: Constraint) -> None:
        """Add a constraint that might be false."""
        self._add_edge(constraint, is_loop=True)
        self.needs_solve |= bool(self._errors(slice(-1, None))[0] > SURPRISING)

    def spreads(self, index: int) -> Floats:
        """(N, d, d) bounds on one pose's covariance relative to each pose, about the origin."""
        size = self.space.manifold.dimension
        costs = np.where(self._is_undone.rows, np.inf, self._costs.rows)
        spreads = self._spreads.rows.reshape(-1, size * size)
        sums = sum_along_best_paths(self._ends.rows, costs, spreads, len(self._poses), index)
        return sums.reshape(-1, size, size)

    def optimize(self, max_iterations: int = 10) -> None:
        """Solve, then undo the constraints that the rest contradict.

        Covariance scaling would mute a true closure that starts far off. So after a surprise all
        constraints, undone ones too, first have their say under Huber's convex loss.
        """
        if self.needs_solve:
            self._solve(Huber(HUBER_THRESHOLD), max_iterations)
        self._solve(DynamicCovarianceScaling(SCALING_THRESHOLD), max_iterations)
        self._judge_loops()
        self._spreads.rows[:] = self._about_origin(self._ends.rows[:, 1], self._covariances.rows)
        self.needs_solve = False

    def _judge_loops(self) -> None:
        self._is_undone.rows[:] = self._is_loop.rows & (self._errors(slice(None)) > CONTRADICTED)

    def _add_edge(self, edge: Constraint, is_loop: bool) -> None:
        covariance = self.space.invert(edge.information + self._least_information)
        self._ends.append((edge.first, edge.second))
        self._measured.append(edge.first_from_second)
        self._information.append(edge.information)
        self._covariances.append(covariance)
        self._spreads.append(self._about_origin(edge.second, covariance))
        self._costs.append(covariance.diagonal() @ self._axis_weights)
        self._is_loop.append(is_loop)
        self._is_undone.append(False)

    def _about_origin(self, indices: Any, covariances: Floats) -> Floats:
        carry = self.space.adjoint(self.poses[indices])
        return carry @ covariances @ carry.swapaxes(-1, -2)

    def _edges(self, which: Bools | slice, kernel: Kernel | None = None) -> Factors:
        first, second = self._ends.rows[which].T
        measured, information = self._measured.rows[which], self._information.rows[which]
        return self.space.relative(first, second, measured, information, kernel)

    def _pose_variables(self) -> dict[str, Variables]:
        return {"poses": Variables(self.space.manifold, self.poses, fixed=np.array([0]))}

    def _errors(self, which: slice) -> Floats:
        return squared_errors(self._edges(which), self._pose_variables())

    def _solve(self, kernel: Kernel, max_iterations: int) -> None:
        variables = self._pose_variables()
        is_loop = self._is_loop.rows
        # The front end can slip too, but its chain must never come apart.
        factors = [self._edges(~is_loop, Huber(SLIP_THRESHOLD)), self._edges(is_loop, kernel)]
        for cue in self._cues:
            variables.update(cue.variables())
            factors += cue.factors()
        solved = solve(variables, factors, max_iterations, tolerance=3e-3).variables
        self.poses[:] = solved["poses"].values
        for cue in self._cues:
            cue.update(solved)
