"""Drives on which a lidar and wheels are not enough, so that one cue or another decides."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.io.plans.reader import read_plan
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.simulation import camera_scenes, drawn_plans
from slam_nodes.simulation.buildings import Building, Point, cluttered, corridor, polyline, ring
from slam_nodes.simulation.camera_renderer import Camera
from slam_nodes.simulation.camera_robot import SHORT_LIDAR, CameraSimulation
from slam_nodes.simulation.cloud_robot import CloudSimulation, SpinningLidar
from slam_nodes.simulation.robot import Drive, Lidar, Simulation
from slam_nodes.simulation.storeys import SpatialBuilding, floor, two_storeys, upright

# It sees so little, and so coarsely, that scan matching drifts in heading.
CHEAP_LIDAR = Lidar(rate=5, beams=120, max_range=4.0, noise=0.03)
# With so few rings, registration drifts in height and tilt.
SPARSE_LIDAR = SpinningLidar(columns=120, rings=8, rate=1.25, max_range=15.0, noise=0.02)
# Wheels of the right size, so that the error of a map is that of its shape.
TRUE_WHEELS = Drive(speed=1.5, scale_error=0.0)


def winding_gallery(seed: int = 0, laps: float = 2.0) -> Simulation:
    """Round a ring with no straight wall, and so no direction, in the frame of its plan."""
    random = np.random.default_rng([seed, 2])
    angles = np.linspace(0, 2 * np.pi, 361)
    outward = np.column_stack([np.cos(angles), np.sin(angles)])

    def waves(height: float, *counts: int) -> Floats:
        return height * np.sin(np.outer(angles, counts) + random.uniform(0, 7, len(counts))).sum(1)

    middle = 16.0 + waves(1.0, 2, 3, 5)
    sides = [middle + side + waves(0.15, 17, 29, 43) for side in (-2.0, 2.0)]
    walls = np.concatenate([polyline(*(side[:, None] * outward)) for side in sides])
    lap = (middle[:, None] * outward)[:-1:6]
    route = np.resize(lap, (round(laps * len(lap)), 2))
    corner = walls.min(axis=(0, 1)) - drawn_plans.MARGIN
    return Simulation(Building(walls - corner, route - corner), CHEAP_LIDAR, TRUE_WHEELS, seed)


def three_sides(seed: int = 0, length: float = 130.0, width: float = 50.0) -> Simulation:
    """Along three sides of a block. No place is seen twice, but all walls are square."""
    building = ring(length, width, seed)
    return Simulation(replace(building, route=building.route[:4]), CHEAP_LIDAR, TRUE_WHEELS, seed)


def two_corridors(seed: int = 0, length: float = 24.0) -> CameraSimulation:
    """Smooth corridors at a right angle, in the frame of their plan. The wheels count too far.

    The first is lived in, and the second is blank.
    """
    corners: list[Point] = [(length, 0), (0, 0), (0, 2), (length - 2, 2)]
    corners += [(length - 2, length), (length, length), (length, 0)]
    route = np.array([(1, 1), (length - 1, 1), (length - 1, length - 1)])
    building = Building(polyline(*corners) + drawn_plans.MARGIN, route + drawn_plans.MARGIN)
    lived_in = camera_scenes.furnished(building, seed)
    blank = camera_scenes.furnished(building, seed, camera_scenes.blank)
    interior = replace(lived_in, panels=lived_in.panels[:3] + blank.panels[3:])
    return CameraSimulation(interior, Camera(rate=4.0), seed, replace(SHORT_LIDAR, rate=5))


def up_a_storey(seed: int = 0) -> CloudSimulation:
    """Round the ground floor, up the ramp, and round the top."""
    building = two_storeys(seed)
    route = building.route[:10]
    return CloudSimulation(replace(building, route=route), SPARSE_LIDAR, TRUE_WHEELS, seed)


def cluttered_hall(seed: int = 0, length: float = 12.0) -> CloudSimulation:
    """Once through a straight hall of one storey."""
    hall = cluttered(corridor(length, 5.0), round(length / 1.5), seed)
    height = 3.0  # m
    faces = [upright(hall.walls[:4], 0, height), upright(hall.walls[4:], 0, 2.0)]
    faces += [floor(0, -3, length, 3, z) for z in (0, height)]
    building = SpatialBuilding(hall.walls, hall.route, np.concatenate(faces))
    return CloudSimulation(building, seed=seed)


def plan_of_walls(walls: Floats) -> FloorPlan:
    """Walls (N, 2, 2) drawn as a picture and read back, as a user's plan would be."""
    with tempfile.TemporaryDirectory() as scratch:
        picture = Path(scratch) / "plan.png"
        drawn_plans.write_drawing(picture, walls)
        return read_plan(picture, drawn_plans.PIXEL)
