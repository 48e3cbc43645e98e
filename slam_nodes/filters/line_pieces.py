"""Pieces of line in the map frame, with all that makes them uncertain."""

import math
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.features.sector_lines import SectorLine
from slam_nodes.filters.compressed_gaussian import POSE, CompressedGaussian
from slam_nodes.filters.vehicle_motion import SCALE, Vehicle

ROUGHNESS = 0.015  # m by which the end of a piece of real wall is off the wall's line
UNSTEADINESS = 0.1  # share of a sector's time by which its beams may be out of step with a turn
STAMP_JITTER = 0.005  # s
_IDENTITY = np.eye(3)


@dataclass(frozen=True)
class Piece:
    """Its error is a twist of the map frame, which depends on some of the filter's states."""

    place: Floats  # (5,) a pose on the line and along it, and the metres from there to each end
    slots: Ints  # (k,)
    jacobian: Floats  # (3, k)
    noise: Floats  # (3, 3)


def roughness(length: float) -> tuple[float, float]:
    """Variances of the shift and the angle of a piece of wall against the whole."""
    return ROUGHNESS**2 / 2, 2 * (ROUGHNESS / length) ** 2


def observed_piece(line: SectorLine, vehicle: Vehicle, duration: float, repeats: float) -> Piece:
    """It depends on the pose, and on the speeds that straightened its sector of `duration` [s].

    So many `repeats` of the view share one error from roughness, which must count only once.
    """
    slots = vehicle.slots[:SCALE]
    x, y, yaw, speed, turn_rate = vehicle.state.mean[slots].tolist()
    (u, v), cos, sin = line.centre.tolist(), math.cos(yaw), math.sin(yaw)
    pose = x + cos * u - sin * v, y + sin * u + cos * v, yaw + line.angle
    # The speeds' means over the step are states; only their wandering about those is noise.
    noise = (vehicle.wander @ line.by_wander.reshape(2, 4)).reshape(2, 2)
    noise -= line.by_speeds * (vehicle.wander / max(vehicle.step, duration)) @ line.by_speeds.T
    cos, sin = math.cos(line.angle), math.sin(line.angle)
    turn = turn_rate * max(UNSTEADINESS * duration, STAMP_JITTER)
    swing, length = turn * (u * cos + v * sin), line.high - line.low
    shift = swing - sin * speed * STAMP_JITTER
    of_shift, of_turn = (line.variances + repeats * np.array(roughness(length))).tolist()
    of_turn += 12 * (swing / length) ** 2  # as that error may grow evenly from end to end
    noise += [[of_shift + shift**2, shift * turn], [shift * turn, of_turn + turn**2]]
    lift = _lift(*pose)
    jacobian = np.concatenate([_IDENTITY, lift @ line.by_speeds], axis=1)
    return Piece(np.array([*pose, line.low, line.high]), slots, jacobian, lift @ noise @ lift.T)


def landmark_piece(landmark: np.void, state: CompressedGaussian) -> Piece:
    slots, half = state.slots(landmark["id"]) + POSE, (landmark["high"] - landmark["low"]) / 2
    middle, noise = roughness_twist(state.mean[slots], landmark["low"], landmark["high"])
    return Piece(np.array([*middle, -half, half]), slots, _IDENTITY, noise)


def roughness_twist(pose: Floats, low: float, high: float) -> tuple[tuple[float, ...], Floats]:
    """The middle of a stretch along a pose, and its roughness as a twist's covariance (3, 3)."""
    (x, y, angle), along = pose.tolist(), (low + high) / 2
    middle = x + along * math.cos(angle), y + along * math.sin(angle), angle
    lift = _lift(*middle)
    return middle, lift * roughness(high - low) @ lift.T


def _lift(x: float, y: float, angle: float) -> Floats:
    """The twists (3, 2) that shift a pose to its left, and that turn it on the spot."""
    return np.array([[-math.sin(angle), y], [math.cos(angle), -x], [0.0, 1.0]])
