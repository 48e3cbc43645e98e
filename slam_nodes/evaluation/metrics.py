"""Trajectory errors: relations (Kümmerle et al.), ATE and RPE (Sturm et al.)."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from slam_nodes.arrays import Floats, Ints
from slam_nodes.errors import InputError
from slam_nodes.geometry import se2, se3
from slam_nodes.geometry.point_pairs import rigid_fits
from slam_nodes.geometry.trajectory import Trajectory


@dataclass(frozen=True)
class Errors:
    """An estimate's errors against a reference, one for each pose or pair of poses."""

    metres: Floats  # (N,)
    degrees: Floats  # (N,)
    coverage: float  # the share of the reference that found a partner


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def relation_errors(estimate: Trajectory, relations: Floats) -> Errors:
    """The error of each relation (N, 5): two stamps, and the second pose in the first."""
    tolerance = 1e-4  # s; relations name scans, and some logs have scans 1 ms apart
    first, second = (_nearest(estimate.stamps, relations[:, k], tolerance) for k in (0, 1))
    found = (first >= 0) & (second >= 0)
    _require_overlap(int(found.sum()), 1, estimate.stamps, relations[:, 0])
    poses = estimate.planar()
    error = se2.between(
        relations[found, 2:], se2.between(poses[first[found]], poses[second[found]])
    )
    return Errors(np.hypot(*error[:, :2].T), np.degrees(abs(error[:, 2])), float(found.mean()))


def alignment(estimate: Trajectory, reference: Trajectory) -> Floats:
    """The rigid motion (4, 4) that best lays the estimate on the reference."""
    ours, theirs, _ = _paired(estimate, reference)
    # A flat path stays in its plane: turned over, its mirror image would fit as well.
    (motion,) = rigid_fits(theirs[None, :, :3], ours[None, :, :3], level=not np.ptp(ours[:, 2]))
    motion[2, 3] += np.mean(theirs[:, 2] - se3.apply(motion, ours[:, :3])[:, 2])
    return motion


def absolute_errors(estimate: Trajectory, reference: Trajectory, align: bool = True) -> Errors:
    """The error of each pose, after the best rigid alignment if `align`."""
    ours, theirs, coverage = _paired(estimate, reference)
    theirs_from_ours = alignment(estimate, reference) if align else np.eye(4)
    turn = Rotation.from_matrix(theirs_from_ours[:3, :3])
    twist = _rotations(theirs).inv() * turn * _rotations(ours)
    distances = np.linalg.norm(se3.apply(theirs_from_ours, ours[:, :3]) - theirs[:, :3], axis=1)
    return Errors(distances, np.degrees(twist.magnitude()), coverage)


def relative_errors(estimate: Trajectory, reference: Trajectory, delta: int = 1) -> Errors:
    """The error of the motion between every two paired poses that lie `delta` apart."""
    ours, theirs, coverage = _paired(estimate, reference)
    if not 0 < delta < len(ours):
        raise InputError(f"There are {len(ours)} paired poses; give a delta from 1 to below that.")

    def motions(poses: Floats) -> tuple[Floats, Rotation]:
        back = _rotations(poses[:-delta]).inv()
        return back.apply(poses[delta:, :3] - poses[:-delta, :3]), back * _rotations(poses[delta:])

    our_steps, our_turns = motions(ours)
    their_steps, their_turns = motions(theirs)
    angles = np.degrees((their_turns.inv() * our_turns).magnitude())
    return Errors(np.linalg.norm(our_steps - their_steps, axis=1), angles, coverage)


def _rotations(poses: Floats) -> Rotation:
    return Rotation.from_quat(poses[:, 3:])


def _paired(estimate: Trajectory, reference: Trajectory) -> tuple[Floats, Floats, float]:
    tolerance = 0.02  # s between the stamps of two poses that are compared
    partner = _nearest(estimate.stamps, reference.stamps, tolerance)
    found = partner >= 0
    _require_overlap(int(found.sum()), 3, estimate.stamps, reference.stamps)
    share = found.sum() / min(len(estimate.stamps), len(reference.stamps))
    span = np.ptp(reference.stamps[found]) / max(np.ptp(reference.stamps), 1e-9)
    return estimate.poses[partner[found]], reference.poses[found], float(min(share, span))


def _nearest(stamps: Floats, wanted: Floats, tolerance: float) -> Ints:
    """For each wanted time the index of the nearest stamp, or -1."""
    order = np.argsort(stamps, kind="stable")
    ordered = stamps[order]
    index = order[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, wanted)]
    return np.where(abs(stamps[index] - wanted) <= tolerance, index, -1)


def _require_overlap(count: int, needed: int, ours: Floats, theirs: Floats) -> None:
    if count < needed:
        raise InputError(
            f"The estimate ({ours.min():.2f} to {ours.max():.2f} s) and the reference "
            f"({theirs.min():.2f} to {theirs.max():.2f} s) share only {count} stamps; "
            "give files of the same run."
        )
