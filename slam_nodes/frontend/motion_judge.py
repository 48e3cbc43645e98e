"""Tells the robot's own motion from that of the things which move in the camera's view.

One thing alone cannot say whether it has moved or the wheels have slipped. So a motion may overrule
the front end only if both sides of the robot show it, or if the two differ as briefly as in a slip.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.geometry import se2
from slam_nodes.graph.pose_graph import Constraint
from slam_nodes.matching.wall_motion import MIN_BASELINE
from slam_nodes.matching.wall_reprojection import Step
from slam_nodes.matching.wall_travel import Travel
from slam_nodes.sensors.keyframes import Keyframe

# Keyframes back to which motion is measured. Anything earlier is left to the back end's loops.
RECENT = 12
# The most keyframes in a row that one slip of the wheels spoils.
LONGEST_SLIP = 3


def _is_blind(keyframe: Keyframe) -> bool:
    """Whether the scans left one axis of the step to this keyframe to the odometry."""
    matched_step = 0.015  # m of deviation; a matched step has a third of it, the wheels' twice it
    return bool(np.linalg.eigvalsh(keyframe.covariance[:2, :2])[-1] > matched_step**2)


class Scale:
    """How many times the camera's distance another sensor reports, by the latest steps.

    A step's vote is the distance that the camera measured. A moving thing thus has only as many
    votes as it and the view are long, however slowly the robot passes it.
    """

    def __init__(self, quorum: float) -> None:
        """The ratio stays 1 until `quorum` [m] of votes agree on another."""
        self.ratio = 1.0
        self._quorum = quorum
        self._votes: deque[tuple[float, float]] = deque(maxlen=100)  # ratio and vote

    def add(self, by_other: float, by_camera: float, is_corroborated: bool) -> None:
        """Take one step's length [m]."""
        self._votes.append((by_other / by_camera, by_camera * (8 if is_corroborated else 1)))
        ratios, votes = np.array(sorted(self._votes)).T
        median = ratios[np.searchsorted(votes.cumsum(), votes.sum() / 2)]
        is_near = abs(ratios / median - 1) < 0.15
        # Passers-by each have their own pace, so they are no majority.
        if votes[is_near].sum() > max(self._quorum, 0.7 * votes.sum()) and 0.5 < median < 2:
            self.ratio = float(np.average(ratios[is_near], weights=votes[is_near]))


@dataclass
class _Arrival:
    """A keyframe, with the front end's motion from the one before."""

    keyframe: Keyframe
    motion: Floats  # (3,)
    is_blind: bool


@dataclass(frozen=True)
class Claim:
    """What the camera saw of the step from an earlier keyframe to a later one."""

    first: int
    second: int
    step: Step
    travels: list[Travel]
    correction: Floats  # (6,) of the mount, with which they were measured
    bridged: float = 0.0  # m by which the images lie farther apart than the scans, by the wheels

    @property
    def span(self) -> range:
        """The keyframes to which its single steps lead."""
        return range(self.first + 1, self.second + 1)

    def agrees(self, travel: Travel) -> bool:
        """Whether it is what the front end has, as far as wheels that grip can tell."""
        wheel_noise = 0.005 + 0.025 * abs(self.step.travel)  # m
        return abs(travel.excess) < 3 * math.hypot(travel.deviation, wheel_noise)

    def likeliest(self) -> Travel:
        return min(self.travels, key=lambda one: (not one.is_corroborated, abs(one.excess)))

    def believed(self, may_overrule: bool) -> Travel | None:
        """The travel that is the robot's own, with a deviation that says how sure that is."""
        agreeing = [one for one in self.travels if self.agrees(one)]
        corroborated = [one for one in agreeing or self.travels if one.is_corroborated]
        if agreeing and corroborated:
            return corroborated[0]
        if len(corroborated) == 1 and may_overrule:
            is_credible = -self.step.travel / 2 < corroborated[0].excess < self.step.travel
            return corroborated[0] if is_credible else None
        if not agreeing:
            return None
        travel = min(agreeing, key=lambda one: abs(one.excess))
        # One thing may creep, so what was expected has to stay within three deviations of it.
        return replace(travel, deviation=math.hypot(travel.deviation, travel.excess / 3))

    def rescaled(self, factor: float) -> "Claim":
        """The same sight, against a step that is so many times as long."""
        change = (factor - 1) * self.step.travel
        step = replace(self.step, first_from_second=self.step.moved(np.array([change, 0, 0])))
        bridged = factor * self.bridged
        change += bridged - self.bridged
        travels = [replace(one, excess=one.excess - change) for one in self.travels]
        return replace(self, step=step, travels=travels, bridged=bridged)

    def constraint(self, travel: Travel, widest: float) -> Constraint:
        """It leaves the heading and the other axis to the laser, which knows those better.

        Its deviation is at most `widest` [m] a step.
        """
        step = self.step
        scale_error = 0.005  # share of the distance, common to all features
        along = math.hypot(travel.deviation, scale_error * step.travel, 0.002)
        along = min(along, widest * step.keyframes)
        rows = np.array([[*step.axis / along, 0], [*step.left / 0.15, 0], [0, 0, 1 / 0.05]])
        pose = step.moved(np.array([travel.excess, 0, 0]))
        return Constraint(self.first, self.second, pose, rows.T @ rows)


