"""The landmarks of the line EKF: updated, added, merged, removed, and put to rest when far."""

import math
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Bools, Floats, Ints
from slam_nodes.features.sector_lines import Sector, SectorLine
from slam_nodes.filters import line_association as association
from slam_nodes.filters.compressed_gaussian import POSE
from slam_nodes.filters.line_association import LANDMARK
from slam_nodes.filters.line_loops import same_walls
from slam_nodes.filters.line_pieces import Piece, landmark_piece, observed_piece
from slam_nodes.filters.vehicle_motion import STATES, Vehicle
from slam_nodes.geometry import se2
from slam_nodes.maps.line_map import LineMap

# A sector's update works on this many lines, the nearest, which bounds its cost.
NEAR_LINES = 60
# New lines and poses join the active states. Beyond this many, the near lines are chosen anew.
MAX_ACTIVE_STATES = 300
# The filter holds this many lines. Farther ones are shelved, which bounds its memory.
CORRELATED_LINES = 250
# A line counts as in view for this many turns of the sensor. A short one must recur within them.
PROBATION = 3.0


@dataclass(frozen=True)
class _Shelf:
    """Lines that have left the filter, and keep only their own covariance."""

    landmarks: Floats  # (N,) of LANDMARK
    poses: Floats  # (N, 3)
    covariances: Floats  # (N, 3, 3) of twists of the map


