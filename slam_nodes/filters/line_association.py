"""Which landmark a piece of line belongs to, and which landmarks the beams pass through.

A landmark is a pose on its line. Nothing measures its place along the line, but as a state that
place follows the rest of the map, and takes the end points with it.
"""

import math
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, Ints, kernel
from slam_nodes.filters.compressed_gaussian import POSE, CompressedGaussian
from slam_nodes.geometry import se2

LANDMARK = np.dtype(
    [
        ("id", np.int64),  # of the first of its pose's states
        ("low", float),  # m along the line, from that pose to each end
        ("high", float),
        ("sightings", np.int64),
        ("support", float),  # m of it that were seen, less those seen through
        ("seen_at", float),  # turns of the sensor
    ]
)
GATE = 11.8  # χ² with two degrees of freedom, at 99.7%
MAX_GAP = 0.6  # m between two pieces of one wall
MAX_TURN = math.radians(35)  # between a piece and its landmark; beyond it nothing is linear
MAX_DOUBT = 0.3  # m; with a wider deviation than this, one line alone might match the wrong wall
DOUBLE = 0.2  # m; of two walls this close, one would hide the other
ROUGHNESS = 0.015  # m by which the end of a piece of real wall is off the wall's line
SEEN_THROUGH = 0.4  # m by which a beam must end behind a line, plus a share of its range
SEEN_THROUGH_SHARE = 0.05


@dataclass(frozen=True)
class Piece:
    """Part of a line in the map. Its error is a twist that depends on some of the states."""

    pose: Floats  # (3,) on the line and along it
    low: float  # m from there to each end
    high: float
    slots: Ints  # (k,)
    jacobian: Floats  # (3, k)
    noise: Floats  # (3, 3)


def roughness(length: float | Floats) -> Floats:
    """Variances (2, ...) of the shift and angle of a piece of wall against the whole."""
    return np.array([0.5 * np.ones_like(length), 2 / length**2]) * ROUGHNESS**2


def as_piece(landmark: np.void, state: CompressedGaussian) -> Piece:
    slots, half = state.slots(landmark["id"] + POSE), (landmark["high"] - landmark["low"]) / 2
    pose = se2.compose(state.mean[slots], np.array([landmark["low"] + half, 0.0, 0.0]))
    lift = se2.adjoint(pose)[:, 1:]
    return Piece(pose, -half, half, slots, np.eye(3), lift * roughness(2 * half) @ lift.T)


def associate(piece: Piece, landmarks: Floats, state: CompressedGaussian, skip: int = -1) -> int:
    """The likeliest row that passes the gate and overlaps the piece or nearly so; else -1."""
    cross = piece.jacobian @ state.covariance[piece.slots]
    own = cross[:, piece.slots] @ piece.jacobian.T + piece.noise
    place, slots = np.append(piece.pose, [piece.low, piece.high]), state.slots(landmarks["id"])
    return _likeliest(place, own, cross, landmarks, slots, state.mean, state.covariance, skip)


def doubled(piece: Piece, landmarks: Floats, state: CompressedGaussian, skip: int) -> int:
    """A row that lies on the piece, if not within the gate, for half the shorter one; else -1."""
    place = np.append(piece.pose, [piece.low, piece.high])
    return _doubled(place, landmarks, state.slots(landmarks["id"]), state.mean, skip)


def fuse(
    piece: Piece, landmark: np.void, state: CompressedGaussian, is_outlier: bool = False
) -> None:
    """Update with the piece lying on the landmark. An outlier pulls by at most one deviation."""
    slots = state.slots(landmark["id"] + POSE)
    pose = state.mean[slots]
    offset = se2.between(pose, piece.pose)
    across = local_axes(piece.pose[0], piece.pose[1], pose[2])[1:]
    jacobian = np.hstack([-across @ piece.jacobian, across])
    noise = across @ piece.noise @ across.T + is_outlier * np.outer(offset[1:], offset[1:])
    state.update(np.append(piece.slots, slots), jacobian, offset[1:], noise)


def extend(landmark: np.void, piece: Piece, state: CompressedGaussian) -> None:
    """Make the landmark long enough to hold the piece."""
    along = se2.between(state.mean[state.slots(landmark["id"] + POSE)], piece.pose)[0]
    landmark["low"] = min(landmark["low"], along + piece.low)
    landmark["high"] = max(landmark["high"], along + piece.high)


