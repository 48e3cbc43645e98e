"""TUM trajectories, and the relation files of Kümmerle et al.: both eight numbers a line."""

import math
from pathlib import Path

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.io.files import atomic_write, text_rows

HEADER = b"# stamp x y z qx qy qz qw\n"


def write_trajectory(path: Path, trajectory: Trajectory) -> None:
    table = np.column_stack([trajectory.stamps, trajectory.poses])
    with atomic_write(path) as stream:
        stream.write(HEADER)
        np.savetxt(stream, table, fmt=["%.6f"] * 4 + ["%.9f"] * 4)


def read_trajectory(path: Path) -> Trajectory:
    table = _read_table(path, "stamp x y z qx qy qz qw")
    norms = np.linalg.norm(table[:, 4:], axis=1, keepdims=True)
    if (bad := np.flatnonzero(abs(norms - 1) > 0.1)).size:
        raise InputError(
            f"{path}: the pose at {table[bad[0], 0]:.6f} has no unit quaternion; give a TUM "
            "trajectory, or end a relation file's name in .relations."
        )
    return Trajectory(table[:, 0], np.column_stack([table[:, 1:4], table[:, 4:] / norms]))


def read_relations(path: Path) -> Floats:
    """(N, 5): two stamps, then the second pose in the first as x, y, yaw."""
    return _read_table(path, "stamp stamp x y z roll pitch yaw")[:, [0, 1, 2, 3, 7]]


def _read_table(path: Path, columns: str) -> Floats:
    rows: list[list[float]] = []
    max_rows = 10_000_000
    for number, words in text_rows(path):
        try:
            row = [float(word) for word in words]
        except ValueError:
            row = []
        if len(row) != 8 or not math.isfinite(sum(row)):
            raise InputError(
                f"{path}, line {number}: found {' '.join(words)[:40]!r}; give eight numbers "
                f"with decimal points, apart by spaces ({columns}), or start the line with #."
            )
        if len(rows) == max_rows:
            raise InputError(f"{path} has over {max_rows:,} rows; thin it out.")
        rows.append(row)
    if not rows:
        raise InputError(f"{path} holds no rows; give lines of {columns}.")
    return np.array(rows)
