"""How uncertain one pose is relative to all others, cheaply enough to ask at every keyframe."""

import heapq

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.compiled import kernel


@kernel
def sum_along_best_paths(
    ends: Ints, costs: Floats, spreads: Floats, node_count: int, source: int
) -> Floats:
    """For each node, the sum of the edges' `spreads` (E, k) along its cheapest path to the source.

    Covariances of motions about one common origin add along a path. Using one path only gives an
    upper bound, which is what a search window needs. Edges are `ends` (E, 2); an infinite cost
    switches one off.
    """
    first_link, next_link = np.full(node_count, -1), np.empty(2 * len(ends), np.int64)
    for link in range(2 * len(ends)):
        node = ends[link >> 1, link & 1]
        next_link[link], first_link[node] = first_link[node], link
    sums, distances = np.zeros((node_count, spreads.shape[1])), np.full(node_count, np.inf)
    distances[source] = 0.0
    queue = [(0.0, source)]
    while queue:
        distance, node = heapq.heappop(queue)
        link = first_link[node] if distance == distances[node] else -1
        while link >= 0:
            edge = link >> 1
            other = ends[edge, 1 - (link & 1)]
            if distance + costs[edge] < distances[other]:
                distances[other] = distance + costs[edge]
                for k in range(spreads.shape[1]):
                    sums[other, k] = sums[node, k] + spreads[edge, k]
                heapq.heappush(queue, (distances[other], other))
            link = next_link[link]
    return sums
