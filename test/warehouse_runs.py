"""Keyframes in the simulated warehouse, and the graphs that they make."""

from dataclasses import replace
from functools import cache
from itertools import islice, pairwise

import numpy as np
from lidar_views import keyframes_along, poses_along

from slam_nodes.backend.assembly import backend_2d
from slam_nodes.geometry import se2
from slam_nodes.simulation.warehouse import WEST, pallet_days, warehouse

TODAY, TOMORROW = islice(pallet_days(0, moving=0.25), 2)
WALLS = warehouse(TODAY).walls
BARE_WALLS = warehouse(TODAY[:0]).walls  # the same after a half turn


def poses_through(*route):
    return np.concatenate([poses_along(start, end) for start, end in pairwise(route)])


def drive(walls, truth, first=0, day=0):
    """Tracked in a frame that begins at the robot, and so says nothing of its place."""
    keyframes = keyframes_along(walls, truth, se2.between(truth[0], truth), first, max_range=9.0)
    return [
        replace(one, sweep=replace(one.sweep, stamp=86400.0 * day + one.index)) for one in keyframes
    ]


def fed(backend, keyframes):
    for keyframe in keyframes:
        backend.process(keyframe, {})
    return backend


def graph_of(walls, truth):
    """In the warehouse's frame."""
    pairs = zip(drive(walls, truth), truth, strict=True)
    return fed(backend_2d({}), [replace(one, pose=pose) for one, pose in pairs]).saved()


@cache
def west_graph():
    return graph_of(WALLS, poses_through(*WEST))


def resumed(saved, keyframes, **settings):
    """Offline."""
    backend = fed(backend_2d(settings, saved, is_offline=True), keyframes)
    backend.conclude()
    backend.refine()
    return backend


def worst_error(backend, truth):
    return np.hypot(*(backend.keyframe_poses() - truth)[:, :2].T).max()
