"""Finds where a finished map lies in a floor plan, and at what scale.

The plan is tried at every scale and in every likely direction, at all shifts at once by
cross-correlation. The best tries are then refined.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import cKDTree

from slam_nodes.arrays import Floats, at_most
from slam_nodes.geometry import se2
from slam_nodes.geometry.segments import left_of, lengths_of, points_along, tangents_of
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.maps.grid_walls import wall_cells
from slam_nodes.maps.ndt import grid_values
from slam_nodes.maps.occupancy import FREE, GridMap

CELLS = 80  # across the map, for the correlation
SCALE_STEP = 1.035  # moves the map's far ends by less than a cell from the nearest try
REFINED = 40  # tries
TOLERANCE = 0.3  # m by which a drawn wall is expected to be off
FACINGS = np.array([(1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0)])


@dataclass(frozen=True)
class PlanFit:
    scale: float  # by which the plan must grow about its origin
    plan_from_map: Floats  # (3,), in the grown plan
    matched: float = 0.0  # the share of the map's walls that the plan has
    crossed: float = 0.0  # the plan's walls in the map's free space, as a share of the map's walls
    blocked: float = 0.0  # the share of the path that runs into the plan's walls

    @property
    def score(self) -> float:
        """Shrinking the plan makes walls match by chance, but puts more of them in the open."""
        return self.matched - self.crossed - self.blocked / 2

    def in_plan(self, points: Floats) -> Floats:
        """Points (N, 2) of the map, in the plan as it was given."""
        return se2.apply(self.plan_from_map, points) / self.scale


class PlanFitter:
    """Holds one map."""

    def __init__(self, walls: Floats, grid: GridMap, path: Floats) -> None:
        """The walls (N, 2, 2) have free space on their left. The path (K, 2) is the robot's."""
        self._path = at_most(path, 2000)
        self._walls = walls
        self._grid = grid
        self._length = float(lengths_of(walls).sum())
        spacing = max(0.1, self._length / 4000)
        self._surfels = _surfels(walls, spacing)
        # A short face is more often furniture than a long one.
        self._weights = np.minimum(lengths_of(walls), 2.5)[points_along(walls, spacing)[1]]
        normals = self._surfels[:, 2:]
        self._main_normal = np.linalg.eigh(normals.T @ normals)[1][:, 1]
        clearance = ndimage.distance_transform_edt(~wall_cells(grid)) * grid.resolution
        self._clearance = np.where(grid.cells == FREE, clearance, 0)
        low, high = np.percentile(self._surfels[:, :2], [1, 99], axis=0)
        self.extent = float(np.hypot(*(high - low)))

    def search(self, plan: FloorPlan, smallest: float, largest: float) -> list[PlanFit]:
        """Fits with scales in about this range, the best first."""
        count = int(np.log(largest / smallest) / np.log(SCALE_STEP)) + 2
        turns = _likely_turns(self._walls, plan.segments)
        tries = [
            one
            for scale in np.geomspace(smallest, largest, count)
            for one in self._tries(plan, scale, turns)
        ]
        distinct: list[PlanFit] = []
        for fit in sorted(tries, key=lambda fit: -fit.score):
            if len(distinct) < REFINED and all(self.distance(fit, one) > 0.05 for one in distinct):
                distinct.append(fit)
        return self.refined(plan, distinct)

    def distance(self, one: PlanFit, other: PlanFit) -> float:
        """How far apart they put the map's walls, as a share of its extent."""
        points = at_most(self._surfels[:, :2], 30)
        gaps = (one.in_plan(points) - other.in_plan(points)) * max(one.scale, other.scale)
        return float(np.hypot(*gaps.T).mean() / self.extent)

    def refined(self, plan: FloorPlan, fits: list[PlanFit]) -> list[PlanFit]:
        """Each at its nearest optimum and with its exact score, the best first."""
        # A partner is sought among a few neighbours, so their spacing must suit the scale.
        octaves = np.rint(np.log2([fit.scale for fit in fits]))
        refined = []
        for octave in np.unique(octaves):
            drawn = _surfels(plan.segments, max(0.1 / 2**octave, plan.lengths.sum() / 100_000))
            tree = cKDTree(drawn[:, :2])
            for index in np.flatnonzero(octaves == octave):
                refined.append(
                    self._scored(self._aligned(fits[index], drawn, tree), drawn, tree, plan)
                )
        return sorted(refined, key=lambda fit: -fit.score)

    def _tries(self, plan: FloorPlan, scale: float, turns: Floats) -> list[PlanFit]:
        """For each turn, the two best shifts."""
        most_cells = 400  # across the plan
        side = scale * np.ptp(plan.nodes, axis=0).max()
        cell = max(self.extent / CELLS, side / most_cells, TOLERANCE)
        drawn = _surfels(scale * plan.segments, cell / 2)
        low = drawn[:, :2].min(axis=0) - 2 * cell
        places = (drawn[:, :2] - low) / cell
        reach = int(0.6 * self.extent / cell)  # cells from the map's middle to its rim
        shape = tuple(fft.next_fast_len(int(side) + reach + 3, True) for side in places.max(axis=0))
        wall_lengths = [
            _counted(places, share * cell / 2, shape) for share in _facing(drawn[:, 2:])
        ]
        is_near = [ndimage.gaussian_filter(np.minimum(one / cell, 1), 0.8) for one in wall_lengths]
        layers = fft.rfft2(np.array([*np.minimum(2 * np.array(is_near), 1), sum(wall_lengths)]))

        step = max(1, int(cell / 2 / self._grid.resolution))
        is_open = self._clearance[::step, ::step] > max(cell, TOLERANCE)
        floor = np.argwhere(is_open)[:, ::-1] * step * self._grid.resolution + self._grid.origin
        floor_share = np.full(len(floor), -((step * self._grid.resolution / cell) ** 2))
        middle = np.median(self._surfels[:, :2], axis=0)
        tries = []
        for turn in turns:
            walls = se2.rotate(turn, self._surfels[:, :2] - middle) / cell
            shares = _facing(se2.rotate(turn, self._surfels[:, 2:])) / len(walls)
            pattern = [_counted(walls, share, shape) for share in shares]
            open_floor = se2.rotate(turn, floor - middle) / cell
            pattern.append(_counted(open_floor, floor_share / self._length, shape))
            scores = fft.irfft2((layers * fft.rfft2(np.array(pattern)).conj()).sum(axis=0), shape)
            for _ in range(2):
                peak = np.array(np.unravel_index(scores.argmax(), shape))
                shift = low + peak * cell - se2.rotate(turn, middle)
                tries.append(PlanFit(float(scale), np.append(shift, turn), float(scores.max())))
                scores[tuple(slice(max(index - 3, 0), index + 4) for index in peak)] = -np.inf
        return tries

    def _partners(
        self, fit: PlanFit, surfels: Floats, drawn: Floats, tree: cKDTree
    ) -> tuple[Floats, Floats]:
        """For each surfel the nearest of the plan that faces the same way, and its distance [m]."""
        gaps, near = tree.query(fit.in_plan(surfels[:, :2]), range(1, 21))
        near = np.minimum(near, len(drawn) - 1)
        normals = se2.rotate(fit.plan_from_map[2], surfels[:, 2:])
        gaps[np.einsum("nkd,nd->nk", drawn[near, 2:], normals) < 0.85] = np.inf
        return drawn[near[np.arange(len(near)), gaps.argmin(axis=1)]], gaps.min(axis=1) * fit.scale

    def _aligned(self, fit: PlanFit, drawn: Floats, tree: cKDTree) -> PlanFit:
        """Point-to-line ICP for a similarity, with a robust kernel that narrows."""
        surfels = at_most(self._surfels, 300)
        for width in np.geomspace(max(1.5 * self.extent / CELLS, 2 * TOLERANCE), TOLERANCE, 8):
            partners, gaps = self._partners(fit, surfels, drawn, tree)
            points = se2.apply(fit.plan_from_map, surfels[:, :2])
            middle = points.mean(axis=0)
            arms = (points - middle) / self.extent
            normals = partners[:, 2:]
            errors = ((fit.scale * partners[:, :2] - points) * normals).sum(axis=1)
            slopes = [
                *normals.T,
                (left_of(arms) * normals).sum(axis=1),
                (arms * normals).sum(axis=1),
            ]
            weighted = np.array(slopes) / (1 + (gaps / width) ** 2) ** 2
            step = np.linalg.solve(
                weighted @ np.transpose(slopes) + 0.1 * np.eye(4), weighted @ errors
            )
            turn, growth = step[2] / self.extent, np.exp(step[3] / self.extent)
            # The map would grow about its middle, so the plan shrinks instead.
            shift = (middle + step[:2]) / growth + se2.rotate(turn, fit.plan_from_map[:2] - middle)
            fit = PlanFit(fit.scale / growth, np.append(shift, fit.plan_from_map[2] + turn))
        return fit

    def _scored(self, fit: PlanFit, drawn: Floats, tree: cKDTree, plan: FloorPlan) -> PlanFit:
        surfels = at_most(self._surfels, 1500)
        fits = np.exp(-0.5 * (self._partners(fit, surfels, drawn, tree)[1] / TOLERANCE) ** 2)
        # Along a corridor its long walls match anywhere, so the walls across it count as much.
        along = np.minimum((surfels[:, 2:] @ self._main_normal) ** 2, 1)
        weights = np.array([along, 1 - along]) * at_most(self._weights, 1500)
        matched = np.sqrt(np.prod(weights @ fits / (weights.sum(axis=1) + 1e-9)))
        in_map = se2.apply(se2.inverse(fit.plan_from_map), fit.scale * drawn[:, :2])
        clearances = grid_values(self._grid, self._clearance, in_map, 0)
        in_the_open = np.mean(clearances > 1.5 * TOLERANCE) * fit.scale * plan.lengths.sum()
        half_a_robot = 0.2  # m
        blocked = np.mean(tree.query(fit.in_plan(self._path))[0] * fit.scale < half_a_robot)
        crossed = in_the_open / self._length
        return PlanFit(fit.scale, fit.plan_from_map, float(matched), crossed, float(blocked))


