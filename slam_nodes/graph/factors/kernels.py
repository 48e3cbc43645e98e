"""Robust kernels, which limit the pull of a wrong measurement."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from slam_nodes.arrays import Floats


class Kernel(Protocol):
    """A function of the squared whitened error (N,) that takes its place in the cost."""

    def cost(self, squared_errors: Floats) -> Floats:
        """Equal to the squared error where that is small."""

    def weight(self, squared_errors: Floats) -> Floats:
        """The derivative of `cost`. Were it not, the solver would refuse good steps."""


@dataclass(frozen=True)
class Huber:
    """Quadratic up to `threshold` standard deviations, then linear: the pull stops growing."""

    threshold: float

    def cost(self, squared_errors: Floats) -> Floats:
        errors = np.sqrt(squared_errors)
        clipped = np.minimum(errors, self.threshold)
        return clipped * (2 * errors - clipped)

    def weight(self, squared_errors: Floats) -> Floats:
        return self.threshold / np.maximum(np.sqrt(squared_errors), self.threshold)


@dataclass(frozen=True)
class DynamicCovarianceScaling:
    """Quadratic up to a squared error of `phi`, then levelling off at 3 phi: the pull fades."""

    phi: float

    def cost(self, squared_errors: Floats) -> Floats:
        # The integral of the weight. Weight times squared error would fall as the error grows.
        beyond = 3 * self.phi - 4 * self.phi**2 / (self.phi + squared_errors)
        return np.where(squared_errors <= self.phi, squared_errors, beyond)

    def weight(self, squared_errors: Floats) -> Floats:
        return np.minimum(1.0, 2 * self.phi / (self.phi + squared_errors)) ** 2
