"""Fits two images of the walls to each other, for the robot's motion and the camera's mount.

A feature is cast from one image onto its wall, and compared with where the other image shows it.
Each image may be tilted and turned a little against its scan, since a robot rocks and its sensors
are never quite in step. At a flat angle to a wall, 0.2° of that passes for centimetres of travel.
"""

from dataclasses import dataclass, replace

import numpy as np

from slam_nodes.arrays import Bools, Floats
from slam_nodes.features.wall_rays import TURN, WallRays
from slam_nodes.geometry import se2, se3

# The unknowns: the step's error along its axis [m], across it [m] and in heading [rad]; the
# rotation of each image [rad]; the mount's correction; and by how much more the things on
# the left seem to travel than those on the right [m].
ALONG = 0
ACROSS = 1
HEADING = 2
ATTITUDES = slice(3, 6), slice(6, 9)
CORRECTION = slice(9, 15)
SPLIT = 15
UNKNOWNS = 16

INLIER = 9.2  # χ² up to which a match is an inlier: two degrees of freedom, at 99%
# Features share corners and walls, so their errors are not independent as the fit assumes.
INFLATION = 2.0


@dataclass(frozen=True)
class Step:
    """The front end's motion between two keyframes, and the axis along which it is in question."""

    first_from_second: Floats  # (3,)
    axis: Floats  # (2,) of unit length, in the second frame
    keyframes: int  # how many it spans
    is_blind: bool  # the scans left that axis to the odometry

    @property
    def travel(self) -> float:
        """Metres along the axis."""
        return float(-se2.inverse(self.first_from_second)[:2] @ self.axis)

    @property
    def left(self) -> Floats:
        """(2,) at a right angle to the axis."""
        return np.array([-self.axis[1], self.axis[0]])

    def moved(self, errors: Floats) -> Floats:
        """The pose (..., 3) with errors (..., 3) along, across and in heading added."""
        shift = errors[..., :1] * self.axis + errors[..., 1:2] * self.left
        return se2.compose(self.first_from_second, np.concatenate([shift, errors[..., 2:3]], -1))


@dataclass(frozen=True)
class Reprojection:
    """A fit, with what the matches and the front end say about the unknowns around it."""

    unknowns: Floats  # (UNKNOWNS,)
    information: Floats  # (UNKNOWNS, UNKNOWNS); nothing in it holds ALONG or CORRECTION in advance
    gradient: Floats  # (UNKNOWNS,) of half the cost
    inliers: Bools  # (N,)


