"""What the demos share: a simulated drive goes through a bag, as a real one would."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from slam_nodes.evaluation.metrics import absolute_errors, rms
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.io.recordings.bag_writer import write_bag
from slam_nodes.io.tum import write_trajectory
from slam_nodes.sensors.readings import Reading


class Drive(Protocol):
    @property
    def truth(self) -> Trajectory: ...

    @property
    def odometry(self) -> Trajectory: ...


@contextmanager
def recorded(
    readings: Iterable[tuple[float, Reading]], truth: Trajectory, out: Path, keep: Path | None
) -> Iterator[Path]:
    """The bag, which lasts only if it has a place to `keep` it. The truth goes into `out`."""
    with tempfile.TemporaryDirectory() as scratch:
        write_bag(bag := keep or Path(scratch) / "simulation", readings)
        write_trajectory(out / "truth.tum", truth)
        yield bag


def print_error(estimate: Trajectory, drive: Drive) -> None:
    ours, wheels = (
        rms(absolute_errors(path, drive.truth).metres) for path in (estimate, drive.odometry)
    )
    print(f"Error against truth: {ours:.3f} m RMSE (odometry alone: {wheels:.3f} m)")
