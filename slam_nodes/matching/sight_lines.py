"""What sweeps can tell: whether one fixes a position, and whether two can both be true."""

import math

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.compiled import kernel
from slam_nodes.geometry import se2
from slam_nodes.maps.sweep_surfels import surfels_of
from slam_nodes.sensors.sweep import Sweep

SECTORS = 360  # of a range image; a coarser lidar leaves some empty, and those say nothing


def holds_position(sweep: Sweep) -> bool:
    """Whether its walls fix both axes, which a smooth corridor's do not, be it straight or bent."""
    surfels = surfels_of(sweep)
    normals = surfels[:, 2:]
    levers = surfels[:, 0] * normals[:, 1] - surfels[:, 1] * normals[:, 0]
    # The heading is left free: along a bend, a turn makes up for a step.
    coupling = normals.T @ levers
    information = normals.T @ normals - np.outer(coupling, coupling) / (levers @ levers + 1e-9)
    weakest, strongest = np.linalg.eigvalsh(information)
    return bool(weakest > 3 + 0.04 * strongest)


def range_image(sweep: Sweep) -> Floats:
    """(SECTORS,) m from the sweep's first origin to its nearest hit; inf where it has none."""
    return _range_image(sweep.points - sweep.origins[0])


def compare(
    sweep: Sweep, other: Sweep, other_image: Floats, other_from_sweep: Floats
) -> tuple[int, int]:
    """How many of the sweep's hits the other sweep confirms, and how many it saw through."""
    return _compare(se2.apply(other_from_sweep, sweep.points) - other.origins[0], other_image)


@kernel
def _sector(x: float, y: float) -> int:
    return math.floor(math.atan2(y, x) / math.tau * SECTORS) % SECTORS


@kernel
def _range_image(points: Floats) -> Floats:
    image = np.full(SECTORS, np.inf)
    for i in range(len(points)):
        sector = _sector(points[i, 0], points[i, 1])
        image[sector] = min(image[sector], math.hypot(points[i, 0], points[i, 1]))
    return image


@kernel
def _compare(points: Floats, image: Floats) -> tuple[int, int]:
    confirmed = 0
    contradicted = 0
    last_x = np.inf
    last_y = np.inf
    for i in range(len(points)):
        x = points[i, 0]
        y = points[i, 1]
        # Near things take many beams. One hit a decimetre lets every metre of wall count alike.
        if math.hypot(x - last_x, y - last_y) < 0.1:
            continue
        last_x = x
        last_y = y
        distance = math.hypot(x, y)
        sector = _sector(x, y)
        # The neighbouring sectors keep edges and walls seen at a flat angle from counting against.
        nearest = np.inf
        farthest = 0.0
        for side in range(-2, 3):
            seen = image[(sector + side) % SECTORS]
            if seen < np.inf:
                nearest = min(nearest, seen)
                farthest = max(farthest, seen)
        slack = 0.2 + 0.01 * distance  # m
        if nearest == np.inf or distance > farthest + slack:
            continue
        if distance < nearest - slack:
            contradicted += 1
        else:
            confirmed += 1
    return confirmed, contradicted
