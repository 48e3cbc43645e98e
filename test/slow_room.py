"""A drive round a room with a lidar that turns once a second."""

import numpy as np

from slam_nodes.sensors.readings import Scan
from slam_nodes.simulation.buildings import Building, box
from slam_nodes.simulation.robot import Drive, Lidar, Simulation

WALLS = np.concatenate([box(0, 0, 12, 9), box(5, 4, 7, 5.5)])
ROUTE = np.array([(2, 2), (10, 2), (10, 7), (2, 7), (2, 3)], float)
ROOM = Simulation(Building(WALLS, ROUTE), Lidar(rate=1.0), Drive(speed=1.2))


def changed(change, drive=ROOM):
    """The readings, with each scan replaced by those that `change` makes of it."""
    for arrival, reading in drive:
        for new in change(reading) if isinstance(reading, Scan) else [reading]:
            yield arrival, new