class LineFilter:
    """Keeps the map of lines in the vehicle's filter.

    Near lines are active and can be matched. Far ones rest in the filter and follow its
    corrections. The farthest are shelved.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._state = vehicle.state
        self._near = np.empty(0, LANDMARK)
        self._far = np.empty(0, LANDMARK)
        self._shelf = _Shelf(np.empty(0, LANDMARK), np.empty((0, 3)), np.empty((0, 3, 3)))
        self._focus = np.zeros(2)  # m, where the near lines were chosen
        self._focus_radius = math.inf  # m from there, within which that choice holds
        self._turns = 0.0  # of the sensor so far: the clock by which lines age
        self._searched_at = -math.inf  # s, for a loop
        self.counts = dict.fromkeys(
            ("lines_seen", "lines_matched", "merged", "removed", "loops"), 0
        )

    def correct(
        self, sector: Sector, lines: list[SectorLine], turns: float, repeats: float
    ) -> None:
        """Update with the lines of a sector that spans this many `turns` of the sensor.

        `repeats` is explained at `observed_piece`.
        """
        self._turns += turns
        duration = -float(sector.lags.min(initial=0.0))
        for line in lines:
            piece = observed_piece(line, self._vehicle, duration, repeats)
            row = association.associate(piece, self._near, self._state)
            self.counts["lines_seen"] += 1
            if row < 0:
                self._add(piece)
                self._merge_twin(len(self._near) - 1)
                continue
            self.counts["lines_matched"] += 1
            association.stretch(self._near[row], piece, self._state)
            association.fuse(piece, self._near[row], self._state)
            self._credit(row, 1, line.high - line.low)
            self._merge_twin(row)
        self._prune(sector)

    def close_loops(self) -> None:
        """About once a second, look for recent lines that are old walls, and merge them."""
        if abs(self._vehicle.time - self._searched_at) < 0.9:
            return
        self._searched_at = self._vehicle.time
        if pairs := same_walls(self._near, self._state):
            for row, twin in pairs:
                piece = landmark_piece(self._near[row], self._state)
                association.fuse(piece, self._near[twin], self._state)
            self._absorb(pairs)
            self.counts["loops"] += 1
            # The correction may have brought other lines together.
            for row in reversed(range(len(self._near))):
                self._merge_twin(min(row, len(self._near) - 1))

    def refocus(self, pinned: Ints) -> None:
        """Choose the near lines anew, if the vehicle has gone far or the filter has grown.

        The states with the `pinned` ids stay active too.
        """
        position = self._vehicle.mean[:2]
        has_left = math.dist(position, self._focus) > self._focus_radius
        if not has_left and self._state.active_count - len(pinned) <= MAX_ACTIVE_STATES:
            return
        landmarks = np.concatenate([self._near, self._far, self._shelf.landmarks])
        held = len(self._near) + len(self._far)
        poses = np.concatenate([self._state.means(_ids(landmarks[:held])), self._shelf.poses])
        distances = _distances(position, landmarks, poses)
        # In a building, a far wall in view matters more than a near one in the next room.
        distances[landmarks["seen_at"] > self._turns - PROBATION] /= 4
        ranks = np.argsort(np.argsort(distances))
        is_near = ranks < NEAR_LINES
        is_shelved = ranks >= CORRELATED_LINES
        is_shelved[held:] = ~is_near[held:]
        self._reshelve(landmarks, poses, held, is_shelved)
        self._near = landmarks[is_near]
        self._far = landmarks[~is_near & ~is_shelved]
        self._state.focus(np.concatenate([STATES, pinned, _ids(self._near).ravel()]))
        self._focus = position
        self._focus_radius = max(distances[~is_near].min(initial=math.inf) / 2, 1.0)

    def line_map(self) -> LineMap:
        """The lines that are long or were seen twice."""
        held = np.concatenate([self._near, self._far])
        landmarks = np.concatenate([held, self._shelf.landmarks])
        poses = np.concatenate([self._state.means(_ids(held)), self._shelf.poses])
        twists = np.concatenate([self._state.marginals(_ids(held)), self._shelf.covariances])
        sure = _is_sure(landmarks)
        ends = np.zeros((len(landmarks), 2, 2))
        ends[:, 0, 0] = landmarks["low"]
        ends[:, 1, 0] = landmarks["high"]
        segments = se2.apply(poses[:, None], ends)
        middles = np.column_stack([segments.mean(axis=1), poses[:, 2]])
        across = se2.adjoint(se2.inverse(middles))[:, 1:]
        return LineMap(segments[sure], (across @ twists @ across.transpose(0, 2, 1))[sure])

    def _add(self, piece: Piece) -> None:
        first = self._state.append(piece.pose, piece.slots, piece.jacobian, piece.noise)
        landmark = first, piece.low, piece.high, 1, piece.high - piece.low, self._turns
        self._near = np.concatenate([self._near, np.array([landmark], LANDMARK)], dtype=LANDMARK)

    def _credit(self, row: int, sightings: int, support: float) -> None:
        landmark = self._near[row]
        # With unbounded support, a wall that was taken away would never leave the map.
        most = 5.0 * (landmark["high"] - landmark["low"])
        landmark["support"] = min(landmark["support"] + support, most)
        landmark["sightings"] += sightings
        landmark["seen_at"] = self._turns

    def _merge_twin(self, row: int) -> None:
        """If the landmark has turned out to be the same wall as another, make them one."""
        near = self._near
        state = self._state
        piece = landmark_piece(near[row], state)
        twin = association.associate(piece, near, state, skip=row)
        is_outlier = twin < 0
        if is_outlier and (twin := association.doubled(piece, near, state, skip=row)) < 0:
            return
        association.fuse(piece, near[twin], state, is_outlier)
        weaker, stronger = sorted((row, twin), key=lambda k: near["support"][k])
        if is_outlier:  # it may be the next stretch of a stepped wall, so it lends no length
            self._remove(np.array([weaker]), "merged")
        else:
            self._absorb([(weaker, stronger)])

    def _absorb(self, pairs: list[tuple[int, int]]) -> None:
        """The first row of each pair goes into the second."""
        near = self._near
        state = self._state
        for row, twin in pairs:
            association.extend(near[twin], landmark_piece(near[row], state), state)
            self._credit(twin, near["sightings"][row], near["support"][row])
        self._remove(np.array([row for row, _ in pairs]), "merged")

    def _prune(self, sector: Sector) -> None:
        """Remove lines that were not seen again, or were seen through more than seen."""
        near = self._near
        pose = self._vehicle.mean[:3]
        state = self._state
        vehicle = int(self._vehicle.slots[0])
        beams = se2.apply(pose, sector.origins), se2.apply(pose, sector.points)
        slots = state.slots(near["id"])
        association.erode(near, slots, state.mean, state.covariance, vehicle, *beams)
        is_forgotten = ~_is_sure(near) & (near["seen_at"] < self._turns - PROBATION)
        if (spurious := is_forgotten | (near["support"] < 0)).any():
            self._remove(np.flatnonzero(spurious), "removed")

    def _remove(self, rows: Ints, reason: str) -> None:
        self._state.forget(_ids(self._near[rows]))
        self._near = np.delete(self._near, rows)
        self.counts[reason] += len(rows)

    def _reshelve(self, landmarks: Floats, poses: Floats, held: int, is_shelved: Bools) -> None:
        """Move lines between the filter and the shelf, so that those of `is_shelved` are on it.

        The first `held` landmarks are in the filter now. Those that come back get new ids.
        """
        covariances = np.concatenate([np.empty((held, 3, 3)), self._shelf.covariances])
        if len(leaving := np.flatnonzero(is_shelved[:held])):
            covariances[leaving] = self._state.marginals(_ids(landmarks[leaving]))
            self._state.forget(_ids(landmarks[leaving]))
        for row in held + np.flatnonzero(~is_shelved[held:]):
            landmarks["id"][row] = self._state.append(
                poses[row], np.empty(0, int), np.empty((3, 0)), covariances[row]
            )
        self._shelf = _Shelf(landmarks[is_shelved], poses[is_shelved], covariances[is_shelved])


def _ids(landmarks: Floats) -> Ints:
    return landmarks["id"][:, None] + POSE


def _is_sure(landmarks: Floats) -> Bools:
    """Chairs and legs give short lines, so a wall needs 1 m, or 0.3 m if it was seen again."""
    needed = np.where(landmarks["sightings"] > 1, 0.3, 1.0)
    return landmarks["high"] - landmarks["low"] >= needed


def _distances(position: Floats, landmarks: Floats, poses: Floats) -> Floats:
    along, left = se2.rotate(-poses[:, 2], position - poses[:, :2]).T
    return np.hypot(along - along.clip(landmarks["low"], landmarks["high"]), left)
