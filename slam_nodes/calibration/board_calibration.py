"""The pose of a camera on a 2D lidar, after Zhang and Pless: the returns from a checkerboard must
lie in the plane in which the camera sees that board."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.calibration.checkerboard import MIN_BEAMS, Board, BoardPose, Chord, fitted_chord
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
# The widest border [m] that a board may have round its pattern.
BORDER = 0.25
# The gates [m] of the last rounds, and of all rounds from a first guess.
FINE_GATES = (0.01, 0.005, 0.0, 0.0, 0.0, 0.0)
GATES = (WIDEST_GATE, 0.2, 0.1, 0.1, 0.05, 0.05, 0.03, 0.02, *FINE_GATES)
# Standard deviations [m, rad] from which a result is worse than a glance at the robot.
USELESS = np.array([0.1, math.radians(5.0)])


@dataclass(frozen=True)
class BoardView:
    """One pose of the board, as the camera and the lidar saw it."""

    pose: BoardPose
    chords: list[Chord]  # any one of which may be the board
    # Later sights of the same pose, which average the noise but share all other errors.
    repeats: list["BoardView"] = field(default_factory=list, kw_only=True)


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
    return _refined(found[0], views, board)


def height_jacobians(points: Floats, normals: Floats, camera: Floats) -> Floats:
    """(..., 6) of points' heights over boards, by the position (3,) and rotation of the camera."""
    turns = np.cross(points - camera, normals)
    return -np.concatenate([np.broadcast_to(normals, turns.shape), turns], axis=-1)


def _refined(rough: Extrinsics, views: Sequence[BoardView], board: Board) -> Extrinsics:
    """Once the boards are known, every return from them counts, in every sight of each pose."""
    sights = [(k, sight) for k, view in enumerate(views) for sight in (view, *view.repeats)]
    owners = np.array([k for k, _ in sights])
    whole = [_with_whole_chord(sight, rough.laser_from_camera, board) for _, sight in sights]
    pairs = _Pairs(whole, board, shares=1 / np.bincount(owners)[owners])
    if (fine := pairs.polish(rough.laser_from_camera, FINE_GATES)) is None:
        return rough
    chosen = {int(owners[k]): fine.chosen[k] for k in sorted(fine.chosen, reverse=True)}
    return replace(fine, chosen=chosen)


def _with_whole_chord(view: BoardView, laser_from_camera: Floats, board: Board) -> BoardView:
    """With one chord of all returns from the pattern, where noise had split it."""
    board_from_laser = se3.inverse(laser_from_camera @ view.pose.camera_from_board)
    on_board = []
    for chord in view.chords:
        points = se3.apply(board_from_laser, chord.points)
        is_within = (abs(points[:, :2]) < board.half_size).all(axis=1)
        if is_within.any() and np.median(abs(points[is_within, 2])) < 0.02:  # m
            on_board.append(chord.points[is_within, :2])
    if sum(map(len, on_board)) < MIN_BEAMS:
        return view
    return BoardView(view.pose, [fitted_chord(np.concatenate(on_board))])


def _require_determined(best: Extrinsics, others: list[Extrinsics]) -> None:
    """Refuse a solution that is useless, or that a distant one fits about as well as."""
    remedy = "hold the board near and far, left and right, turned and also tilted by 20° to 45°."
    metres, radians = best.deviations
    if (best.deviations > USELESS).any():
        raise InputError(
            f"The views do not determine the transform (±{100 * metres:.1f} cm, "
            f"±{math.degrees(radians):.1f}°); {remedy}"
        )
    for other in others:
        gap = se3.log(se3.between(best.laser_from_camera, other.laser_from_camera))
        limits = np.maximum(3 * np.array(best.deviations), USELESS / 2)
        is_distant = (np.linalg.norm(gap.reshape(2, 3), axis=1) > limits).any()
        scatter = max(1.0, best.cost / (2 * len(best.chosen)))
        margin = 12.0 * scatter  # χ² of six degrees of freedom, at about 95%
        fits_as_well = other.cost < best.cost + margin
        if is_distant and fits_as_well:
            raise InputError(f"The views do not determine the transform (two fit); {remedy}")


def _may_be_board(chord: Chord, view: BoardView, board: Board) -> bool:
    """Among the short chords of a cluttered room, some fit any transform."""
    from_camera = np.linalg.norm(view.pose.camera_from_board[:3, 3])
    from_lidar = np.linalg.norm(chord.ends[0])
    is_long = chord.length > 0.8 * board.half_size.min()
    return bool(is_long and abs(from_camera - from_lidar) < MAX_BASELINE)