class ImagePair:
    """Two images' features, whose rows match."""

    def __init__(self, first: WallRays, second: WallRays, step: Step, correction: Floats) -> None:
        self._images = first, second
        self._step = step
        self._correction = correction
        points = second.points(correction)
        self.places = points[:, :2] @ np.column_stack([step.axis, step.left])  # (N, 2) m
        # Depth errs less near by, so the image that is nearer to the features casts them.
        distances = (np.linalg.norm(p, axis=1).sum() for p in (first.points(correction), points))
        self._caster = int(np.argmin(list(distances)))

    def fit(
        self,
        along: float,
        held: Floats,
        gates: tuple[float, ...],
        seeds: Bools | None = None,
    ) -> Reprojection:
        """Gauss-Newton, starting `along` [m] from the front end's step, with one round a gate.

        `held` is from `held_in_advance`. A gate is the multiple of INLIER
        beyond which a match has no say. The first round takes only the `seeds`, if given.
        """
        start = np.zeros(UNKNOWNS)
        start[CORRECTION] = self._correction
        unknowns = start.copy()
        unknowns[ALONG] = along
        known = self._known()
        linearised_at = np.full(UNKNOWNS, np.inf)
        for number, gate in enumerate(gates):
            if abs(unknowns - linearised_at).max() > 0.01:  # m or rad; less is linear enough
                linearised_at = unknowns
                errors, jacobians = self._whitened(unknowns)
            squares = (errors**2).sum(axis=1)
            weights = (1 - squares / (2 * gate * INLIER)).clip(0) ** 2  # Tukey's
            if number == 0 and seeds is not None:
                weights = seeds.astype(float)
            weighted = (jacobians * weights[:, None, None] / INFLATION).reshape(-1, UNKNOWNS)
            information = weighted.T @ jacobians.reshape(-1, UNKNOWNS) + known
            gradient = weighted.T @ errors.ravel() + known @ unknowns
            change = -np.linalg.solve(information + held, gradient + held @ (unknowns - start))
            unknowns = unknowns + change
            errors = errors + jacobians @ change
        inliers = (errors**2).sum(axis=1) < INLIER
        return Reprojection(unknowns, information, gradient + information @ change, inliers)

    def _known(self) -> Floats:
        """The information that the front end and the robot's build give."""
        deviations = np.full(UNKNOWNS, np.inf)
        deviations[[ACROSS, HEADING]] = np.array([0.006, 0.003]) * np.sqrt(self._step.keyframes)
        rocking = 0.005  # rad
        out_of_step = 0.004 + 0.03 * abs(self._step.first_from_second[2])  # rad
        for attitude in ATTITUDES:
            deviations[attitude] = rocking, rocking, out_of_step
        return np.diag(deviations**-2)

    def _whitened(self, unknowns: Floats) -> tuple[Floats, Floats]:
        """Errors (N, 2) of unit variance, and their Jacobians (N, 2, UNKNOWNS)."""
        caster = self._images[self._caster]
        viewer = self._images[1 - self._caster]
        # All in one batch: as it is, with each unknown nudged, and with the caster's own noise in
        # either slope and in the walls' offsets.
        rows = np.eye(UNKNOWNS + 4, UNKNOWNS + 3, -1)
        nudge = 1e-6
        noisy = replace(
            caster,
            slopes=caster.slopes + rows[:, None, -3:-1] * caster.noise[:, None],
            offsets=caster.offsets + rows[:, -1:] * caster.wall_noise,
        )
        seen = self._reprojected(noisy, unknowns + nudge * rows[:, :UNKNOWNS])
        changes = np.moveaxis(seen[1:] - seen[0], 0, -1)
        jacobians = changes[..., :UNKNOWNS] / nudge
        roots = changes[..., UNKNOWNS:]
        noise = roots @ roots.swapaxes(1, 2) + viewer.noise[:, None, None] ** 2 * np.eye(2)
        whitening = np.linalg.inv(np.linalg.cholesky(noise))
        errors = whitening @ (seen[0] - viewer.slopes)[..., None]
        return errors[..., 0], whitening @ jacobians

    def _reprojected(self, caster: WallRays, unknowns: Floats) -> Floats:
        """(..., N, 2) slopes at which the other image should show the caster's features."""
        corrections = [unknowns[..., CORRECTION].copy() for _ in ATTITUDES]
        for correction, attitude in zip(corrections, ATTITUDES, strict=True):
            correction[..., TURN] += unknowns[..., attitude]
        viewer = 1 - self._caster
        viewer_from_caster = se3.from_se2(self._step.moved(unknowns))
        split = unknowns[..., SPLIT, None] * np.sign(self.places[:, 1]) / 2
        if self._caster == 0:
            viewer_from_caster = se3.inverse(viewer_from_caster)
            split = -split
        points = caster.points(corrections[self._caster])
        points[..., :2] += split[..., None] * self._step.axis
        pose = se3.inverse(self._images[viewer].camera(corrections[viewer])) @ viewer_from_caster
        points = points @ pose[..., :3, :3].swapaxes(-1, -2) + pose[..., None, :3, 3]
        nearest = 0.05  # m; a mismatch may land behind the camera
        return points[..., :2] / np.maximum(points[..., 2:], nearest)


def held_in_advance(of_mount: Floats, is_split: bool = False) -> Floats:
    """The information that completes a Reprojection's, given that of the correction (6, 6)."""
    held = np.zeros((UNKNOWNS, UNKNOWNS))
    held[CORRECTION, CORRECTION] = of_mount
    held[ALONG, ALONG] = 1.0  # 1/m²: next to nothing
    held[SPLIT, SPLIT] = 1.0 if is_split else 1e10
    return held
