"""The linear Kalman filter over heading and wall directions (Lee et al., section 4.1.2)."""

import numpy as np

from slam_nodes.geometry import se2


class DirectionFilter:
    """Estimates the robot's heading together with the directions of the walls.

    The state is [heading, direction 0, direction 1, ...] in the map frame, in radians.
    """

    def __init__(self, heading: float) -> None:
        self.state = np.array([heading])
        self.covariance = np.zeros((1, 1))
        self._marked_variance = 0.0  # of the heading, when it was marked
        self._with_marked = np.zeros(1)  # each state's covariance with the heading's error then

    @property
    def heading(self) -> float:
        return se2.wrap(float(self.state[0]))

    @property
    def directions(self) -> list[float]:
        return self.state[1:].tolist()

    def mark(self) -> float:
        """Mark the heading. Returns the variance [rad²] of its change since the mark before."""
        variance = float(self.covariance[0, 0])
        of_change = variance + self._marked_variance - 2 * float(self._with_marked[0])
        self._marked_variance = variance
        self._with_marked = self.covariance[0].copy()
        return max(of_change, 0.0)

    def predict(self, turn: float, variance: float) -> None:
        self.state[0] += turn
        self.covariance[0, 0] += variance

    def update(self, landmark: int, angle: float, variance: float) -> None:
        """Take in a landmark's angle as seen from the robot."""
        row = landmark + 1
        innovation = se2.wrap_direction(angle - float(self.state[row] - self.state[0]))
        cross = self.covariance[row] - self.covariance[0]  # P Hᵀ, for H = [-1 ... 1 ...]
        innovation_variance = cross[row] - cross[0] + variance
        self.state += cross * (innovation / innovation_variance)
        self.covariance -= cross[:, None] * cross / innovation_variance
        shared = self._with_marked[row] - self._with_marked[0]
        self._with_marked -= cross * (shared / innovation_variance)

    def augment(self, angle: float, variance: float) -> None:
        """Add a landmark. It shares the heading's error, and adds the measurement's."""
        rows = [*range(len(self.state)), 0]
        self.state = self.state[rows]
        self.covariance = self.covariance[np.ix_(rows, rows)]
        self._with_marked = self._with_marked[rows]
        self.state[-1] += angle
        self.covariance[-1, -1] += variance
