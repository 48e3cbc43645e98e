"""What the tests of the graph pipelines share."""

from functools import cache

import numpy as np

from slam_nodes.io.graph_file import read_graph, write_graph
from slam_nodes.simulation import drawn_plans
from slam_nodes.simulation.buildings import Building
from slam_nodes.simulation.cue_scenes import plan_of_walls
from slam_nodes.simulation.robot import Lidar, Simulation

QUICK = Lidar(rate=5, beams=240)
OFFICE = drawn_plans.office_on_sheet()


@cache
def exact_plan():
    return plan_of_walls(drawn_plans.fixed_walls(OFFICE))


@cache
def rough_plan():
    return plan_of_walls(drawn_plans.rough_walls(OFFICE))


def office_drive(*route, seed=0):
    """Through these points of the office on its sheet."""
    return Simulation(Building(OFFICE.walls, np.array(route, float)), QUICK, seed=seed)


def fed(pipeline, readings):
    for _, reading in readings:
        pipeline.process(reading)
    return pipeline


def reopened(graph, folder):
    """The graph, after it has been through a file."""
    write_graph(folder / "reopened.polaris", graph)
    return read_graph(folder / "reopened.polaris")


def assert_same_arrays(ours, theirs):
    assert set(ours) == set(theirs)
    for name in ours:
        assert ours[name].dtype == theirs[name].dtype, name
        assert np.array_equal(ours[name], theirs[name]), name
