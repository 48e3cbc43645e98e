"""Solves a pose graph from elsewhere, whose anchors, outliers and starting values are unknown."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from slam_nodes.arrays import Ints
from slam_nodes.geometry import se2
from slam_nodes.graph.factors.kernels import Kernel
from slam_nodes.graph.factors.poses import Factors, PointLandmark2, RelativePose2, RelativePose3
from slam_nodes.graph.solver.initialization import relax_poses
from slam_nodes.graph.solver.levenberg_marquardt import Solution, solve, total_cost
from slam_nodes.graph.variables import Variables


def solve_cold(
    variables: Mapping[str, Variables],
    edges: RelativePose2 | RelativePose3,
    sightings: PointLandmark2,
    kernel: Kernel | None = None,
    max_iterations: int = 100,
) -> Solution:
    """Solve for the sets "poses" and "points", of which the second may be empty.

    A part of the graph in which nothing is fixed is held by its first pose. The kernel spares edges
    between consecutive poses: were odometry in doubt too, a false loop could tear the chain.
    """
    poses = variables["poses"]
    points = variables["points"]
    count = len(poses.values)
    fixed, fixed_points = (np.asarray(each.fixed, dtype=np.intp) for each in (poses, points))
    held = _unanchored_roots(
        count + len(points.values),
        np.concatenate([edges.first, sightings.pose]),
        np.concatenate([edges.second, count + sightings.point]),
        np.concatenate([fixed, count + fixed_points]),
    )
    anchored = replace(poses, fixed=np.concatenate([fixed, held[held < count]]))
    start = {"poses": anchored, "points": points}

    is_odometry = abs(edges.first - edges.second) == 1
    factors: list[Factors] = [replace(sightings, kernel=kernel)]
    for at, its_kernel in (is_odometry, None), (~is_odometry, kernel):
        chosen = edges.first[at], edges.second[at], edges.measured[at], edges.information[at]
        factors.append(type(edges)(*chosen, its_kernel))

    initial_cost = total_cost(start, factors)
    relaxed = _relaxed(anchored, points, edges, sightings)
    if kernel is None:
        starts = [relaxed if total_cost(relaxed, factors) < initial_cost else start]
    else:  # false edges spoil the relaxation and drift spoils the given values; only trying tells
        starts = [start, relaxed]
    best = min((solve(each, factors, max_iterations) for each in starts), key=lambda s: s.cost)
    solved = {**best.variables, "poses": replace(best.variables["poses"], fixed=poses.fixed)}
    return replace(best, variables=solved, initial_cost=initial_cost)


def _unanchored_roots(count: int, first: Ints, second: Ints, fixed: Ints) -> Ints:
    """The first node of each connected part that has none of the nodes `fixed`."""
    links = sparse.csr_matrix((np.ones(len(first)), (first, second)), shape=(count, count))
    parts = connected_components(links, directed=False)[1]
    roots = np.unique(parts, return_index=True)[1]
    return roots[~np.isin(parts[roots], parts[fixed])]


def _relaxed(
    poses: Variables,
    points: Variables,
    edges: RelativePose2 | RelativePose3,
    sightings: PointLandmark2,
) -> dict[str, Variables]:
    """The relaxation of the poses, with each free landmark where one of its sightings puts it."""
    fixed = np.asarray(poses.fixed, dtype=np.intp)
    held = _unanchored_roots(len(poses.values), edges.first, edges.second, fixed)
    moved = relax_poses(replace(poses, fixed=np.concatenate([fixed, held])), edges).values
    positions = points.values.copy()
    free = ~np.isin(sightings.point, points.fixed)
    if free.any():
        seen = se2.apply(moved[sightings.pose[free]], sightings.measured[free])
        positions[sightings.point[free]] = seen
    return {"poses": replace(poses, values=moved), "points": replace(points, values=positions)}
