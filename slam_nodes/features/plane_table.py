"""The patches of a map's planes (Ulas and Temeltas, section 3.2).

Each is kept in its plane's own frame, so it follows when a filter or a graph moves the plane.
"""

import math
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, Growing, Ints
from slam_nodes.features import plane_cells
from slam_nodes.features.plane_cells import CENTRE, COUNT, NORMAL, ROW, SPREAD
from slam_nodes.features.planes import PlaneConfig, Planes, convex_hull, moved_patches, outline
from slam_nodes.geometry import se3


@dataclass(frozen=True)
class MappedPlane:
    """A plane of the finished map, in the map's frame."""

    normal: Floats  # (3,) to the side that it was seen from
    offset: float  # m: normal · x + offset = 0
    outline: Floats  # (H, 3) m
    sightings: int


def sighting_covariances(planes: Planes) -> Floats:
    """(K, 3, 3): the fit's covariance, and how far a real surface is from a plane."""
    # No real wall is flat, and each view covers another part of it. More points do not cure that.
    roughness = 0.02  # m
    warp = math.radians(0.6)
    offsets = (roughness + 2.0 * np.sqrt(planes.spreads[:, 2:])) ** 2
    variances = np.hstack([offsets, warp**2 + offsets / (4 * planes.spreads[:, 1::-1])])
    return planes.covariances + variances[:, :, None] * np.eye(3)


class PlaneTable:
    """The planes of a map: where each lies, and the patch of it that has been seen."""

    def __init__(self, config: PlaneConfig) -> None:
        self._config = config
        self._frames = Growing(4, 4)
        self._patches = Growing(ROW)
        self.hulls: list[Floats] = []  # (H, 2) m, each in its plane's frame
        self.sightings: list[int] = []

    def __len__(self) -> int:
        return len(self._frames)

    @property
    def frames(self) -> Floats:
        """(N, 4, 4) map_from_plane, for the estimator to overwrite."""
        return self._frames.rows

    @property
    def patches(self) -> Floats:
        """(N, ROW) the points' statistics in each plane's frame, laid out as in plane_cells."""
        return self._patches.rows

    def restore(
        self, frames: Floats, patches: Floats, hulls: list[Floats], sightings: Ints
    ) -> None:
        """Fill an empty table."""
        self._frames.extend(frames)
        self._patches.extend(patches)
        self.hulls += hulls
        self.sightings += sightings.tolist()

    def candidates(
        self, pose: Floats, seen: Planes, among: Ints, turns: Floats, shifts: Floats
    ) -> tuple[Ints, Ints]:
        """The pairs that pass the three tests, as indices into `among` and into `seen`.

        `turns` [rad] and `shifts` [m] broadcast to (among, seen), and widen the tests.
        """
        config = self._config
        shape = (len(among), len(seen))
        ours = moved_patches(se3.between(pose, self.frames[among]), self._patches.rows[among])
        theirs = seen.patches()
        angles = np.minimum(math.radians(config.plane_max_angle_deg) + turns, math.pi / 4)
        passed = plane_cells.passing_pairs(
            ours,
            theirs,
            np.cos(angles) + np.zeros(shape),
            config.plane_max_offset + shifts + np.zeros(shape),
            config.plane_max_separation**2,
        )
        # The two faces of a wall are two planes.
        rows, columns = np.nonzero(passed & (ours[:, NORMAL:] @ theirs[:, NORMAL:].T > 0))
        return rows, columns

    def add(self, pose: Floats, seen: Planes, which: int) -> int:
        """Enter one of the planes seen from a pose, and return its index."""
        self._frames.append(pose @ seen.frames[which])
        self._patches.append(np.eye(ROW)[-1])
        self._patches.rows[-1, COUNT] = seen.counts[which]
        self._patches.rows[-1, SPREAD:NORMAL:4] = seen.spreads[which]
        self.hulls.append(seen.hulls[which])
        self.sightings.append(1)
        return len(self) - 1

    def merge(self, pose: Floats, seen: Planes, indices: Ints, which: Ints) -> None:
        """Grow the patches at `indices` by the planes `which`, laid flat onto them."""
        plane_from_base = se3.between(self.frames[indices], pose)
        patches = moved_patches(plane_from_base, seen.patches()[which])
        patches[:, CENTRE + 2] = 0.0
        for index, k, carry, patch in zip(indices, which, plane_from_base, patches, strict=True):
            plane_cells.pool(self._patches.rows[index], patch)
            corners = outline(carry @ seen.frames[k], seen.hulls[k])[:, :2]
            self.hulls[index] = convex_hull(np.concatenate([self.hulls[index], corners]))
            self.sightings[index] += 1

    def mapped(self) -> list[MappedPlane]:
        """A copy. Another thread may be adding a plane meanwhile, which is then left out."""
        return [
            MappedPlane(f[:3, 2], -float(f[:3, 2] @ f[:3, 3]), outline(f, hull), count)
            for f, hull, count in zip(self.frames.copy(), self.hulls, self.sightings, strict=False)
        ]

    def outlines(self) -> list[Floats]:
        """For drawing: the hulls (H, 3) of the 125 planes most often seen, in that order."""
        order = np.argsort(self.sightings, kind="stable")[::-1][:125]
        return [outline(self.frames[index], self.hulls[index]) for index in order]
