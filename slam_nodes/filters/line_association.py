"""Which landmark a piece of line belongs to, and which landmarks the beams pass through.

A landmark is a pose on its line. Nothing measures its place along the line, but as a state that
place follows the rest of the map, and takes the end points with it.
"""

import math

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.compiled import kernel
from slam_nodes.filters.compressed_gaussian import CompressedGaussian, project
from slam_nodes.filters.line_pieces import ROUGHNESS, Piece, roughness_twist

# What is kept of a line besides its pose, which is in the filter.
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
# A piece matches a landmark only under this χ²: 99.7% for two degrees of freedom.
GATE = 11.8
# Two pieces of a line with a wider gap [m] between them are two walls.
MAX_GAP = 0.6
# A piece never matches a landmark at a wider angle [rad], where the update would not be linear.
MAX_TURN = math.radians(35)
# With a wider standard deviation [m] across it, one line alone might match the wrong wall.
MAX_DOUBT = 0.3


def associate(piece: Piece, landmarks: Floats, state: CompressedGaussian, skip: int = -1) -> int:
    """The likeliest row that passes the gate and overlaps the piece or nearly so; else -1."""
    cross, own = project(state.covariance, piece.slots, piece.jacobian, piece.noise)
    slots = state.slots(landmarks["id"])
    covariance = state.covariance
    ends = piece.low, piece.high
    return _likeliest(
        piece.pose, ends, own, cross, landmarks, slots, state.mean, covariance, ROUGHNESS, skip
    )


def doubled(piece: Piece, landmarks: Floats, state: CompressedGaussian, skip: int) -> int:
    """A row that runs within 0.2 m of the piece for half the shorter one's length; else -1.

    Of two walls so close one would hide the other, so they are one even if they fail the gate.
    """
    slots = state.slots(landmarks["id"])
    return _doubled(piece.pose, (piece.low, piece.high), landmarks, slots, state.mean, skip)


def fuse(
    piece: Piece, landmark: np.void, state: CompressedGaussian, is_outlier: bool = False
) -> None:
    """Update with the piece lying on the landmark. An outlier pulls by at most one deviation."""
    slot = int(state.slots(landmark["id"]))
    _, shift, turn = _offset(piece.pose, state.mean, slot)
    innovation = np.array([shift, turn])
    across = _local_axes(piece.pose[0], piece.pose[1], state.mean[slot + 2])[1:]
    noise = across @ piece.noise @ across.T
    state.update(
        np.concatenate([piece.slots, [slot, slot + 1, slot + 2]]),
        np.concatenate([-across @ piece.jacobian, across], axis=1),
        innovation,
        noise + np.outer(innovation, innovation) if is_outlier else noise,
    )


def stretch(landmark: np.void, piece: Piece, state: CompressedGaussian) -> None:
    """Extend the landmark. A longer stretch of a rough wall has another best line, so the
    landmark's covariance grows with it."""
    before = landmark.copy()
    extend(landmark, piece, state)
    growth = (landmark["high"] - landmark["low"]) / (before["high"] - before["low"]) - 1
    if growth > 0:
        slot = int(state.slots(landmark["id"]))
        block = slice(slot, slot + 3)
        noise = roughness_twist(state.mean[block], before["low"], before["high"])[1]
        state.covariance[block, block] += min(growth, 1.0) * noise


def extend(landmark: np.void, piece: Piece, state: CompressedGaussian) -> None:
    """Make the landmark long enough to hold the piece."""
    along = _offset(piece.pose, state.mean, int(state.slots(landmark["id"])))[0]
    landmark["low"] = min(landmark["low"], along + piece.low)
    landmark["high"] = max(landmark["high"], along + piece.high)


@kernel
def _local_axes(x: float, y: float, angle: float) -> Floats:
    """The matrix from a twist to the motion it gives this pose: along, to the left, and turn."""
    cos = math.cos(angle)
    sin = math.sin(angle)
    axes = np.zeros((3, 3))
    axes[0, 0], axes[0, 1], axes[0, 2] = cos, sin, sin * x - cos * y
    axes[1, 0], axes[1, 1], axes[1, 2] = -sin, cos, cos * x + sin * y
    axes[2, 2] = 1.0
    return axes


@kernel
def _offset(pose: Floats, mean: Floats, slot: int) -> tuple[float, float, float]:
    """A pose (3,) as seen from the landmark in a slot: along [m], to the left [m], turn [rad]."""
    x, y = pose[0] - mean[slot], pose[1] - mean[slot + 1]
    angle = mean[slot + 2]
    cos, sin = math.cos(angle), math.sin(angle)
    turn = (pose[2] - angle + math.pi) % (2 * math.pi) - math.pi
    return cos * x + sin * y, cos * y - sin * x, turn


