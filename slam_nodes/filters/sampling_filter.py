"""A sample-based Kalman filter over a pose in space and its landmarks: planes or directions.

The pose's error is a twist in its own frame. A landmark's is a twist in the landmark's frame, of
where it lies as seen from the robot. In these errors both a landmark that has drifted with the
robot and one that has not are linear, however large the drift, and so is the motion. Only the
sightings are not; each is sampled over the errors of its own landmark.

A landmark has all of the pose's axes, though a sighting measures only some. The others carry a
patch along its plane when a loop closes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.blas import dgemm

from slam_nodes.arrays import Floats, Ints
from slam_nodes.filters.sample_sets import Samples, regress
from slam_nodes.geometry import se3
from slam_nodes.geometry.plane_frames import Axes, orthonormal, size_of, steps_of

# Sampling needs a covariance with a square root, so even a robot at rest gains this [m², rad²].
TINY = 1e-12


@dataclass(frozen=True)
class Sightings:
    """P pairings of a landmark with a measurement, linearised."""

    columns: Ints  # (P, p) of each landmark in the covariance
    innovations: Floats  # (P, k)
    slopes: Floats  # (P, k, p)
    noises: Floats  # (P, k, k) the sensor's, and what the slopes leave out

    def select(self, which: Ints) -> "Sightings":
        parts = self.columns, self.innovations, self.slopes, self.noises
        return Sightings(*(part[which] for part in parts))


class SamplingFilter:
    """The filter of plane_slam and dl_slam_3d. Its sample set makes it an S2KF, a UKF or a CKF.

    In the shapes below, p counts the pose's estimated axes, k those that a sighting measures, and
    b the biases.
    """

    def __init__(
        self,
        pose_axes: Axes,
        measured_axes: Axes,
        sample_set: Callable[[int], Samples],
        bias_spreads: Sequence[float] = (),
    ) -> None:
        """Axes of the pose that are not estimated follow the odometry.

        `bias_spreads` are the standard deviations of its systematic errors, to be estimated too.
        """
        self._axes = pose_axes
        self._measured_axes = measured_axes
        self._p = size_of(pose_axes)
        self._measured = slice(
            measured_axes.start - pose_axes.start, measured_axes.stop - pose_axes.start
        )
        self._samples = sample_set(self._p)
        self.pose = np.eye(4)  # map_from_base
        self.landmarks = np.empty((0, 4, 4))  # map_from_landmark
        self.biases = np.zeros(len(bias_spreads))
        self.covariance = np.diag([*[TINY] * self._p, *np.square(bias_spreads)])
        self._head = len(self.covariance)  # the pose and the biases come before the landmarks
        self.mark()

    @property
    def pose_covariance(self) -> Floats:
        return self.covariance[: self._p, : self._p].copy()

    @property
    def landmark_covariances(self) -> Floats:
        """(N, p, p), relative to the robot."""
        return self._own(self._columns(np.arange(len(self.landmarks))))

    @property
    def step_covariance(self) -> Floats:
        """(p, p) of the step from the marked pose to the present one, in the present one's frame.

        The marked pose counts as it was estimated then. So an error that the two poses share
        cancels, and the jump of a closing loop is part of the step.
        """
        carry = self._adjoint(se3.between(self.pose, self._marked_pose))
        shared = self._with_marked[: self._p] @ carry.T
        return self.pose_covariance + carry @ self._marked_covariance @ carry.T - shared - shared.T

    def mark(self) -> None:
        """Start the step of `step_covariance` at the present pose."""
        self._marked_pose = self.pose
        self._marked_covariance = self.pose_covariance
        # The covariance of each state's error with the error that the marked pose had.
        self._with_marked = self.covariance[:, : self._p].copy()

    def predict(self, motion: Floats, noise: Floats, by_bias: Floats | None = None) -> None:
        """Move by `motion` (4, 4).

        Its error, in its end frame, has the covariance `noise` (p, p), plus `by_bias` (p, b) times
        the errors of the biases.
        """
        p = self._p
        head = self._head
        by_bias = np.zeros((p, head - p)) if by_bias is None else by_bias
        self._move(motion)
        # Seen from the robot, its slip moves every landmark the other way.
        opposite = -self._adjoint(se3.between(self.landmarks, self.pose))
        by_slip = np.concatenate([np.eye(p), np.zeros((head - p, p)), opposite.reshape(-1, p)])
        shared = by_bias @ self.covariance[p:head]
        slip = noise + TINY * np.eye(p) + shared[:, p:head] @ by_bias.T
        half = shared + slip @ by_slip.T / 2
        self._add(np.concatenate([by_slip.T, half]), np.concatenate([half, by_slip.T]))
        self._with_marked += by_slip @ (by_bias @ self._with_marked[p:head])

    def sight(self, indices: Ints, measured: Floats, noises: Floats) -> Sightings:
        """Pair landmarks with frames (P, 4, 4) measured on the base, with covariances (P, k, k)."""
        columns = self._columns(indices)
        gaps = se3.between(self.pose @ measured, self.landmarks[indices])[:, None]
        fit = regress(
            lambda errors: steps_of(gaps @ self._exp(errors), self._measured_axes),
            self._own(columns),
            self._samples,
        )
        return Sightings(columns, -fit.mean, fit.slope, noises + fit.scatter)

    def innovation_covariance(self, sightings: Sightings) -> Floats:
        """The joint covariance (P k, P k) of all the sightings' innovations."""
        columns = sightings.columns.ravel()
        slopes = _blocks(sightings.slopes)
        shared = slopes @ self.covariance[np.ix_(columns, columns)] @ slopes.T
        return shared + _blocks(sightings.noises)

    def update(self, sightings: Sightings) -> None:
        if not len(sightings.columns):
            return
        whiten = np.linalg.inv(np.linalg.cholesky(self.innovation_covariance(sightings)))
        columns = sightings.columns.ravel()
        whitened_slopes = whiten @ _blocks(sightings.slopes)
        gain_root = whitened_slopes @ self.covariance[columns]
        self._with_marked -= gain_root.T @ (whitened_slopes @ self._with_marked[columns])
        step = gain_root.T @ (whiten @ sightings.innovations.ravel())
        self._add(-gain_root, gain_root)

        shifts = self._exp(step[self._head :].reshape(-1, self._p))
        seen = se3.between(self.pose, self.landmarks) @ shifts
        self._move(self._exp(step[: self._p]))
        self.biases = self.biases + step[self._p : self._head]
        self.landmarks = orthonormal(self.pose @ seen)

    def augment(self, measured: Floats, noises: Floats) -> None:
        """Add landmarks. Seen from the robot, their errors are those of the measurements alone."""
        unmeasured = 1e-6  # m² or rad² on the other axes, so that sampling finds a square root
        own = np.tile(unmeasured * np.eye(self._p), (len(noises), 1, 1))
        own[:, self._measured, self._measured] = noises
        self.landmarks = np.concatenate([self.landmarks, self.pose @ measured])
        self.covariance = block_diag(self.covariance, _blocks(own))
        self._with_marked = np.pad(self._with_marked, ((0, len(own) * self._p), (0, 0)))

    def keep(self, indices: Ints) -> None:
        """Marginalise all other landmarks out."""
        columns = np.concatenate([np.arange(self._head), self._columns(indices).ravel()])
        self.landmarks = self.landmarks[indices]
        self.covariance = self.covariance[np.ix_(columns, columns)]
        self._with_marked = self._with_marked[columns]

    def _move(self, motion: Floats) -> None:
        """The pose's error stays the same twist of the map, so it changes frame."""
        p = self._p
        carry = self._adjoint(se3.inverse(motion))
        self.pose = orthonormal(self.pose @ motion)
        self.covariance[:p] = carry @ self.covariance[:p]
        self.covariance[:, :p] = self.covariance[:, :p] @ carry.T
        self._with_marked[:p] = carry @ self._with_marked[:p]

    def _add(self, left: Floats, right: Floats) -> None:
        """Add the symmetric leftᵀ right in place: a large covariance is slow to copy."""
        self.covariance = dgemm(1.0, left, right, 1.0, self.covariance.T, True, overwrite_c=True).T

    def _columns(self, indices: Ints) -> Ints:
        return self._head + self._p * indices[:, None] + np.arange(self._p)

    def _own(self, columns: Ints) -> Floats:
        return self.covariance[columns[:, :, None], columns[:, None]]

    def _adjoint(self, frames: Floats) -> Floats:
        return se3.adjoint(frames)[..., self._axes, self._axes]

    def _exp(self, errors: Floats) -> Floats:
        twists = np.zeros((*errors.shape[:-1], 6))
        twists[..., self._axes] = errors
        return se3.exp(twists)


def _blocks(blocks: Floats) -> Floats:
    """One block-diagonal matrix of blocks (P, m, n)."""
    count, height, width = blocks.shape
    matrix = np.zeros((count, height, count, width))
    matrix[np.arange(count), :, np.arange(count)] = blocks
    return matrix.reshape(count * height, count * width)
