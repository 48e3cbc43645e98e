"""The drawings of its walls that a run writes for CAD."""

from pathlib import Path

import numpy as np

from slam_nodes.backend.saved_graph import SavedGraph
from slam_nodes.features.floor_slice import floor_slice
from slam_nodes.geometry import se3
from slam_nodes.graph.spaces import SPATIAL
from slam_nodes.io import walls_file
from slam_nodes.io.walls_file import write_walls
from slam_nodes.mapping.grid_mapper import GridConfig, GridMapper
from slam_nodes.mapping.plan_differences import missing_from_map, missing_from_plan
from slam_nodes.mapping.storeys import storeys
from slam_nodes.mapping.wall_mapper import mapped_walls
from slam_nodes.pipelines.offline import MapResult
from slam_nodes.sensors.scan_input import ScanConfig
from slam_nodes.settings import Values

WALLS_FILE = "walls.dxf"


def write_wall_files(out: Path, result: MapResult, values: Values) -> None:
    graph = result.graph
    if graph and graph.space is SPATIAL and len(storeys(graph.poses[:, :3, 3])) > 1:
        _write_storeys(out, graph, values)
        return
    plan = result.plan
    walls = mapped_walls(plan.sensed if plan else result.grid, result.drawn)
    layers = {walls_file.WALLS: walls}
    if plan:
        layers[walls_file.PLAN_DRAWN] = plan.drawn.segments
        layers[walls_file.PLAN_CORRECTED] = plan.corrected.segments
        layers[walls_file.MISSING_FROM_PLAN] = missing_from_plan(walls, plan.corrected)
        layers[walls_file.MISSING_FROM_MAP] = missing_from_map(plan.corrected, plan.sensed)
    write_walls(out / WALLS_FILE, layers)


def _write_storeys(out: Path, graph: SavedGraph, values: Values) -> None:
    band = ScanConfig.pick(values)
    for number, members in enumerate(storeys(graph.poses[:, :3, 3]), 1):
        mapper = GridMapper(GridConfig.pick(values))
        for index in members.tolist():
            mapper.add_sweep(index, floor_slice(graph.sweeps[index], graph.poses[index], band))
        grid = mapper.process(se3.to_se2(graph.poses))
        layers = {walls_file.WALLS: mapped_walls(grid, mapper.drawn())}
        height = float(np.median(graph.poses[members, 2, 3]))
        write_walls(out / f"walls-{number}.dxf", layers, height)
