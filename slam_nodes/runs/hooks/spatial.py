"""The hooks of the 3D pipelines: their further files, and their simulation."""

from pathlib import Path

from slam_nodes.io.spatial_maps import write_planes, write_ply
from slam_nodes.pipelines.cloud_pipeline import CloudResult
from slam_nodes.simulation.cloud_robot import CloudSimulation
from slam_nodes.simulation.storeys import two_storeys


def write(out: Path, result: CloudResult) -> None:
    write_ply(out / "map.ply", result.cloud)
    if result.planes is not None:
        write_planes(out / "planes.json", result.planes)


def scene() -> tuple[str, CloudSimulation]:
    return "two-storey building", CloudSimulation(two_storeys())