class MotionJudge:
    """Turns what the camera saw into constraints, or refuses it."""

    def __init__(self) -> None:
        self.wheels = Scale(quorum=8.0)  # in blind steps; one thing cannot have so many votes
        self.lidar = Scale(quorum=1.0)  # in the others
        self.measured_travel = 0.0  # m of blind steps that the camera measured
        self._by_correction = np.zeros(6)  # how that travel changes with the mount's correction
        self._corrected_by = 0.0  # m, what the corrections in use have added to it
        self._arrivals: deque[_Arrival] = deque(maxlen=RECENT)
        self._unmeasured: dict[int, float] = {}  # m, of each blind step that no constraint spans
        self._refused: deque[Claim] = deque(maxlen=150)  # they may fit once the wheels are known
        self._agreed_at = -RECENT  # the latest keyframe at which all in view agreed with the wheels
        self._refusals = 0  # keyframes in a row whose claims were all refused

    @property
    def unmeasured_travel(self) -> float:
        """Metres for which neither scans nor camera checked the wheels."""
        return sum(self._unmeasured.values())

    @property
    def are_wheels_wrong(self) -> bool:
        return abs(self.wheels.ratio - 1) >= 0.12  # as in the lidar's own check of the wheels

    @property
    def is_camera_wrong(self) -> bool:
        """Whether lidar and wheels both outvote it. Then it is not believed."""
        lidar = self.lidar.ratio
        return abs(lidar - 1) > 0.08 and (self.wheels.ratio - 1) / (lidar - 1) > 0.5

    def travel_error(self, correction: Floats) -> float:
        """Metres by which the constraints so far are off in all, if this correction is right."""
        return abs(float(self._by_correction @ correction - self._corrected_by))

    def follow(self, keyframe: Keyframe) -> None:
        """Take every keyframe, with an image or without."""
        before = self._arrivals[-1].keyframe if self._arrivals else keyframe
        arrival = _Arrival(keyframe, se2.between(before.pose, keyframe.pose), _is_blind(keyframe))
        self._arrivals.append(arrival)
        if arrival.is_blind:
            self._unmeasured[keyframe.index] = _length(arrival.motion)

    def step(self, first: int) -> Step:
        """From that keyframe to the latest, with the wheels' scale put right."""
        arrivals = self._since(first)
        pose = np.zeros(3)
        for arrival in arrivals:
            scale = 1 / self.wheels.ratio if arrival.is_blind else 1.0
            pose = se2.compose(pose, arrival.motion * [scale, scale, 1])
        way = -se2.inverse(pose)[:2]
        blind = [arrival.keyframe for arrival in arrivals if arrival.is_blind]
        if blind or _length(way) < MIN_BASELINE:
            latest = arrivals[-1].keyframe
            unsure = blind[-1] if blind else latest
            weakest = np.linalg.eigh(unsure.covariance[:2, :2])[1][:, 1]
            axis = se2.rotate(np.array(unsure.pose[2] - latest.pose[2]), weakest)
            axis = axis if axis @ way >= 0 else -axis
        else:
            axis = way / _length(way)
        return Step(pose, axis, len(arrivals), bool(blind))

    def weigh(self, claims: list[Claim], fits_mount: bool) -> list[Constraint]:
        """The constraints that the latest keyframe brings. The claims go nearest first.

        Only an image that `fits_mount` has a say on the wheels.
        """
        if not (claims := [claim for claim in claims if claim.travels]):
            return []
        # A thing that was refused may come so near that it fills both sides of the view.
        may_overrule = self._refusals < LONGEST_SLIP
        rulings = [(claim, claim.believed(may_overrule)) for claim in claims]
        taken = [(claim, travel) for claim, travel in rulings if travel]
        self._refusals = 0 if taken else self._refusals + 1
        nearest = claims[0]
        if all(map(nearest.agrees, nearest.travels)):
            taken += self._ended_slips(nearest)
        self._refused.extend(c for c, travel in rulings if not travel and c.step.is_blind)
        if fits_mount:
            taken += self._learn_scale(nearest)
        if self.is_camera_wrong:
            return []
        for claim, travel in taken:
            self._note_measured(claim, travel)
        # The graph still has the wheels' own steps. Where those are wrong, it must outweigh them.
        widest = 0.01 if self.are_wheels_wrong else math.inf  # m a step
        return [claim.constraint(travel, widest) for claim, travel in taken]

    def _note_measured(self, claim: Claim, travel: Travel) -> None:
        lengths = [self._unmeasured.pop(index) for index in claim.span if index in self._unmeasured]
        self.measured_travel += sum(lengths)
        by_correction = travel.by_correction * len(lengths) / claim.step.keyframes
        self._by_correction += by_correction
        self._corrected_by += by_correction @ claim.correction

    def _since(self, first: int) -> list[_Arrival]:
        return [arrival for arrival in self._arrivals if arrival.keyframe.index > first]

    def _ended_slips(self, agreed: Claim) -> list[tuple[Claim, Travel]]:
        """The refused claims just before one that agrees again, in which the wheels ran ahead."""
        since = self._agreed_at
        self._agreed_at = agreed.second
        if agreed.first - since > LONGEST_SLIP:
            return []

        def as_slip(claim: Claim) -> Travel | None:
            travel, *others = claim.travels
            is_between = since < claim.second <= agreed.first
            is_open = not self._unmeasured.keys().isdisjoint(claim.span)
            most = min(0.35, claim.step.travel)  # m that the wheels count in vain
            if others or not (is_between and is_open and -most < travel.excess < 0):
                return None
            return replace(travel, deviation=math.hypot(travel.deviation, travel.excess / 5))

        return self._reconsidered(as_slip)

    def _learn_scale(self, claim: Claim) -> list[tuple[Claim, Travel]]:
        """Returns the refused claims that a change of the wheels' scale has proved right."""
        step = claim.step
        travel = claim.likeliest()
        expected = step.travel + claim.bridged  # from image to image
        by_camera = expected + travel.excess
        before = self.wheels.ratio
        if step.keyframes == 1 and expected > MIN_BASELINE and by_camera > 0:
            if step.is_blind:
                self.wheels.add(expected * before, by_camera, travel.is_corroborated)
            else:
                self.lidar.add(expected, by_camera, travel.is_corroborated)
        factor = before / self.wheels.ratio
        for _ in range(len(self._refused)):
            self._refused.append(self._refused.popleft().rescaled(factor))
        if abs(factor - 1) < 0.02:
            return []
        return self._reconsidered(lambda refused: refused.believed(may_overrule=False))

    def _reconsidered(self, rule: Callable[[Claim], Travel | None]) -> list[tuple[Claim, Travel]]:
        """Take out of the refused claims those for which the rule finds a travel."""
        rulings = [(claim, rule(claim)) for claim in self._refused]
        self._refused.clear()
        self._refused.extend(claim for claim, travel in rulings if not travel)
        return [(claim, travel) for claim, travel in rulings if travel]


def _length(pose: Floats) -> float:
    return float(np.hypot(*pose[:2]))
