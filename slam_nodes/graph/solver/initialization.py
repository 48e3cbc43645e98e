"""Starting values for a pose graph, for when there are none or they lead to a poor minimum."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.geometry import se2, se3
from slam_nodes.graph.factors.poses import Linearization, RelativePose2, RelativePose3, Slots
from slam_nodes.graph.solver.levenberg_marquardt import solve
from slam_nodes.graph.variables import Euclidean, Variables


def chain_poses(values: Floats, known: Ints, edges: RelativePose2 | RelativePose3) -> Floats:
    """`values`, with each pose that is not among the indices `known` placed from a neighbour.

    Edges between consecutive poses go first, as odometry is seldom false. In a part of the graph
    with no known pose, the first keeps its value.
    """
    planar = isinstance(edges, RelativePose2)
    backwards = se2.inverse(edges.measured) if planar else se3.inverse(edges.measured)
    neighbours: list[list[tuple[int, Floats]]] = [[] for _ in values]
    for a, b, a_from_b, b_from_a in zip(
        edges.first.tolist(), edges.second.tolist(), edges.measured, backwards, strict=True
    ):
        neighbours[a].append((b, a_from_b))
        neighbours[b].append((a, b_from_a))

    poses = values.copy()
    is_placed = np.zeros(len(values), dtype=bool)
    is_placed[known] = True
    pending: deque[tuple[int, int, Floats]] = deque()

    def offer_neighbours(pose: int) -> None:
        for other, motion in neighbours[pose]:
            if abs(other - pose) == 1:
                pending.appendleft((pose, other, motion))
            else:
                pending.append((pose, other, motion))

    for pose in known.tolist():
        offer_neighbours(pose)
    for root in range(len(poses)):
        while pending:
            pose, other, motion = pending.popleft()
            if not is_placed[other]:
                poses[other] = se2.compose(poses[pose], motion) if planar else poses[pose] @ motion
                is_placed[other] = True
                offer_neighbours(other)
        if not is_placed[root]:
            is_placed[root] = True
            offer_neighbours(root)
    return poses


@dataclass(frozen=True, eq=False)
class _Linear:
    """Factors that say second = matrix (N, k, k) @ first + offset (N, k), with weights (N,)."""

    first: Ints
    second: Ints
    matrix: Floats
    offset: Floats
    weights: Floats
    kernel: None = None

    @property
    def slots(self) -> Slots:
        return ("vectors", self.first), ("vectors", self.second)

    def residuals(self, *values: Floats) -> Floats:
        first, second = values
        errors = second - np.einsum("nij,nj->ni", self.matrix, first) - self.offset
        return np.sqrt(self.weights)[:, None] * errors

    def linearize(self, *values: Floats) -> Linearization:
        roots = np.sqrt(self.weights)[:, None, None]
        return self.residuals(*values), [-roots * self.matrix, roots * np.eye(3)]


def relax_poses(poses: Variables, edges: RelativePose2 | RelativePose3) -> Variables:
    """Poses from two linear problems, which have no local minima: rotations, then positions.

    Only the fixed poses' values matter, and each connected part needs one. Every edge is trusted.
    """
    planar = isinstance(edges, RelativePose2)
    start, measured = (se3.from_se2(x) if planar else x for x in (poses.values, edges.measured))
    diagonal = np.maximum(np.diagonal(edges.information, axis1=1, axis2=2), 0.0)
    position_weights, rotation_weights = np.split(diagonal, [2 if planar else 3], axis=1)

    def fit(vectors: Floats, matrix: Floats, offset: Floats, weights: Floats) -> Floats:
        factors = _Linear(edges.first, edges.second, matrix, offset, weights.mean(axis=1))
        variables = {"vectors": Variables(Euclidean(3), vectors, poses.fixed)}
        return solve(variables, [factors], max_iterations=1).variables["vectors"].values

    # Without the demand that it be a rotation, each row of a matrix is a problem of its own.
    turns = measured[:, :3, :3].swapaxes(1, 2)
    no_offset = np.zeros((len(measured), 3))
    rows = [fit(start[:, row, :3], turns, no_offset, rotation_weights) for row in range(3)]
    left, _, right = np.linalg.svd(np.stack(rows, axis=1))
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
    rotations = left @ right

    offsets = np.einsum("nij,nj->ni", rotations[edges.first], measured[:, :3, 3])
    positions = fit(
        start[:, :3, 3], np.broadcast_to(np.eye(3), turns.shape), offsets, position_weights
    )
    relaxed = se3.from_position_rotation(positions, rotations)
    values = se3.to_se2(relaxed) if planar else relaxed
    fixed = np.asarray(poses.fixed, dtype=np.intp)
    values[fixed] = poses.values[fixed]
    return replace(poses, values=values)
