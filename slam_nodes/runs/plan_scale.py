"""Finds a plan's scale and the robot's start from the drive, where none or a wrong one is given."""

import math
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.diagnosis.findings import DOUBTFUL, Finding
from slam_nodes.errors import InputError
from slam_nodes.geometry import se2
from slam_nodes.geometry.segments import lengths_of
from slam_nodes.io.plans.reader import MAX_SIDE, known_unit, open_plan, read_walls
from slam_nodes.localization.plan_localizer import PlanConfig, require_on_plan
from slam_nodes.mapping.wall_mapper import mapped_walls
from slam_nodes.maps.floor_plan import FloorPlan
from slam_nodes.matching.plan_fit import PlanFit, PlanFitter
from slam_nodes.pipelines.offline import MapResult
from slam_nodes.settings import Values, user_path

LEAST_SCORE = 0.27  # of a fit that is believed
RIVALRY = 0.92  # share of the best fit's score at which another is as likely
ANOTHER_PLACE = 0.08  # share of the map's extent by which a rival lies elsewhere
WRONG_SCALE = 0.06  # share by which a scale is off before the plan is read again
MOST_OFF = 2.2  # the factor round a given scale within which the right one is searched
LEAST_WALLS = 10.0  # m that a drive must have seen


class NoFitError(InputError):
    """The drive does not tell where in the plan it was."""


@dataclass(frozen=True)
class FoundScale:
    resolution: float  # m for a unit of the file
    start: tuple[float, ...]
    finding: Finding

    def applied(self, values: Values) -> Values:
        return {**values, "plan_resolution": self.resolution, "plan_scale": "", "start": self.start}


