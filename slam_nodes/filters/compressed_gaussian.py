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

from slam_nodes.arrays import Bools, Floats, Ints
from slam_nodes.compiled import kernel

# Added to a pose's first id, it gives those of x, y and yaw. Alone, it is the vehicle's pose.
POSE = np.arange(3)


class CompressedGaussian:
    """A Gaussian over many states, whose steps cost only as much as the active ones need.

    Each scalar state has an id for life. Its slot in `mean` and `covariance` changes.
    """

    def __init__(self, mean: Floats, covariance: Floats) -> None:
        """The states start with a pose, and go on with plain numbers."""
        self.mean = mean.copy()
        self.covariance = covariance.copy()
        self._plain = len(mean)  # ids from here on belong to poses
        self._next_id = len(mean)
        self._ids = np.arange(len(mean))  # by slot, rising; shadows have negative ones
        self._is_pose = self._starts_pose(self._ids)  # by slot
        self._resting = np.empty(0, int)  # rising
        self._resting_mean = np.empty(0)
        self._resting_covariance = np.empty((0, 0))
        self._coupling = np.empty((0, 0))  # (shadows, resting): their covariance at the focus

    @property
    def active_count(self) -> int:
        return len(self._ids) - len(self._coupling)

    def slots(self, ids: Ints) -> Ints:
        """The places in `mean` and `covariance` of the active states with these ids."""
        return self._ids.searchsorted(ids)

    def predict(self, slots: Ints, mean: Floats, jacobian: Floats, noise: Floats) -> None:
        """Replace the states in some consecutive slots by a function of themselves."""
        block = slice(slots[0], slots[-1] + 1)
        rows, own = project(self.covariance, slots, jacobian, noise)
        rows[:, block] = own
        self.mean[block] = mean
        self.covariance[block] = rows
        self.covariance[:, block] = rows.T

    def update(self, slots: Ints, jacobian: Floats, innovation: Floats, noise: Floats) -> None:
        """Take in a measurement (m,) of the states in k slots, whose Jacobian is (m, k)."""
        gain, own = project(self.covariance, slots, jacobian, noise)
        _retract(self.mean, _whiten(gain, own, innovation), self._is_pose)
        self.covariance = dgemm(
            -1.0, gain.T, gain.T, 1.0, self.covariance.T, trans_b=True, overwrite_c=True
        ).T

    def append(self, mean: Floats, slots: Ints, jacobian: Floats, noise: Floats) -> int:
        """Add a pose (3,) whose error depends on the states in the slots; returns its first id."""
        size = len(self.mean)
        first = self._next_id
        cross, own = project(self.covariance, slots, jacobian, noise)
        grown = np.empty((size + len(mean),) * 2)
        grown[:size, :size] = self.covariance
        grown[size:, :size] = cross
        grown[:size, size:] = cross.T
        grown[size:, size:] = own
        self.mean = np.append(self.mean, mean)
        self.covariance = grown
        self._next_id += len(mean)
        self._ids = np.append(self._ids, np.arange(first, self._next_id))
        self._is_pose = self._starts_pose(self._ids)
        return first

    def forget(self, ids: Ints) -> None:
        """Marginalise these states out, whether active or resting."""
        kept = np.flatnonzero((self._ids[:, None] != ids.ravel()).all(axis=1))
        before = len(self._ids)
        self._ids = self._ids[kept]
        self.mean = self.mean[kept]
        self._is_pose = self._is_pose[kept]
        self.covariance = _part(self.covariance, kept, kept)
        if before - len(kept) < ids.size:
            kept = np.flatnonzero(~np.isin(self._resting, ids))
            self._resting = self._resting[kept]
            self._resting_mean = self._resting_mean[kept]
            self._resting_covariance = _part(self._resting_covariance, kept, kept)
            self._coupling = self._coupling.take(kept, axis=1)

    def means(self, ids: Ints) -> Floats:
        """The present means of any states, active or resting, in the shape of `ids`."""
        resting = self._resting_mean.copy()
        missed = self.mean[: len(self._coupling)]
        _retract(resting, missed @ self._coupling, self._starts_pose(self._resting))
        known = np.concatenate([self._ids, self._resting])
        order = np.argsort(known)
        return np.concatenate([self.mean, resting])[order[known[order].searchsorted(ids)]]

    def marginals(self, ids: Ints) -> Floats:
        """Covariances (N, k, k) of blocks of ids (N, k), each all active or all resting."""
        result = np.empty((*ids.shape, ids.shape[1]))
        shadows = len(self._coupling)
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
        shadows = len(self._coupling)
        coupling = self._coupling
        known = np.concatenate([self._ids[shadows:], self._resting])
        mean = self.means(known)
        own = self.covariance[shadows:, shadows:].copy()
        through = self.covariance[:, :shadows] @ coupling
        cross = through[shadows:]
        others = self._resting_covariance
        if coupling.size:
            others = dgemm(
                1.0, through[:shadows].T, coupling.T, 1.0, others.T, trans_b=True, overwrite_c=True
            ).T
        order = np.argsort(known)
        is_active = np.isin(known[order], ids)
        active = order[is_active]
        resting = order[~is_active]
        self._resting = known[resting]
        self._resting_mean = mean[resting]
        self._resting_covariance = _joint(own, cross, others, resting, resting)
        shadows = len(active) if len(resting) else 0
        self._coupling = _joint(own, cross, others, active[:shadows], resting)
        self._ids = np.concatenate([np.arange(-shadows, 0), known[active]])
        self.mean = np.concatenate([np.zeros(shadows), mean[active]])
        self._is_pose = self._starts_pose(self._ids)
        own = _joint(own, cross, others, active, active)
        link = np.eye(shadows, len(active))
        self.covariance = np.block(
            [[np.zeros((shadows, shadows)), link], [link.T, (own + own.T) / 2]]
        )

    def _starts_pose(self, ids: Ints) -> Bools:
        return (ids == 0) | ((ids >= self._plain) & ((ids - self._plain) % len(POSE) == 0))


