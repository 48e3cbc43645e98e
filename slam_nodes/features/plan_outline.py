"""Traces straight wall faces round the solid pixels of a picture."""

import numpy as np

from slam_nodes.arrays import Bools, Floats
from slam_nodes.maps.floor_plan import FloorPlan

SHORTEST_WALL = 0.2  # m; shorter runs are rounded corners, or the ends of walls


def trace_walls(solid: Bools, resolution: float, origin: tuple[float, float]) -> FloorPlan:
    """The outlines of the solid pixels (rows, columns), as straight walls.

    Row 0 has the lowest y, and `origin` [m] is the lower left corner.
    """
    import cv2

    padded = np.pad(solid, 1).astype(np.uint8)
    outlines = [np.empty((0, 2))]
    following = [np.empty(0, int)]
    count = 0
    straightness = 0.07  # m that an outline may stray from its wall
    for contour in cv2.findContours(padded, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]:
        if len(contour) * resolution < 2 * SHORTEST_WALL:
            continue
        kept = cv2.approxPolyDP(contour, max(1.2, straightness / resolution), True)[:, 0]
        points = (contour[:, 0] - 0.5) * resolution + origin
        nodes = _straightened(points, _places(contour[:, 0], kept), resolution)
        if len(nodes) >= 3:
            outlines.append(nodes)
            following.append(count + np.roll(np.arange(len(nodes)), -1))
            count += len(nodes)
    return FloorPlan(np.concatenate(outlines), np.concatenate(following))


def _places(contour: Floats, vertices: Floats) -> list[int]:
    """The vertices' indices in the contour, which passes each pixel of a thin line twice."""
    visits: dict[tuple[int, int], list[int]] = {(x, y): [] for x, y in vertices.tolist()}
    for index, (x, y) in enumerate(contour.tolist()):
        if (x, y) in visits:
            visits[x, y].append(index)
    options = [visits[x, y] for x, y in vertices.tolist()]
    size = len(contour)

    def walk(start: int) -> list[int]:
        places = [start]
        for indices in options[1:]:
            places.append(places[-1] + 1 + min((i - places[-1] - 1) % size for i in indices))
        return places

    return min(map(walk, options[0]), key=lambda places: places[-1] - places[0])


def _straightened(points: Floats, places: list[int], resolution: float) -> Floats:
    """Nodes (K, 2) where the best lines through the runs between the places meet."""
    walls = []
    for first, last in zip(places, [*places[1:], places[0] + len(points)], strict=True):
        run = points[np.arange(first, last + 1) % len(points)]
        if len(run) > 1 and np.hypot(*(run[-1] - run[0])) + resolution >= SHORTEST_WALL:
            walls.append(_fitted(run, resolution))
    nodes = []
    sharpening = 0.2  # m that a corner may lie from the traced outline
    for before, after in zip(walls[-1:] + walls[:-1], walls, strict=True):
        nodes += _junction(before, after, max(sharpening, 2 * resolution))
    return np.reshape(nodes, (-1, 2))


def _fitted(run: Floats, resolution: float) -> Floats:
    """The ends (2, 2) of the face, which lies half a pixel outside the pixels' centres."""
    trim = len(run) // 8
    core = run[trim : len(run) - trim]
    centre = core.mean(axis=0)
    (xx, xy), (_, yy) = (core - centre).T @ (core - centre)
    angle = np.arctan2(2 * xy, xx - yy) / 2
    tangent = np.array([np.cos(angle), np.sin(angle)])
    tangent *= 1 if tangent @ (run[-1] - run[0]) > 0 else -1
    outward = np.array([-tangent[1], tangent[0]]) * abs(tangent).max() * resolution / 2
    return centre + outward + np.outer((run[[0, -1]] - centre) @ tangent, tangent)


def _junction(before: Floats, after: Floats, reach: float) -> list[Floats]:
    """One node where two walls meet; or two, for the end of a wall or a step in it."""
    u = before[1] - before[0]
    v = after[1] - after[0]
    gap = after[0] - before[1]
    cross = u[0] * v[1] - u[1] * v[0]
    if abs(cross) > 0.3 * np.hypot(*u) * np.hypot(*v):
        meeting = before[1] + u * (gap[0] * v[1] - gap[1] * v[0]) / cross
        if max(np.hypot(*(meeting - before[1])), np.hypot(*(meeting - after[0]))) < reach:
            return [meeting]
    same_node = 0.04  # m between the ends of two walls in line that share a node
    if u @ v > 0 and np.hypot(*gap) < same_node:
        return [before[1] + gap / 2]
    return [before[1], after[0]]