class _Pairs:
    """Each view's board with each of its chords that may be it."""

    def __init__(
        self, views: Sequence[BoardView], board: Board, shares: Floats | None = None
    ) -> None:
        """A view counts for its share (V,) of one, if those are given."""
        pairs = [
            (index, chord)
            for index, view in enumerate(views)
            for chord in view.chords
            if _may_be_board(chord, view, board)
        ]
        self.views = np.array([index for index, _ in pairs], int)
        self._shares = np.ones(len(pairs)) if shares is None else shares[self.views]
        self._chords = [chord for _, chord in pairs]
        self._half_size = board.half_size
        self._ends = np.array([chord.ends for chord in self._chords])
        model_noise = 0.001  # m a view: boards are not flat, and ranges depend on colour and angle
        self._variances = np.array([chord.variance for chord in self._chords]) + model_noise**2
        self._boards = np.array([views[i].pose.camera_from_board for i in self.views])
        self._board_covariances = np.array([views[i].pose.covariance for i in self.views])

    def guesses(self) -> Floats:
        """The best two dozen (K, 4, 4) laser_from_camera by RANSAC.

        A sample takes two chords to run through their boards' centres. It also draws the lidar's
        z axis, which gives each chord a direction on its board.
        """
        random = np.random.default_rng(0)
        samples = 4000
        weights = 1 / np.bincount(self.views)[self.views]  # uncluttered views are safer
        picks = random.choice(len(self.views), (samples, 2), p=weights / weights.sum())
        centres = self._boards[picks, :3, 3]
        normals = self._boards[picks, :3, 2]
        normals *= np.sign((normals * centres).sum(axis=2, keepdims=True))  # away from the sensors
        leftward = np.cross(random.normal(size=(samples, 1, 3)), normals)
        leftward /= np.linalg.norm(leftward, axis=2, keepdims=True)
        ends = self._ends[picks]
        half_lengths = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2) / 2
        offsets = (leftward * half_lengths[..., None])[:, :, None] * np.array([[-1], [1]])
        on_boards = centres[:, :, None] + offsets
        poses = rigid_fits(ends.reshape(samples, 4, 3), on_boards.reshape(samples, 4, 3))
        poses = poses[np.linalg.norm(poses[:, :3, 3], axis=1) < MAX_BASELINE]
        starts = np.flatnonzero(np.diff(self.views, prepend=-1))
        costs = [
            np.minimum.reduceat(
                self._distances(self._on_boards(pose)).clip(0, WIDEST_GATE), starts
            ).sum()
            for pose in poses
        ]
        return poses[np.argsort(costs)[:24]]

    def polish(self, pose: Floats, gates: tuple[float, ...] = GATES) -> Extrinsics | None:
        """Gauss-Newton, choosing each view's chord anew under a gate that narrows."""
        longest_step = 0.1  # m or rad; damps the steps along what the views leave open
        inflation = 1.0  # of all variances, where the views scatter more than they should
        for gate in gates:
            on_boards = self._on_boards(pose)
            heights = on_boards[..., 2]
            weights = self._weights(on_boards, gate / 3)
            costs = np.einsum("ni,nij,nj->n", heights, weights, heights)
            used = self._best_of_each_view(on_boards, costs, OUTLIER * inflation)
            if self._shares[used].sum() < MIN_VIEWS - 1e-6:
                return None
            normals = self._boards[used, :3, 2] @ pose[:3, :3].T
            jacobians = height_jacobians(self._ends[used], normals[:, None], pose[:3, 3])
            shares = self._shares[used]
            weighted = (shares[:, None, None] * weights[used] @ jacobians).reshape(-1, 6)
            information = weighted.T @ jacobians.reshape(-1, 6)
            damped = information + np.eye(6) / longest_step**2
            step = -np.linalg.solve(damped, weighted.T @ heights[used].ravel())
            turned = se3.exp_rotation(step[3:]) @ pose[:3, :3]
            pose = se3.from_position_rotation(pose[:3, 3] + step[:3], turned)
            inflation = 1.0 if gate else max(1.0, shares @ costs[used] / (2 * shares.sum() - 6))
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
        """(N,) m from each chord to its pattern."""
        return np.hypot(on_boards[..., 2], self._beyond(on_boards)).max(axis=1)

    def _beyond(self, on_boards: Floats) -> Floats:
        """(N, 2) m by which each point lies outside its pattern, seen from the front."""
        return np.linalg.norm((abs(on_boards[..., :2]) - self._half_size).clip(0), axis=2)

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
        is_on_board = self._beyond(on_boards).max(axis=1) < BORDER
        fitting = np.flatnonzero(is_on_board & (costs < limit))
        fitting = fitting[np.argsort(costs[fitting])]
        return fitting[np.unique(self.views[fitting], return_index=True)[1]]
