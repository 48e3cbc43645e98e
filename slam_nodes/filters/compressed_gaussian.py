"""A Kalman filter's state, of which only an active part is touched at each step.

This is the compressed EKF of Guivant and Nebot, and is exact. The working matrix starts with one
shadow row for each state that was active at the last `focus`. Ordinary Kalman steps on that
matrix leave in the shadows all that the resting states have missed.

The error of a planar pose is a twist of the map frame, as in an invariant EKF: the same twist for
all poses moves them as one body, whatever their estimates. So no relative measurement can seem to
tell where the whole map lies, which is what makes a plain EKF overconfident.
"""

import math

import numpy as np
from scipy.linalg.blas import dgemm

from slam_nodes.arrays import Bools, Floats, Ints, kernel

POSE = np.arange(3)  # x, y and yaw have consecutive ids


class CompressedGaussian:
    """Each scalar state has an id for life. Its slot in `mean` and `covariance` changes."""

    def __init__(self, mean: Floats, covariance: Floats) -> None:
        """The states start with a pose, and go on with plain numbers."""
        self.mean, self.covariance = mean.copy(), covariance.copy()
        self._plain = len(mean)  # ids from here on belong to poses
        self._next_id = len(mean)
        self._ids = np.arange(len(mean))  # by slot, rising; shadows have negative ones
        self._resting = np.empty(0, int)  # rising
        self._resting_mean, self._resting_covariance = np.empty(0), np.empty((0, 0))
        self._coupling = np.empty((0, 0))  # (shadows, resting): their covariance at the focus

    @property
    def active_count(self) -> int:
        return len(self._ids) - len(self._coupling)

    def slots(self, ids: Ints) -> Ints:
        """Of active states."""
        return self._ids.searchsorted(ids)

    def predict(self, block: slice, mean: Floats, jacobian: Floats, noise: Floats) -> None:
        """Replace a block of slots by a function of itself."""
        rows = jacobian @ self.covariance[block]
        own = rows[:, block] @ jacobian.T + noise
        rows[:, block] = (own + own.T) / 2
        self.mean[block], self.covariance[block], self.covariance[:, block] = mean, rows, rows.T

    def update(self, slots: Ints, jacobian: Floats, innovation: Floats, noise: Floats) -> None:
        cross = jacobian @ self.covariance[slots]
        whiten = np.linalg.inv(np.linalg.cholesky(cross[:, slots] @ jacobian.T + noise))
        gain = whiten @ cross
        _retract(self.mean, (whiten @ innovation) @ gain, self._starts_pose(self._ids))
        self.covariance = dgemm(
            -1.0, gain.T, gain.T, 1.0, self.covariance.T, trans_b=True, overwrite_c=True
        ).T

    def append(self, mean: Floats, slots: Ints, jacobian: Floats, noise: Floats) -> int:
        """Add a pose (3,) whose error depends on the states in the slots; returns its first id."""
        size, first = len(self.mean), self._next_id
        cross = jacobian @ self.covariance[slots]
        grown = np.empty((size + len(mean),) * 2)
        grown[:size, :size] = self.covariance
        grown[size:, :size], grown[:size, size:] = cross, cross.T
        grown[size:, size:] = cross[:, slots] @ jacobian.T + noise
        self.mean, self.covariance = np.append(self.mean, mean), grown
        self._next_id += len(mean)
        self._ids = np.append(self._ids, np.arange(first, self._next_id))
        return first

    def forget(self, ids: Ints) -> None:
        kept = np.flatnonzero(~np.isin(self._ids, ids))
        self._ids, self.mean = self._ids[kept], self.mean[kept]
        self.covariance = _part(self.covariance, kept, kept)
        if len(kept := np.flatnonzero(~np.isin(self._resting, ids))) < len(self._resting):
            self._resting, self._resting_mean = self._resting[kept], self._resting_mean[kept]
            self._resting_covariance = _part(self._resting_covariance, kept, kept)
            self._coupling = self._coupling[:, kept]

    def means(self, ids: Ints) -> Floats:
        """Of any states, in the shape of `ids`."""
        resting, missed = self._resting_mean.copy(), self.mean[: len(self._coupling)]
        _retract(resting, missed @ self._coupling, self._starts_pose(self._resting))
        known = np.concatenate([self._ids, self._resting])
        order = np.argsort(known)
        return np.concatenate([self.mean, resting])[order[known[order].searchsorted(ids)]]

    def marginals(self, ids: Ints) -> Floats:
        """Covariances (N, k, k) of blocks of ids (N, k), each all active or all resting."""
        result, shadows = np.empty((*ids.shape, ids.shape[1])), len(self._coupling)
        rests = np.isin(ids[:, 0], self._resting)
        slots = self.slots(ids[~rests])
        result[~rests] = self.covariance[slots[:, :, None], slots[:, None]]
        slots = self._resting.searchsorted(ids[rests])
        coupling = self._coupling.T[slots]
        missed = np.tensordot(coupling, self.covariance[:shadows, :shadows], 1)
        result[rests] = self._resting_covariance[slots[:, :, None], slots[:, None]]
        result[rests] += missed @ coupling.transpose(0, 2, 1)
        return result

    def focus(self, ids: Ints) -> None:
        """Bring all states up to date, and make these the active ones."""
        shadows, coupling = len(self._coupling), self._coupling
        known = np.concatenate([self._ids[shadows:], self._resting])
        mean = self.means(known)
        cross = self.covariance[shadows:, :shadows] @ coupling
        self._resting_covariance += coupling.T @ (self.covariance[:shadows, :shadows] @ coupling)
        whole = np.block(
            [[self.covariance[shadows:, shadows:], cross], [cross.T, self._resting_covariance]]
        )
        order = np.argsort(known)
        is_active = np.isin(known[order], ids)
        active, resting = order[is_active], order[~is_active]
        self._resting, self._resting_mean = known[resting], mean[resting]
        self._resting_covariance = _part(whole, resting, resting)
        shadows = len(active) if len(resting) else 0
        self._coupling = _part(whole, active[:shadows], resting)
        self._ids = np.concatenate([np.arange(-shadows, 0), known[active]])
        self.mean = np.concatenate([np.zeros(shadows), mean[active]])
        own, link = _part(whole, active, active), np.eye(shadows, len(active))
        self.covariance = np.block(
            [[np.zeros((shadows, shadows)), link], [link.T, (own + own.T) / 2]]
        )

    def _starts_pose(self, ids: Ints) -> Bools:
        return (ids == 0) | ((ids >= self._plain) & ((ids - self._plain) % len(POSE) == 0))


@kernel
def _retract(mean: Floats, step: Floats, starts_pose: Bools) -> None:
    for i in range(len(mean)):
        if starts_pose[i]:
            turn = step[i + 2]
            cos, sin = math.cos(turn / 2), math.sin(turn / 2)
            shrink = 2 * sin / turn if abs(turn) > 1e-9 else 1.0
            # The velocity of the pose's position, followed along the twist's arc.
            dx, dy = step[i] - turn * mean[i + 1], step[i + 1] + turn * mean[i]
            step[i], step[i + 1] = shrink * (cos * dx - sin * dy), shrink * (sin * dx + cos * dy)
        mean[i] += step[i]


def _part(matrix: Floats, rows: Ints, columns: Ints) -> Floats:
    return matrix.take(rows, axis=0).take(columns, axis=1)