class PlanScale:
    """The scale of one run's plan."""

    def __init__(self, config: PlanConfig) -> None:
        self._config = config
        self._source = open_plan(user_path(config.plan), config)
        self.given = known_unit(self._source)
        self._objection: InputError | None = None

    def is_usable(self) -> bool:
        """Whether one is given, and the start is on the plan: too small a scale can put it off."""
        start = np.array(self._config.start[:2])
        # Reading the plan takes time, and a start on the sheet is hardly far from its walls.
        if (
            self.given
            and len(start)
            and not ((start / self.given > 0) & (start / self.given < self._source.size)).all()
        ):
            plan = self._plan(self.given)
            try:
                require_on_plan(np.array(self._config.start), plan)
            except InputError as error:
                if np.hypot(*start) > MOST_OFF * np.hypot(*plan.nodes.T).max():
                    raise  # no scale that is searched would bring it onto the plan
                self._objection = error
        return bool(self.given) and not self._objection

    def refusal(self, error: NoFitError) -> InputError:
        """What to tell the user if none is usable, and none was found."""
        return self._objection or error

    def _plan(self, unit: float) -> FloorPlan:
        return read_walls(self._source, unit).plan

    def is_in_doubt(self, result: MapResult) -> bool:
        """Of a run at the given scale."""
        if _misfits(result):
            return True
        if result.plan is None:  # localize has no map of its own to compare
            return result.counts["plan_score"] < 0.5
        walls = mapped_walls(result.plan.sensed, result.drawn)
        is_seen = result.plan.seen > 0
        if lengths_of(walls).sum() < LEAST_WALLS or not is_seen.any():
            return False
        scale = result.counts["plan_scale"]
        drawn = result.plan.drawn
        shift = (scale * drawn.nodes - result.plan.corrected.nodes)[is_seen].mean(axis=0)
        guess = PlanFit(scale, np.append(shift, 0.0))
        (fit,) = PlanFitter(walls, result.plan.sensed, _path(result)).refined(drawn, [guess])
        return abs(math.log(fit.scale)) > WRONG_SCALE

    def confirms(self, found: FoundScale, result: MapResult) -> bool:
        """Whether a run at the given scale was right after all."""
        is_same = abs(math.log(found.resolution / (self.given or 1))) < WRONG_SCALE / 2
        return is_same and not _misfits(result)

    def found_in(self, survey: MapResult) -> FoundScale:
        """`survey` was mapped without the plan. Raises NoFitError."""
        walls = mapped_walls(survey.grid, survey.drawn)
        if lengths_of(walls).sum() < LEAST_WALLS:
            raise self._no_fit("the robot saw too few straight walls")
        fitter = PlanFitter(walls, survey.grid, _path(survey))
        unit, fits = self._search(fitter)
        first_pose = survey.trajectory.planar()[0]
        if fits[0].score < LEAST_SCORE / 2:  # its scale may be too absurd to read at
            raise self._poor(fits[0])
        # What counts as a wall depends on the scale, so the best are judged on a new reading.
        for _ in range(3):
            growth = fits[0].scale
            unit *= growth
            best = [PlanFit(one.scale / growth, one.plan_from_map) for one in fits[:15]]
            fits = fitter.refined(self._plan(unit), best)
            if abs(math.log(fits[0].scale)) < WRONG_SCALE / 2:
                break
        fit = self._chosen(fits, fitter, first_pose)
        resolution = float(f"{unit * fit.scale:.4g}")
        pose = se2.compose(fit.plan_from_map, first_pose).round(3) + 0.0  # which has no -0
        start = tuple(pose.tolist())
        given = f", where {self.given:.4g} was given," if self.given else ""
        message = (
            f"The drive gives the plan {resolution:g} m per {self._source.unit_name}{given} and "
            f"starts at {','.join(f'{value:g}' for value in start)}; the plan has "
            f"{fit.matched:.0%} of the mapped walls."
        )
        remedy = "Give these as plan_resolution and start, which saves the search."
        return FoundScale(resolution, start, Finding("plan_scale", message, remedy, corrected=True))

    def _search(self, fitter: PlanFitter) -> tuple[float, list[PlanFit]]:
        """The unit at which the plan was read, and the fits."""
        if self.given:
            plan = self._plan(self.given)
            return self.given, fitter.search(plan, 1 / MOST_OFF, MOST_OFF)
        # The drive may have covered all of the building, or an eighth of its length.
        side = min(2 * fitter.extent, MAX_SIDE / 2)
        unit = side / (max(self._source.size) or 1)
        plan = self._plan(unit)
        whole = fitter.extent / np.hypot(*np.ptp(plan.nodes, axis=0))
        largest = min(8 * whole, MAX_SIDE / side)
        return unit, fitter.search(plan, min(0.6 * whole, largest), largest)

    def _chosen(self, fits: list[PlanFit], fitter: PlanFitter, first_pose: Floats) -> PlanFit:
        best = fits[0]
        if best.score < LEAST_SCORE:
            raise self._poor(best)
        likely = [fit for fit in fits if fit.score > RIVALRY * best.score]
        if self._config.start:  # in a building that repeats itself, the user knows best
            likely = [fit for fit in likely if self._has_start(fit, first_pose)] or likely
        if any(fitter.distance(fit, likely[0]) > ANOTHER_PLACE for fit in likely):
            raise self._no_fit("the map fits the plan in several places")
        return likely[0]

    def _has_start(self, fit: PlanFit, first_pose: Floats) -> bool:
        """The given start may be in true metres, or have been read off at the given scale."""
        start = se2.compose(fit.plan_from_map, first_pose)
        given = np.array(self._config.start)
        gap = min(np.hypot(*(start[:2] - scale * given[:2])) for scale in (1.0, fit.scale))
        return bool(gap < 2.0 and abs(se2.wrap(start[2] - given[2])) < 0.8)

    def _poor(self, best: PlanFit) -> NoFitError:
        return self._no_fit(f"at best the plan has {best.matched:.0%} of the mapped walls")

    def _no_fit(self, reason: str) -> NoFitError:
        return NoFitError(
            f"The scale of {self._source.path} cannot be found from the drive, as {reason}; give "
            "plan_resolution or plan_scale, and start."
        )


def _path(result: MapResult) -> Floats:
    """(N, 2) m. The keyframes are spread evenly, wherever the robot stood still."""
    return (result.drawn.poses if result.drawn else result.trajectory.planar())[:, :2]


def _misfits(result: MapResult) -> bool:
    return any(finding.code == "plan_misfit" for finding in result.findings)


def unfound(error: NoFitError) -> Finding:
    """For a run that keeps a scale which is in doubt."""
    cause, _, remedy = str(error).rpartition("; ")
    message = f"The plan's scale is in doubt. {cause}."
    return Finding("plan_scale", message, remedy.replace("give", "Check", 1), DOUBTFUL)
