"""The pose of a camera on a 2D lidar, after Zhang and Pless: the returns from a checkerboard must
lie in the plane in which the camera sees that board."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.calibration.checkerboard import Board, BoardPose, Chord
from slam_nodes.errors import InputError
from slam_nodes.geometry import se3
from slam_nodes.geometry.point_pairs import rigid_fits

MIN_VIEWS = 8
MAX_BASELINE = 1.5  # m between the lidar and the camera
SAMPLES, POLISHED = 3000, 12
GATES = (0.3, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01, 0.005, 0.0, 0.0, 0.0, 0.0)  # m, step by step
STEP = 0.1  # m or rad; damps the steps along what the views leave open
OUTLIER = 18.0  # χ² of one view
MODEL_NOISE = 0.001  # m a view: boards are not flat, and ranges depend on colour and angle
MAX_DEVIATION = (0.02, math.radians(1.0))  # m, rad
RIVAL_COST = 12.0  # χ² within which another solution is as good
_REMEDY = "hold the board near and far, left and right, turned and also tilted by 20° to 45°."


@dataclass(frozen=True)
class BoardView:
    pose: BoardPose
    chords: list[Chord]  # any one of which may be the board


@dataclass(frozen=True)
class Extrinsics:
    laser_from_camera: Floats  # (4, 4) of the optical frame
    covariance: Floats  # (6, 6) of its position [m] and its rotation [rad], in the lidar's axes
    chosen: dict[int, Chord]  # by view, of those that agree
    residual: float  # m RMS, from the fitted lines to the boards
    cost: float  # χ²

    @property
    def deviations(self) -> tuple[float, float]:
        """Standard deviations [m, rad] along and about the worst axes."""
        blocks = self.covariance[:3, :3], self.covariance[3:, 3:]
        metres, radians = (math.sqrt(np.linalg.eigvalsh(block)[-1]) for block in blocks)
        return metres, radians


def calibrate(views: Sequence[BoardView], board: Board) -> Extrinsics:
    """It needs no first guess, and finds out by itself which chord of each view is the board."""
    pairs = _Pairs(views, board)
    found = []
    if len(set(pairs.views)) >= MIN_VIEWS:
        found = sorted(filter(None, map(pairs.polish, pairs.guesses())), key=lambda one: one.cost)
    if not found or len(found[0].chosen) < len(set(pairs.views)) / 3:
        raise InputError(
            f"The lidar meets the board in too few of the {len(views)} views ({MIN_VIEWS} must "
            "agree); hold it in the scan's plane, clear of walls, and check --square."
        )
    best = found[0]
    metres, radians = best.deviations
    if metres > MAX_DEVIATION[0] or radians > MAX_DEVIATION[1]:
        raise InputError(
            f"The views do not determine the transform (±{100 * metres:.1f} cm, "
            f"±{math.degrees(radians):.1f}°); {_REMEDY}"
        )
    for other in (one for one in found[1:] if one.cost < best.cost + RIVAL_COST):
        gap = se3.log(se3.between(best.laser_from_camera, other.laser_from_camera))
        if (np.linalg.norm(gap.reshape(2, 3), axis=1) > 3 * np.array(MAX_DEVIATION)).any():
            raise InputError(f"The views do not determine the transform (two fit); {_REMEDY}")
    return best


class _Pairs:
    """Each view's board with each of its chords that lies at about the board's distance."""

    def __init__(self, views: Sequence[BoardView], board: Board) -> None:
        pairs = [
            (index, chord)
            for index, view in enumerate(views)
            for chord in view.chords
            if abs(
                np.linalg.norm(view.pose.camera_from_board[:3, 3]) - np.linalg.norm(chord.ends[0])
            )
            < MAX_BASELINE
        ]
        self.views = np.array([index for index, _ in pairs], int)
        self._chords = [chord for _, chord in pairs]
        self._radius = board.radius
        self._ends = np.array([chord.ends for chord in self._chords])
        self._variances = np.array([chord.variance for chord in self._chords]) + MODEL_NOISE**2
        self._boards = np.array([views[i].pose.camera_from_board for i in self.views])
        self._board_covariances = np.array([views[i].pose.covariance for i in self.views])

    def guesses(self) -> Floats:
        """(K, 4, 4) laser_from_camera: RANSAC, taking chords' middles for boards' centres."""
        random, middles = np.random.default_rng(0), self._ends.mean(axis=1)
        weights = 1 / np.bincount(self.views)[self.views] ** 2  # uncluttered views are safer
        picks = random.choice(len(middles), (SAMPLES, 3), p=weights / weights.sum())
        poses = rigid_fits(middles[picks], self._boards[picks, :3, 3])
        poses = poses[np.linalg.norm(poses[:, :3, 3], axis=1) < MAX_BASELINE]
        starts = np.flatnonzero(np.diff(self.views, prepend=-1))
        costs = [
            np.minimum.reduceat(
                self._distances(self._on_boards(pose)).clip(0, GATES[0]), starts
            ).sum()
            for pose in poses
        ]
        return poses[np.argsort(costs)[:POLISHED]]

    def polish(self, pose: Floats) -> Extrinsics | None:
        """Gauss-Newton, choosing each view's chord anew under a gate that narrows."""
        inflation = 1.0
        for gate in GATES:
            on_boards = self._on_boards(pose)
            heights, weights = on_boards[..., 2], self._weights(on_boards, gate / 3)
            costs = np.einsum("ni,nij,nj->n", heights, weights, heights)
            used = self._best_of_each_view(on_boards, costs, OUTLIER * inflation)
            if len(used) < MIN_VIEWS:
                return None
            normals = (self._boards[used, :3, 2] @ pose[:3, :3].T)[:, None].repeat(2, axis=1)
            jacobians = -np.dstack([normals, np.cross(self._ends[used] - pose[:3, 3], normals)])
            weighted = (weights[used] @ jacobians).reshape(-1, 6)
            information = weighted.T @ jacobians.reshape(-1, 6)
            damped = information + np.eye(6) / STEP**2
            step = -np.linalg.solve(damped, weighted.T @ heights[used].ravel())
            turned = se3.exp_rotation(step[3:]) @ pose[:3, :3]
            pose = se3.from_position_rotation(pose[:3, 3] + step[:3], turned)
            inflation = 1.0 if gate else max(1.0, costs[used].sum() / (2 * len(used) - 6))
        return Extrinsics(
            pose,
            inflation * np.linalg.inv(information + np.eye(6) / MAX_BASELINE**2),
            {int(self.views[k]): self._chords[k] for k in used},
            float(np.sqrt(np.mean(heights[used] ** 2))),
            costs[used].sum() + OUTLIER * (len(set(self.views)) - len(used)),
        )

    def _on_boards(self, laser_from_camera: Floats) -> Floats:
        """(N, 2, 3): each chord's two points in its board's frame."""
        return se3.apply(se3.inverse(laser_from_camera @ self._boards)[:, None], self._ends)

    def _distances(self, on_boards: Floats) -> Floats:
        beyond = np.linalg.norm(on_boards[..., :2], axis=2) - self._radius / 2
        return np.hypot(on_boards[..., 2], beyond.clip(0)).max(axis=1)

    def _weights(self, on_boards: Floats, slack: float) -> Floats:
        """(N, 2, 2). The boards' own uncertainty counts, as if their poses were solved for too."""
        by_board = np.zeros((len(on_boards), 2, 6))
        by_board[..., 2], by_board[..., 3], by_board[..., 4] = (
            1,
            on_boards[..., 1],
            -on_boards[..., 0],
        )
        noise = (self._variances + slack**2)[:, None, None] * np.eye(2)
        return np.linalg.inv(noise + by_board @ self._board_covariances @ by_board.swapaxes(1, 2))

    def _best_of_each_view(self, on_boards: Floats, costs: Floats, limit: float) -> Ints:
        is_on_board = np.linalg.norm(on_boards[..., :2], axis=2).max(axis=1) < self._radius
        fitting = np.flatnonzero(is_on_board & (costs < limit))
        fitting = fitting[np.argsort(costs[fitting])]
        return fitting[np.unique(self.views[fitting], return_index=True)[1]]