@kernel
def _doubled(
    pose: Floats, ends: tuple[float, float], landmarks: Floats, slots: Ints, mean: Floats, skip: int
) -> int:
    piece_low, piece_high = ends
    for row in range(len(landmarks)):
        along, shift, turn = _offset(pose, mean, slots[row])
        first, last = landmarks[row]["low"] - along, landmarks[row]["high"] - along
        low, high = max(first, piece_low), min(last, piece_high)
        overlaps = high - low > min(last - first, piece_high - piece_low) / 2
        apart = max(abs(shift + low * turn), abs(shift + high * turn))
        if row != skip and overlaps and abs(turn) < MAX_TURN and apart < 0.2:
            return row
    return -1


@kernel
def _likeliest(
    pose: Floats,
    ends: tuple[float, float],
    own: Floats,
    cross: Floats,
    landmarks: Floats,
    slots: Ints,
    mean: Floats,
    covariance: Floats,
    rough: float,
    skip: int,
) -> int:
    """See `associate`. `own` (3, 3) is the piece's covariance, `cross` (3, N) with the states."""
    piece_low, piece_high = ends
    best = -1
    lowest = math.inf
    for row in range(len(landmarks)):
        landmark = landmarks[row]
        slot = slots[row]
        along, shift, turn = _offset(pose, mean, slot)
        gap = max(landmark["low"] - along - piece_high, along + piece_low - landmark["high"])
        if row == skip or gap > MAX_GAP or abs(turn) > MAX_TURN:
            continue
        axes = _local_axes(pose[0], pose[1], mean[slot + 2])
        a = b = c = 0.0  # the covariance of (shift, turn) is [[a, b], [b, c]]
        slide = 0.0  # the variance along the line
        for i in range(3):
            for j in range(3):
                relative = own[i, j] + covariance[slot + i, slot + j]
                relative -= cross[i, slot + j] + cross[j, slot + i]
                a += axes[1, i] * relative * axes[1, j]
                b += axes[1, i] * relative * axes[2, j]
                c += axes[2, i] * relative * axes[2, j]
                slide += axes[0, i] * relative * axes[0, j]
        # However often it was seen, a short stretch says little of the wall's line beyond it.
        tilt = 2 * (rough / (landmark["high"] - landmark["low"])) ** 2
        lever = along - (landmark["low"] + landmark["high"]) / 2
        a = a + tilt * lever**2
        b = b + tilt * lever
        c = c + tilt
        determinant = a * c - b * b
        if a > MAX_DOUBT**2 or math.sqrt(max(slide, 0.0)) > 2 * MAX_GAP - gap or determinant <= 0:
            continue
        distance = (c * shift**2 - 2 * b * shift * turn + a * turn**2) / determinant
        if distance < GATE and distance + math.log(determinant) < lowest:
            best = row
            lowest = distance + math.log(determinant)
    return best


@kernel
def erode(
    landmarks: Floats,
    slots: Ints,
    mean: Floats,
    covariance: Floats,
    vehicle: int,
    origins: Floats,
    points: Floats,
) -> None:
    """Where beams pass through a landmark from its front, cut off that end or lower its support."""
    for row, slot in enumerate(slots):
        landmark = landmarks[row]
        cos, sin = math.cos(mean[slot + 2]), math.sin(mean[slot + 2])
        axes = _local_axes(mean[slot], mean[slot + 1], mean[slot + 2])
        variance = 0.0
        for i in range(3):
            for j in range(3):
                relative = covariance[slot + i, slot + j] + covariance[vehicle + i, vehicle + j]
                relative -= 2 * covariance[slot + i, vehicle + j]
                variance += relative * (axes[0, i] * axes[0, j] + axes[1, i] * axes[1, j])
        doubt = 3 * math.sqrt(max(variance, 0.0))
        if doubt > 3 * MAX_DOUBT:
            continue
        crossed = 0
        blocked = 0
        low = math.inf
        high = -math.inf
        for i in range(len(points)):
            x, y = origins[i, 0] - mean[slot], origins[i, 1] - mean[slot + 1]
            dx, dy = points[i, 0] - origins[i, 0], points[i, 1] - origins[i, 1]
            before = cos * y - sin * x
            approach = sin * dx - cos * dy
            if before <= 0 or approach <= 0:
                continue
            along = cos * x + sin * y + (cos * dx + sin * dy) * before / approach
            if landmark["low"] < along < landmark["high"]:
                # To have passed through, a beam must end 0.15 m and 2% of its range behind.
                margin = doubt + 0.15 + 0.02 * math.hypot(dx, dy)
                if approach - before > margin:
                    crossed = crossed + 1
                    low = min(low, along)
                    high = max(high, along)
                elif approach - before > -margin:
                    blocked += 1
        if crossed <= 2 * blocked + 1:  # a radar also has returns from behind a wall that is there
            continue
        landmark["support"] -= high - low
        below, above = low - landmark["low"], landmark["high"] - high
        if below < MAX_GAP / 2 < above:
            landmark["low"] = high
        elif above < MAX_GAP / 2 < below:
            landmark["high"] = low
