"""Pieces of line in the map frame, with all that makes them uncertain."""

import math
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.features.sector_lines import SectorLine
from slam_nodes.filters.compressed_gaussian import POSE, CompressedGaussian
from slam_nodes.filters.vehicle_motion import SCALE, Vehicle

# The end of a piece of real wall is this far [m] off the wall's line, however precise the sensor.
ROUGHNESS = 0.015
# The Jacobian of a piece by the pose that carries it; shared, since every line needs it.
_IDENTITY = np.eye(3)


@dataclass(frozen=True)
class Piece:
    """A stretch of line to be matched with the landmarks.

    Its error is a twist of the map frame: `jacobian` times the errors of the filter's states in
    `slots`, plus one of its own with the covariance `noise`.
    """

    pose: Floats  # (3,) on the line and heading along it, in the map
    low: float  # m along the line, from that pose to one end
    high: float  # m to the other end
    slots: Ints  # (k,)
    jacobian: Floats  # (3, k)
    noise: Floats  # (3, 3)


def roughness(length: float) -> tuple[float, float]:
    """Variances of the shift and the angle of a piece of wall against the whole."""
    return ROUGHNESS**2 / 2, 2 * (ROUGHNESS / length) ** 2


def observed_piece(line: SectorLine, vehicle: Vehicle, duration: float, repeats: float) -> Piece:
    """A line that the sensor saw, as a piece in the map.

    It depends on the pose, and on the speeds that straightened its sector of `duration` [s].
    So many `repeats` of the view share one error from roughness, which must count only once.
    """
    slots = vehicle.slots[:SCALE]
    x, y, yaw, speed, turn_rate = vehicle.state.mean[slots].tolist()
    u, v = line.centre.tolist()
    cos, sin = math.cos(yaw), math.sin(yaw)
    pose = x + cos * u - sin * v, y + sin * u + cos * v, yaw + line.angle
    # The speeds' means over the step are states; only their wandering about those is noise.
    noise = (vehicle.wander @ line.by_wander.reshape(2, 4)).reshape(2, 2)
    noise -= line.by_speeds * (vehicle.wander / max(vehicle.step, duration)) @ line.by_speeds.T
    cos, sin = math.cos(line.angle), math.sin(line.angle)
    stamp_jitter = 0.005  # s
    unsteadiness = 0.1  # share of a sector's time by which its beams may be out of step with a turn
    turn = turn_rate * max(unsteadiness * duration, stamp_jitter)
    swing = turn * (u * cos + v * sin)
    length = line.high - line.low
    shift = swing - sin * speed * stamp_jitter
    of_shift, of_turn = (line.variances + repeats * np.array(roughness(length))).tolist()
    of_turn += 12 * (swing / length) ** 2  # as that error may grow evenly from end to end
    noise += [[of_shift + shift**2, shift * turn], [shift * turn, of_turn + turn**2]]
    lift = _lift(*pose)
    jacobian = np.concatenate([_IDENTITY, lift @ line.by_speeds], axis=1)
    return Piece(np.array(pose), line.low, line.high, slots, jacobian, lift @ noise @ lift.T)


def landmark_piece(landmark: np.void, state: CompressedGaussian) -> Piece:
    """A landmark as a piece, so that it can be matched with the other landmarks."""
    slots = state.slots(landmark["id"]) + POSE
    half = (landmark["high"] - landmark["low"]) / 2
    middle, noise = roughness_twist(state.mean[slots], landmark["low"], landmark["high"])
    return Piece(np.array(middle), -half, half, slots, _IDENTITY, noise)


def roughness_twist(pose: Floats, low: float, high: float) -> tuple[tuple[float, ...], Floats]:
    """The middle of a stretch along a pose, and its roughness as a twist's covariance (3, 3)."""
    x, y, angle = pose.tolist()
    along = (low + high) / 2
    middle = x + along * math.cos(angle), y + along * math.sin(angle), angle
    lift = _lift(*middle)
    return middle, lift * roughness(high - low) @ lift.T


def _lift(x: float, y: float, angle: float) -> Floats:
    """The twists (3, 2) that shift a pose to its left, and that turn it on the spot."""
    return np.array([[-math.sin(angle), y], [math.cos(angle), -x], [0.0, 1.0]])