def _surfels(segments: Floats, spacing: float) -> Floats:
    points, owners = points_along(segments, spacing)
    return np.column_stack([points, left_of(tangents_of(segments))[owners]])


def _facing(normals: Floats) -> Floats:
    """(4, N), how much each normal (N, 2) belongs to each of FACINGS."""
    return np.maximum(FACINGS @ normals.T, 0) ** 2


def _counted(places: Floats, weights: Floats, shape: tuple[int, ...]) -> Floats:
    """The weights (N,) summed in the cells at places (N, 2), which wrap round."""
    cells = np.ravel_multi_index(tuple(np.rint(places).astype(int).T), shape, mode="wrap")
    return np.bincount(cells, weights, np.prod(shape)).reshape(shape).astype(np.float32)


def _likely_turns(walls: Floats, drawn: Floats) -> Floats:
    """Those [rad] that lay the walls' directions on the drawn ones."""
    bins = 360  # over a half turn

    def spectrum(segments: Floats) -> Floats:
        x, y = tangents_of(segments).T
        votes = np.bincount(
            (np.arctan2(y, x) / np.pi * bins).astype(int) % bins, lengths_of(segments), bins
        )
        return fft.rfft(np.sqrt(ndimage.gaussian_filter1d(votes, 2, mode="wrap")))

    agreement = fft.irfft(spectrum(drawn) * spectrum(walls).conj())
    agreement -= agreement.min()
    peaks = np.flatnonzero(agreement == ndimage.maximum_filter1d(agreement, 17, mode="wrap"))
    best = peaks[np.argsort(-agreement[peaks])][:4]
    best = best[agreement[best] >= 0.4 * agreement.max()]
    return np.concatenate([best, best + bins]) * np.pi / bins
