"""Lines in one sector of a slow sweep (Vivet et al., section III-C).

Stray returns would break an end-point fit at every turn, so a group's lines are found by
consensus. The fit also says how each line depends on the speeds that carried its points.
"""

import math
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.compiled import kernel
from slam_nodes.features.lines import LineConfig

MAX_POINTS = 200  # a sector; more are thinned, which bounds the cost
GRAZING = math.sin(math.radians(7))  # a flatter view of a wall spreads its points too far
LOOK_BACK = 16  # points among which a new one looks for its group
TRIAL_POINTS = 12  # of a group, through each two of which a line is tried
SKIPPED_BEAMS = 4.5  # in a row, after which a line ends


@dataclass(frozen=True)
class Sector:
    """Returns in firing order, all carried into the vehicle's frame at the sector's end."""

    points: Floats  # (N, 2) m
    origins: Floats  # (N, 2) m, where the sensor was
    lags: Floats  # (N,) s from the sector's end back to each beam, so at most 0
    beam_step: float  # rad


@dataclass(frozen=True)
class SectorLine:
    """Directed so that the sensor is on its left."""

    centre: Floats  # (2,) m, where the errors of shift and angle are independent
    angle: float  # rad, of its direction
    low: float  # m from the centre to the first end, negative
    high: float  # m to the second
    variances: Floats  # (2,) of its shift to the left [m²] and its angle [rad²], by the fit alone
    by_speeds: Floats  # (2, 2) derivatives of those two by the speed and the turn rate
    by_wander: Floats  # (2, 2, 2) their covariance from unit white noise on each of those speeds