@kernel
def local_axes(x: float, y: float, angle: float) -> Floats:
    """The matrix from a twist to the motion it gives this pose: along, to the left, and turn."""
    cos, sin, axes = math.cos(angle), math.sin(angle), np.zeros((3, 3))
    axes[0, 0], axes[0, 1], axes[0, 2] = cos, sin, sin * x - cos * y
    axes[1, 0], axes[1, 1], axes[1, 2] = -sin, cos, cos * x + sin * y
    axes[2, 2] = 1.0
    return axes


@kernel
def _offset(place: Floats, mean: Floats, slot: int) -> tuple[float, float, float]:
    x, y, angle = place[0] - mean[slot], place[1] - mean[slot + 1], mean[slot + 2]
    cos, sin = math.cos(angle), math.sin(angle)
    turn = (place[2] - angle + math.pi) % (2 * math.pi) - math.pi
    return cos * x + sin * y, cos * y - sin * x, turn


@kernel
def _doubled(place: Floats, landmarks: Floats, slots: Ints, mean: Floats, skip: int) -> int:
    for row in range(len(landmarks)):
        along, shift, turn = _offset(place, mean, slots[row])
        first, last = landmarks[row]["low"] - along, landmarks[row]["high"] - along
        low, high = max(first, place[3]), min(last, place[4])
        overlaps = high - low > min(last - first, place[4] - place[3]) / 2
        apart = max(abs(shift + low * turn), abs(shift + high * turn))
        if row != skip and overlaps and abs(turn) < MAX_TURN and apart < DOUBLE:
            return row
    return -1


@kernel
def _likeliest(
    place: Floats,
    own: Floats,
    cross: Floats,
    landmarks: Floats,
    slots: Ints,
    mean: Floats,
    covariance: Floats,
    skip: int,
) -> int:
    best, lowest = -1, math.inf
    for row in range(len(landmarks)):
        landmark, slot = landmarks[row], slots[row]
        along, shift, turn = _offset(place, mean, slot)
        gap = max(landmark["low"] - along - place[4], along + place[3] - landmark["high"])
        if row == skip or gap > MAX_GAP or abs(turn) > MAX_TURN:
            continue
        axes = local_axes(place[0], place[1], mean[slot + 2])
        a = b = c = slide = 0.0  # the covariance of (shift, turn) is [[a, b], [b, c]]
        for i in range(3):
            for j in range(3):
                relative = own[i, j] + covariance[slot + i, slot + j]
                relative -= cross[i, slot + j] + cross[j, slot + i]
                a += axes[1, i] * relative * axes[1, j]
                b += axes[1, i] * relative * axes[2, j]
                c += axes[2, i] * relative * axes[2, j]
                slide += axes[0, i] * relative * axes[0, j]
        determinant = a * c - b * b
        if a > MAX_DOUBT**2 or math.sqrt(max(slide, 0.0)) > 2 * MAX_GAP - gap or determinant <= 0:
            continue
        distance = (c * shift**2 - 2 * b * shift * turn + a * turn**2) / determinant
        if distance < GATE and distance + math.log(determinant) < lowest:
            best, lowest = row, distance + math.log(determinant)
    return best


@kernel
def seen_through(landmarks: Floats, poses: Floats, origins: Floats, points: Floats) -> Floats:
    """Metres (N,) of each landmark that beams cross from its front, to end well behind it."""
    lengths = np.zeros(len(landmarks))
    for row in range(len(landmarks)):
        landmark = landmarks[row]
        cos, sin = math.cos(poses[row, 2]), math.sin(poses[row, 2])
        crossed, blocked, low, high = 0, 0, math.inf, -math.inf
        for i in range(len(points)):
            x, y = origins[i, 0] - poses[row, 0], origins[i, 1] - poses[row, 1]
            dx, dy = points[i, 0] - origins[i, 0], points[i, 1] - origins[i, 1]
            before, approach = cos * y - sin * x, sin * dx - cos * dy
            if before <= 0 or approach <= 0:
                continue
            along = cos * x + sin * y + (cos * dx + sin * dy) * before / approach
            if landmark["low"] < along < landmark["high"]:
                margin = SEEN_THROUGH + SEEN_THROUGH_SHARE * math.hypot(dx, dy)
                if approach - before > margin:
                    crossed, low, high = crossed + 1, min(low, along), max(high, along)
                elif approach - before > -margin:
                    blocked += 1
        if crossed > 2 * blocked + 1:  # a radar also has returns from behind a wall that is there
            lengths[row] = high - low
    return lengths