@kernel
def project(
    covariance: Floats, slots: Ints, jacobian: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """For a function of the states in some slots: its covariance with all states, and its own."""
    cross = np.zeros((len(jacobian), len(covariance)))
    own = noise.copy()
    for row in range(len(jacobian)):
        for k, slot in enumerate(slots):
            factor = jacobian[row, k]
            for column in range(len(covariance) if factor else 0):
                cross[row, column] += factor * covariance[slot, column]
        for column in range(row + 1):
            for k, slot in enumerate(slots):
                own[row, column] += cross[row, slot] * jacobian[column, k]
            own[column, row] = own[row, column]
    return cross, own


@kernel
def _whiten(cross: Floats, own: Floats, innovation: Floats) -> Floats:
    """Make the rows independent and of unit variance, in place. Returns the Kalman step."""
    step = np.zeros(cross.shape[1])
    left = innovation.copy()
    for row in range(len(own)):
        # Where rounding has left a row with no variance, it is passed over.
        scale = 1 / math.sqrt(own[row, row]) if own[row, row] > 0 else 0.0
        for column in range(len(step)):
            cross[row, column] *= scale
            step[column] += cross[row, column] * left[row] * scale
        for later in range(row + 1, len(own)):
            share = own[later, row] * scale
            left[later] -= share * scale * left[row]
            for column in range(row + 1, len(own)):
                own[later, column] -= share * scale * own[row, column]
            for column in range(len(step)):
                cross[later, column] -= share * cross[row, column]
    return step


@kernel
def _retract(mean: Floats, step: Floats, starts_pose: Bools) -> None:
    """Add a Kalman step to the mean, in place. For a pose, the step is a twist of the map."""
    for i in range(len(mean)):
        if starts_pose[i]:
            turn = step[i + 2]
            cos, sin = math.cos(turn / 2), math.sin(turn / 2)
            shrink = 2 * sin / turn if abs(turn) > 1e-9 else 1.0
            # The velocity of the pose's position, followed along the twist's arc.
            dx, dy = step[i] - turn * mean[i + 1], step[i + 1] + turn * mean[i]
            step[i], step[i + 1] = shrink * (cos * dx - sin * dy), shrink * (sin * dx + cos * dy)
        mean[i] += step[i]


@kernel
def _part(matrix: Floats, rows: Ints, columns: Ints) -> Floats:
    part = np.empty((len(rows), len(columns)))
    for i, row in enumerate(rows):
        for j, column in enumerate(columns):
            part[i, j] = matrix[row, column]
    return part


@kernel
def _joint(own: Floats, cross: Floats, others: Floats, rows: Ints, columns: Ints) -> Floats:
    """Part of the matrix [[own, cross], [crossᵀ, others]], which is too large to build."""
    part = np.empty((len(rows), len(columns)))
    n = len(own)
    for i, row in enumerate(rows):
        for j, column in enumerate(columns):
            if row < n:
                part[i, j] = own[row, column] if column < n else cross[row, column - n]
            else:
                part[i, j] = cross[column, row - n] if column < n else others[row - n, column - n]
    return part
