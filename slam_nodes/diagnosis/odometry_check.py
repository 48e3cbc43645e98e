"""Holds a finished path against the odometry, where the scans cannot tell which is right."""

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Bools, Floats
from slam_nodes.diagnosis.findings import DOUBTFUL, Finding, spaced_places
from slam_nodes.geometry.trajectory import Trajectory
from slam_nodes.mapping.grid_mapper import DrawnSweeps
from slam_nodes.matching.sight_lines import holds_position

# m by which the two may differ in one stretch. Less than that does not spoil a map.
MAX_DISAGREEMENT = 1.0
WINDOW = 1.0  # s over which the two are compared


def odometry_findings(
    path: Trajectory, odometry_stamps: Floats, odometry: Floats, drawn: DrawnSweeps
) -> list[Finding]:
    """`odometry` (M, 2) m is the position by the wheels at each of its stamps (M,)."""
    if len(odometry) < 2 or len(path.stamps) < 2 or not drawn.sweeps:
        return []
    path_stamps = np.maximum.accumulate(path.stamps)
    odometry_stamps = np.maximum.accumulate(odometry_stamps)
    # Stamps may leap by years, so the windows begin at scans and not on an even grid.
    stamps = path_stamps[np.unique(path_stamps // WINDOW, return_index=True)[1]]
    places = _at(stamps, path_stamps, path.poses[:, :2])
    mapped = _steps(places)
    driven = _steps(_at(stamps, odometry_stamps, odometry))
    # Sound wheels are off by a tenth at most, and scans and odometry are never quite in step.
    excess = abs(mapped - driven) - 0.12 * np.maximum(mapped, driven) - 0.03
    is_suspect = (excess > 0) & _is_measured(stamps, odometry_stamps, driven, mapped)
    nearest = cKDTree(drawn.poses[:, :2]).query(places[:-1][is_suspect])[1]
    # A cart that drives ahead in a corridor seems to hold the position, and holds the path back.
    has_stalled = (mapped < 0.4 * driven)[is_suspect]
    is_suspect[is_suspect] = has_stalled | np.array([_is_blind(drawn, k) for k in nearest], bool)

    total = np.zeros(len(excess))  # m, signed, so that a mere shift in time cancels out
    running = 0.0
    for index in range(len(excess)):
        if is_suspect[index]:
            running += np.copysign(excess[index], mapped[index] - driven[index])
        else:
            running *= 0.9
        total[index] = abs(running)
    if not (is_wrong := is_suspect & (total > MAX_DISAGREEMENT)).any():
        return []
    finding = Finding(
        "odometry_conflict",
        f"Where the scans cannot be relied on for the position, the path's length differs from the "
        f"odometry's by {total.max():.1f} m or more, so one of the two is wrong there.",
        "Check the marked stretches against the building, the wheels for slip, and the lidar's "
        "yaw on TF.",
        DOUBTFUL,
        stamps=tuple(stamps[:-1][is_wrong][[0, -1]].tolist()),
        places=spaced_places(places[:-1][is_wrong].tolist()),
    )
    return [finding]


def _at(wanted: Floats, stamps: Floats, positions: Floats) -> Floats:
    return np.column_stack([np.interp(wanted, stamps, axis) for axis in positions.T])


def _steps(positions: Floats) -> Floats:
    return np.linalg.norm(np.diff(positions, axis=0), axis=1)


def _is_measured(stamps: Floats, odometry_stamps: Floats, driven: Floats, mapped: Floats) -> Bools:
    """For each window, whether the odometry covers it and has not been reset within it."""
    after = np.searchsorted(odometry_stamps, stamps).clip(1, len(odometry_stamps) - 1)
    gaps = np.minimum(*(abs(odometry_stamps[k] - stamps) for k in (after - 1, after)))
    is_covered = gaps < 0.3  # s
    has_jumped = abs(driven - mapped) > 3.0 * np.diff(stamps)  # m/s
    return is_covered[:-1] & is_covered[1:] & ~has_jumped


def _is_blind(drawn: DrawnSweeps, index: int) -> bool:
    """A step that a plan or a whole cloud has measured is good to a centimetre."""
    is_witnessed = drawn.spreads[min(index + 1, len(drawn.spreads) - 1)] < 0.01
    return not (is_witnessed and len(drawn.sweeps) > 1) and not holds_position(drawn.sweeps[index])
