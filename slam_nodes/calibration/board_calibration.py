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

# So many views must agree. Each gives two equations, and the transform has six unknowns.
MIN_VIEWS = 8
# The camera is looked for within this distance [m] of the lidar.
MAX_BASELINE = 1.5
# A view whose χ² is higher than this counts as one in which the lidar saw something else.
OUTLIER = 18.0
# A first guess may be this far [m] off, so a chord within it may still be on its board.
WIDEST_GATE = 0.3


@dataclass(frozen=True)
class BoardView:
    """One pose of the board, as the camera and the lidar saw it."""

    pose: BoardPose
    chords: list[Chord]  # any one of which may be the board


@dataclass(frozen=True)
class Extrinsics:
    """The camera's pose on the lidar, and how well the views support it."""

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
    """The transform that most views agree on; an InputError if they do not determine one.

    It needs no first guess, and finds out by itself which chord of each view is the board.
    """
    pairs = _Pairs(views, board)
    found = []
    if len(set(pairs.views)) >= MIN_VIEWS:
        found = sorted(filter(None, map(pairs.polish, pairs.guesses())), key=lambda one: one.cost)
    if not found or len(found[0].chosen) < len(set(pairs.views)) / 3:
        raise InputError(
            f"The lidar meets the board in too few of the {len(views)} views ({MIN_VIEWS} must "
            "agree); hold it in the scan's plane, clear of walls, and check --square."
        )
    _require_determined(found[0], found[1:])
    return found[0]


def _require_determined(best: Extrinsics, others: list[Extrinsics]) -> None:
    """Refuse a solution that is too uncertain, or that a distant one fits about as well as."""
    remedy = "hold the board near and far, left and right, turned and also tilted by 20° to 45°."
    limits = np.array([0.02, math.radians(1.0)])  # standard deviations in m and rad
    metres, radians = best.deviations
    if (limits < best.deviations).any():
        raise InputError(
            f"The views do not determine the transform (±{100 * metres:.1f} cm, "
            f"±{math.degrees(radians):.1f}°); {remedy}"
        )
    for other in others:
        gap = se3.log(se3.between(best.laser_from_camera, other.laser_from_camera))
        is_distant = (np.linalg.norm(gap.reshape(2, 3), axis=1) > 3 * limits).any()
        fits_as_well = other.cost < best.cost + 12.0  # χ² of six degrees of freedom, at about 95%
        if is_distant and fits_as_well:
            raise InputError(f"The views do not determine the transform (two fit); {remedy}")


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
        model_noise = 0.001  # m a view: boards are not flat, and ranges depend on colour and angle
        self._variances = np.array([chord.variance for chord in self._chords]) + model_noise**2
        self._boards = np.array([views[i].pose.camera_from_board for i in self.views])
        self._board_covariances = np.array([views[i].pose.covariance for i in self.views])

    def guesses(self) -> Floats:
        """The best dozen (K, 4, 4) laser_from_camera by RANSAC, which takes the chords' middles
        for the boards' centres."""
        random = np.random.default_rng(0)
        middles = self._ends.mean(axis=1)
        weights = 1 / np.bincount(self.views)[self.views] ** 2  # uncluttered views are safer
        picks = random.choice(len(middles), (3000, 3), p=weights / weights.sum())
        poses = rigid_fits(middles[picks], self._boards[picks, :3, 3])
        poses = poses[np.linalg.norm(poses[:, :3, 3], axis=1) < MAX_BASELINE]
        starts = np.flatnonzero(np.diff(self.views, prepend=-1))
        costs = [
            np.minimum.reduceat(
                self._distances(self._on_boards(pose)).clip(0, WIDEST_GATE), starts
            ).sum()
            for pose in poses
        ]
        return poses[np.argsort(costs)[:12]]

    def polish(self, pose: Floats) -> Extrinsics | None:
        """Gauss-Newton, choosing each view's chord anew under a gate that narrows."""
        longest_step = 0.1  # m or rad; damps the steps along what the views leave open
        inflation = 1.0  # of all variances, where the views scatter more than they should
        for gate in (WIDEST_GATE, 0.2, 0.1, 0.05, 0.03, 0.02, 0.01, 0.005, 0.0, 0.0, 0.0, 0.0):
            on_boards = self._on_boards(pose)
            heights = on_boards[..., 2]
            weights = self._weights(on_boards, gate / 3)
            costs = np.einsum("ni,nij,nj->n", heights, weights, heights)
            used = self._best_of_each_view(on_boards, costs, OUTLIER * inflation)
            if len(used) < MIN_VIEWS:
                return None
            normals = (self._boards[used, :3, 2] @ pose[:3, :3].T)[:, None].repeat(2, axis=1)
            jacobians = -np.dstack([normals, np.cross(self._ends[used] - pose[:3, 3], normals)])
            weighted = (weights[used] @ jacobians).reshape(-1, 6)
            information = weighted.T @ jacobians.reshape(-1, 6)
            damped = information + np.eye(6) / longest_step**2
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
        """(N,) m from each chord to the middle part of its board."""
        beyond = np.linalg.norm(on_boards[..., :2], axis=2) - self._radius / 2
        return np.hypot(on_boards[..., 2], beyond.clip(0)).max(axis=1)

    def _weights(self, on_boards: Floats, slack: float) -> Floats:
        """The information (N, 2, 2) of the points' heights over their boards, with `slack` [m]
        more noise. The boards' own uncertainty counts, as if their poses were solved for too."""
        by_board = np.zeros((len(on_boards), 2, 6))
        by_board[..., 2] = 1
        by_board[..., 3] = on_boards[..., 1]
        by_board[..., 4] = -on_boards[..., 0]
        noise = (self._variances + slack**2)[:, None, None] * np.eye(2)
        return np.linalg.inv(noise + by_board @ self._board_covariances @ by_board.swapaxes(1, 2))

    def _best_of_each_view(self, on_boards: Floats, costs: Floats, limit: float) -> Ints:
        """Indices of the cheapest pair of each view, among those on the board and under `limit`."""
        is_on_board = np.linalg.norm(on_boards[..., :2], axis=2).max(axis=1) < self._radius
        fitting = np.flatnonzero(is_on_board & (costs < limit))
        fitting = fitting[np.argsort(costs[fitting])]
        return fitting[np.unique(self.views[fitting], return_index=True)[1]]
