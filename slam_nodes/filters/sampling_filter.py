"""A sample-based Kalman filter over a pose in space and its landmarks: planes or directions.

The errors are the pose's, in its own frame, and each landmark's as seen from the robot. A sighting
then says nothing about where the map as a whole lies, however far the estimate has drifted. Each
model is sampled over only the few errors that it depends on, so the sample sets have a fixed size.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.filters.sample_sets import Regression, Samples, regress
from slam_nodes.geometry import se3
from slam_nodes.geometry.plane_frames import (
    Axes,
    displacement,
    nearest_in_plane,
    orthonormal,
    size_of,
    steps_of,
)

TINY = 1e-12  # m² or rad², so that a robot at rest has a covariance with a square root


@dataclass(frozen=True)
class Sightings:
    """P pairings of a landmark with a measurement, linearised."""

    columns: Ints  # (P, k) of each landmark in the covariance
    innovations: Floats  # (P, k)
    slopes: Floats  # (P, k, k)
    noises: Floats  # (P, k, k)

    def select(self, which: Ints) -> "Sightings":
        parts = self.columns, self.innovations, self.slopes, self.noises
        return Sightings(*(part[which] for part in parts))


class SamplingFilter:
    def __init__(
        self,
        pose_axes: Axes,
        landmark_axes: Axes,
        sample_set: Callable[[int], Samples],
        bias_spreads: Sequence[float] = (),
    ) -> None:
        """Axes of the pose that are not estimated follow the odometry.

        `bias_spreads` are the standard deviations of its systematic errors, to be estimated too.
        """
        self._pose_axes, self._landmark_axes = pose_axes, landmark_axes
        self._p, self._k = size_of(pose_axes), size_of(landmark_axes)
        self._samples = {n: sample_set(n) for n in (2 * self._p, self._p + self._k, self._k)}
        self.pose = np.eye(4)  # map_from_base
        self.landmarks = np.empty((0, 4, 4))  # map_from_landmark
        self.biases = np.zeros(len(bias_spreads))
        self.covariance = np.diag([*[TINY] * self._p, *np.square(bias_spreads)])
        self._head = len(self.covariance)  # the pose and the biases come before the landmarks
        # Where the landmarks' errors are measured from: see `update`.
        self._anchors = self.landmarks

    @property
    def pose_covariance(self) -> Floats:
        return self.covariance[: self._p, : self._p].copy()

    @property
    def landmark_covariances(self) -> Floats:
        """(N, k, k), relative to the robot."""
        columns = self._columns(np.arange(len(self.landmarks)))
        return self.covariance[columns[:, :, None], columns[:, None]]

    def predict(self, motion: Floats, noise: Floats, by_bias: Floats | None = None) -> None:
        """Move by `motion` (4, 4).

        Its error, in its end frame, has the covariance `noise` (p, p), plus `by_bias` (p, b) times
        the errors of the biases.
        """
        p, k, noise = self._p, self._k, noise + TINY * np.eye(self._p)
        head = self._head
        by_bias = np.zeros((p, head - p)) if by_bias is None else by_bias
        slips = noise + by_bias @ self.covariance[p:head, p:head] @ by_bias.T
        pose, back = self.pose @ motion, se3.inverse(motion)

        def pose_error(errors: Floats) -> Floats:
            before, slip = (displacement(e, self._pose_axes) for e in np.split(errors, 2, axis=-1))
            return steps_of(back @ before @ motion @ slip, self._pose_axes)

        expected_from_base = se3.between(self.landmarks, pose)[:, None]
        base_from_anchor = se3.between(pose, self._anchors)[:, None]

        def landmark_errors(errors: Floats) -> Floats:
            # The noise comes first, so its samples are the same for all landmarks.
            slip = se3.inverse(displacement(errors[:1, :, :p], self._pose_axes))
            own = displacement(errors[..., p:], self._landmark_axes)
            return steps_of(expected_from_base @ slip @ base_from_anchor @ own, self._landmark_axes)

        ours = self._regress(pose_error, _diagonal(self.pose_covariance[None], slips))
        theirs = self._regress(landmark_errors, _diagonal(slips, self.landmark_covariances))
        by_slip = np.concatenate(
            [ours.slope[0, :, p:], np.zeros((head - p, p)), theirs.slope[:, :, :p].reshape(-1, p)]
        )
        own_slopes = np.ascontiguousarray(theirs.slope[:, :, p:])
        for _ in range(2):  # from the left, then from the right
            rows = self.covariance
            moved = by_slip @ (by_bias @ rows[p:head])
            moved[:p] += ours.slope[0, :, :p] @ rows[:p]
            moved[p:head] += rows[p:head]
            moved[head:] += (own_slopes @ rows[head:].reshape(-1, k, len(rows))).reshape(
                -1, len(rows)
            )
            self.covariance = np.ascontiguousarray(moved.T)
        self.covariance += by_slip @ noise @ by_slip.T
        columns = self._columns(np.arange(len(self.landmarks)))
        self.covariance[:p, :p] += ours.scatter[0]
        self.covariance[columns[:, :, None], columns[:, None]] += theirs.scatter
        # The samples' mean is not applied: the map does not move because the robot is unsure.
        self.pose, self._anchors = orthonormal(pose), self.landmarks

    def sight(self, indices: Ints, measured: Floats, noises: Floats) -> Sightings:
        """Pair landmarks with frames (P, 4, 4) measured on the base, with covariances (P, k, k)."""
        expected = se3.between(self.pose @ measured, self._anchors[indices])[:, None]
        axes = self._landmark_axes
        fit = self._regress(
            lambda errors: steps_of(expected @ displacement(errors, axes), axes),
            self.landmark_covariances[indices],
        )
        return Sightings(self._columns(indices), -fit.mean, fit.slope, noises + fit.scatter)

    def innovation_covariance(self, sightings: Sightings) -> Floats:
        """(P k, P k), jointly."""
        columns, slopes = sightings.columns.ravel(), _blocks(sightings.slopes)
        shared = slopes @ self.covariance[np.ix_(columns, columns)] @ slopes.T
        return shared + _blocks(sightings.noises)

    def update(self, sightings: Sightings) -> None:
        if not len(sightings.columns):
            return
        cross = _blocks(sightings.slopes) @ self.covariance[sightings.columns.ravel()]
        whiten = np.linalg.inv(np.linalg.cholesky(self.innovation_covariance(sightings)))
        gain_root = whiten @ cross
        step = gain_root.T @ (whiten @ sightings.innovations.ravel())
        self.covariance -= gain_root.T @ gain_root
        self.covariance = (self.covariance + self.covariance.T) / 2

        shifts = displacement(step[self._head :].reshape(-1, self._k), self._landmark_axes)
        seen = se3.between(self.pose, self._anchors) @ shifts
        self.pose = self.pose @ displacement(step[: self._p], self._pose_axes)
        self.biases = self.biases + step[self._p : self._head]
        self._anchors = orthonormal(self.pose @ seen)
        # The anchors were dragged along their planes with the robot. The patches must stay, and
        # the next prediction carries the errors back to them.
        self.landmarks = nearest_in_plane(self._anchors, self.landmarks)

    def augment(self, measured: Floats, noises: Floats) -> None:
        """Add landmarks. Seen from the robot, their errors are those of the measurements alone."""
        self.landmarks = np.concatenate([self.landmarks, self.pose @ measured])
        self._anchors = np.concatenate([self._anchors, self.pose @ measured])
        self.covariance = _diagonal(self.covariance, _blocks(noises))

    def keep(self, indices: Ints) -> None:
        """Marginalise all other landmarks out."""
        columns = np.concatenate([np.arange(self._head), self._columns(indices).ravel()])
        self.landmarks, self._anchors = self.landmarks[indices], self._anchors[indices]
        self.covariance = self.covariance[np.ix_(columns, columns)]

    def _columns(self, indices: Ints) -> Ints:
        return self._head + self._k * indices[:, None] + np.arange(self._k)

    def _regress(self, function: Callable[[Floats], Floats], covariances: Floats) -> Regression:
        return regress(function, covariances, self._samples[covariances.shape[-1]])


def _diagonal(first: Floats, second: Floats) -> Floats:
    """Block-diagonal matrices of two blocks. Leading axes broadcast."""
    split, size = first.shape[-1], first.shape[-1] + second.shape[-1]
    joined = np.zeros((*np.broadcast_shapes(first.shape[:-2], second.shape[:-2]), size, size))
    joined[..., :split, :split], joined[..., split:, split:] = first, second
    return joined


def _blocks(blocks: Floats) -> Floats:
    """One block-diagonal matrix of blocks (P, k, k)."""
    count, size, _ = blocks.shape
    matrix = np.zeros((count, size, count, size))
    matrix[np.arange(count), :, np.arange(count)] = blocks
    return matrix.reshape(count * size, count * size)