def sector_lines(sector: Sector, config: LineConfig) -> list[SectorLine]:
    """Longest first."""
    stride = max(-(-len(sector.points) // MAX_POINTS), 1)
    table = _extract(
        sector.points[::stride].copy(),
        sector.origins[::stride].copy(),
        sector.lags[::stride].copy(),
        sector.beam_step * stride,
        max(config.split_distance, 3 * config.range_noise),
        config.min_line_points,
        config.range_noise,
        math.radians(config.bearing_noise_deg),
    )
    lines = []
    for row in table:
        angle, low, high = row[2:5].tolist()
        if high - low >= config.min_line_length and math.isfinite(row.sum()):
            motion = row[7:11].reshape(2, 2), row[11:].reshape(2, 2, 2)
            lines.append(SectorLine(row[:2], angle, low, high, row[5:7], *motion))
    return sorted(lines, key=lambda line: line.low - line.high)


@kernel
def _extract(
    points: Floats,
    origins: Floats,
    lags: Floats,
    beam_step: float,
    tolerance: float,
    min_points: int,
    range_noise: float,
    bearing_noise: float,
) -> Floats:
    """A row for each line, with the fields of SectorLine in their order."""
    groups = _group(points, origins, beam_step, tolerance)
    table, count = np.empty((len(points), 19)), 0
    members = np.empty(len(points), np.int64)
    for group in range(len(points)):
        while True:
            size = 0
            for i in range(len(points)):
                if groups[i] == group:
                    members[size] = i
                    size += 1
            if size < min_points:
                break
            run = _consensus(points, origins, members[:size], beam_step, tolerance)
            if len(run) < min_points:
                break
            weights = _fit(points, origins, run, range_noise, bearing_noise, table[count])
            _add_motion(points, origins, lags, run, weights, table[count])
            count += 1
            for i in run:
                groups[i] = -1
    return table[:count]


@kernel
def _group(points: Floats, origins: Floats, beam_step: float, tolerance: float) -> Ints:
    """As it arrives, each point joins the groups of the recent points that are close to it."""
    groups = np.arange(len(points))
    for i in range(len(points)):
        reach = math.hypot(points[i, 0] - origins[i, 0], points[i, 1] - origins[i, 1])
        gap = 3 * tolerance + reach * beam_step / GRAZING
        for j in range(max(i - LOOK_BACK, 0), i):
            ours, theirs = groups[i], groups[j]
            dx, dy = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1]
            if ours != theirs and dx * dx + dy * dy < gap * gap:
                for k in range(i + 1):
                    if groups[k] == ours:
                        groups[k] = theirs
    return groups


@kernel
def _consensus(
    points: Floats, origins: Floats, members: Ints, beam_step: float, tolerance: float
) -> Ints:
    """The best unbroken run of points along a line through two of them."""
    best, best_size, best_score = np.empty(len(members), np.int64), 0, 0.0
    run, stride = np.empty(len(members), np.int64), max(len(members) // TRIAL_POINTS, 1)
    for first in range(0, len(members), stride):
        for second in range(len(members) - 1, first, -stride):
            a, b = members[first], members[second]
            dx, dy = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
            length = math.hypot(dx, dy)
            size, score, previous = 0, 0.0, 0.0
            for i in members:
                x, y = points[i, 0] - points[a, 0], points[i, 1] - points[a, 1]
                off = (dx * y - dy * x) / (length * tolerance)
                if not abs(off) < 1:
                    continue
                bx, by = points[i, 0] - origins[i, 0], points[i, 1] - origins[i, 1]
                squared, distance = bx * bx + by * by, abs(dx * by - dy * bx) / length
                if distance**2 < GRAZING**2 * squared:
                    continue
                along, spacing = (dx * x + dy * y) / length, beam_step * squared / distance
                if abs(along - previous) > SKIPPED_BEAMS * spacing + 2 * tolerance:
                    size, score = 0, 0.0
                run[size] = i
                size, score, previous = size + 1, score + 1 - off * off, along
                if score > best_score:
                    best_size, best_score = size, score
                    for k in range(size):
                        best[k] = run[k]
    return best[:best_size]


@kernel
def _fit(
    points: Floats,
    origins: Floats,
    run: Ints,
    range_noise: float,
    bearing_noise: float,
    row: Floats,
) -> Floats:
    """Fill a row up to the variances. Returns (n, 2): how far each point pulls shift and angle."""
    a, b = run[0], run[-1]
    angle = math.atan2(points[b, 1] - points[a, 1], points[b, 0] - points[a, 0])
    cx, cy, pulls = points[a, 0], points[a, 1], np.empty((len(run), 2))
    if math.cos(angle) * (origins[a, 1] - cy) < math.sin(angle) * (origins[a, 0] - cx):
        angle += math.pi
    total = spread = scatter = 0.0
    for _ in range(3):  # Gauss-Newton; the last round only measures
        cos, sin = math.cos(angle), math.sin(angle)
        total = spread = scatter = lever = shift = turn = 0.0
        row[0], row[1], row[2], row[3], row[4] = cx, cy, angle, 0.0, 0.0
        for k, i in enumerate(run):
            x, y = points[i, 0] - cx, points[i, 1] - cy
            along, off = cos * x + sin * y, cos * y - sin * x
            bx, by = points[i, 0] - origins[i, 0], points[i, 1] - origins[i, 1]
            facing = (cos * by - sin * bx) ** 2 / (bx * bx + by * by)
            weight = 1 / (range_noise**2 * facing + (bearing_noise * (cos * bx + sin * by)) ** 2)
            pulls[k, 0], pulls[k, 1] = weight, weight * along
            total, spread = total + weight, spread + weight * along**2
            lever, shift = lever + weight * along, shift + weight * off
            turn, scatter = turn + weight * along * off, scatter + weight * off**2
            row[3], row[4] = min(row[3], along), max(row[4], along)
        lever, shift = lever / total, shift / total
        cx, cy = cx + lever * cos - shift * sin, cy + lever * sin + shift * cos
        angle += (turn - total * lever * shift) / (spread - total * lever**2)
    excess = max(scatter / (len(run) - 2), 1.0)  # where the sensor is noisier than stated
    row[5], row[6] = excess / total, excess / spread
    for k in range(len(run)):
        pulls[k, 0], pulls[k, 1] = pulls[k, 0] / total, pulls[k, 1] / spread
    return pulls


@kernel
def _add_motion(
    points: Floats, origins: Floats, lags: Floats, run: Ints, pulls: Floats, row: Floats
) -> None:
    """Fill the rest of the row. A wrong speed at any instant moves all points fired before it."""
    cos, sin = math.cos(row[2]), math.sin(row[2])
    row[7:] = 0.0
    for speed in range(2):
        shift = turn = 0.0
        for k, i in enumerate(run):
            # An error in the turn rate swings the point about the middle of the way since.
            x, y = points[i, 0] - origins[i, 0] / 2, points[i, 1] - origins[i, 1] / 2
            across = cos * x + sin * y if speed else -sin
            shift, turn = shift + pulls[k, 0] * across, turn + pulls[k, 1] * across
            duration = (lags[run[k + 1]] if k + 1 < len(run) else 0.0) - lags[i]
            row[7 + speed] -= shift * duration
            row[9 + speed] -= turn * duration
            for cell, product in enumerate((shift**2, shift * turn, shift * turn, turn**2)):
                row[11 + 4 * speed + cell] += product * duration
