"""A particle filter over planar poses, and over the scale at which the map is drawn."""

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.geometry import se2


class ParticleFilter:
    """Weighted guesses of the robot's pose in a map, each with its own guess of the map's scale."""

    def __init__(self, count: int, random: np.random.Generator) -> None:
        self.poses = np.zeros((count, 3))
        self._weights = np.full(count, 1 / count)
        self.scales = np.ones(count)  # metres on the map for each true metre
        self._scale_spread = 0.0
        self._random = random

    def scatter(self, pose: Floats, covariance: Floats, scale_spread: float = 0.0) -> None:
        """Start afresh from a Gaussian; the covariance (3, 3) is in the map's axes."""
        self.poses = pose + self._noise(covariance)
        self.scales = self._random.normal(1, scale_spread, len(self.poses))
        self._scale_spread = scale_spread
        self._weights[:] = 1 / len(self.poses)

    def inject(self, pose: Floats, covariance: Floats, share: float) -> None:
        """Draw a share of the particles anew from a Gaussian, with that share of the weight."""
        chosen = self._random.random(len(self.poses)) < share
        self.poses[chosen] = (pose + self._noise(covariance))[chosen]
        self._weights[~chosen] *= (1 - share) / self._weights[~chosen].sum()
        self._weights[chosen] = share / chosen.sum()

    def predict(self, motion: Floats, covariance: Floats) -> None:
        """Move by (3,), whose covariance (3, 3) is in the frame where the motion ends."""
        self._resample()
        # A plan's scale varies from place to place, so it drifts by a tenth of its spread a √m.
        drift = 0.1 * self._scale_spread * np.hypot(motion[0], motion[1]) ** 0.5
        limit = 3 * self._scale_spread
        self.scales = np.clip(self._random.normal(self.scales, drift), 1 - limit, 1 + limit)
        motions = se2.compose(motion, self._noise(covariance))
        motions[:, :2] *= self.scales[:, None]
        self.poses = se2.compose(self.poses, motions)

    def update(self, log_likelihoods: Floats) -> None:
        self._weights *= np.exp(log_likelihoods - log_likelihoods.max())
        self._weights += 1e-300
        self._weights /= self._weights.sum()

    def estimate(self) -> tuple[Floats, Floats]:
        """The mean (3,) and its covariance (3, 3) in the map's axes."""
        best = self.poses[self._weights.argmax()]
        offsets = self.poses - best
        offsets[:, 2] = se2.wrap(offsets[:, 2])
        shift = self._weights @ offsets
        offsets -= shift
        mean = best + shift
        mean[2] = se2.wrap(mean[2])
        return mean, (self._weights * offsets.T) @ offsets

    @property
    def scale(self) -> float:
        return float(self._weights @ self.scales)

    def draw(self, count: int) -> Floats:
        """Poses (count, 3) of equal weight."""
        return self.poses[self._systematic(count, 0.5)]

    def _systematic(self, count: int, phase: float) -> Ints:
        return np.searchsorted(np.cumsum(self._weights)[:-1], (phase + np.arange(count)) / count)

    def _noise(self, covariance: Floats) -> Floats:
        variances, axes = np.linalg.eigh(covariance)
        return self._random.standard_normal(self.poses.shape) * np.sqrt(abs(variances)) @ axes.T

    def _resample(self) -> None:
        """Resampling loses variety, so it waits until under half of the particles are effective."""
        count = len(self.poses)
        if 1 / (self._weights @ self._weights) < 0.5 * count:
            kept = self._systematic(count, self._random.random())
            self.poses = self.poses[kept]
            self.scales = self.scales[kept]
            self._weights[:] = 1 / count
