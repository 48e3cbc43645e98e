"""Architects' drawings of random offices, with furniture and annotation, whose walls are known."""

from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.evaluation.plan_scores import KnownWalls
from slam_nodes.geometry import se2
from slam_nodes.geometry.segments import left_of
from slam_nodes.simulation.buildings import box, polygon, polyline

# How walls are drawn: filled, as two lines, hatched, as one heavy line, or as a fine one.
STYLES = ("solid", "hollow", "hatched", "heavy", "hairline")
MARGIN = 3.0  # m of sheet round the building
LABELS = ("OFFICE", "Meeting", "Lab 2.14", "STORE", "Kitchen", "18.5 m2")


@dataclass(frozen=True)
class FurnishedPlan:
    picture: Ints  # (rows, columns) uint8; row 0 is the top, as in a file
    pixel: float  # m
    known: KnownWalls


def furnished_plan(style: str, seed: int) -> FurnishedPlan:
    """Two rows of rooms along a corridor. Every third seed is drawn askew."""
    return _Office(style, seed).drawn()


class _Office:
    def __init__(self, style: str, seed: int) -> None:
        random = self._random = np.random.default_rng(seed)
        self._style = style
        self._pixel = float(random.choice([0.01, 0.015, 0.02, 0.025]))
        self._turn = random.uniform(-0.6, 0.6) if seed % 3 == 2 else 0.0
        self._outer = random.uniform(0.25, 0.4)  # m, the walls' thicknesses
        self._inner = random.uniform(0.1, 0.2)
        if style in ("heavy", "hairline"):
            self._outer = self._inner = (0.07 if style == "heavy" else 0.0) + self._pixel
        self._width = random.uniform(14, 22)
        self._levels = np.cumsum([0, *random.uniform((4, 1.6, 4), (6, 2.4, 6))])
        self._walls: list[tuple[Floats, float]] = []
        self._windows: list[Floats] = []
        self._doorways: list[tuple[float, float]] = []
        self._lines: list[Floats] = []  # all that is drawn with the fine pen
        self._texts: list[tuple[str, float, float]] = []

    def drawn(self) -> FurnishedPlan:
        south, near, far, north = self._levels
        self._walls += [(wall, self._outer) for wall in box(0, south, self._width, north)]
        self._row(near, south)
        self._row(far, north)
        self._dimension(np.array([-1.5, south]), np.array([-1.5, north]), 1.1)
        self._texts.append(("GROUND FLOOR", 1.0, -2.6))
        return self._painted()

    def _row(self, front: float, back: float) -> None:
        """Rooms between the corridor and an outer wall."""
        random = self._random
        count = int(self._width / random.uniform(3.8, 5))
        sides = np.linspace(0, self._width, count + 1)
        sides[1:-1] += random.uniform(-0.4, 0.4, count - 1)
        inward = np.sign(back - front)
        for left, right in pairwise(sides):
            leaf = random.uniform(0.8, 1.0)
            hinge = left + random.uniform(0.4, 0.9)
            self._wall((left, front), (hinge, front))
            self._wall((hinge + leaf, front), (right, front))
            if left:
                self._wall((left, front), (left, back))
            self._door(hinge, front + inward * self._inner / 2, leaf, inward)
            self._doorways.append((hinge + leaf / 2, front))
            middle = (left + right) / 2
            self._windows.append(np.array([(middle - 0.7, back), (middle + 0.7, back)]))
            self._furnish(left, right, front, back)
            level = back + 1.5 * inward
            self._dimension(np.array([left, level]), np.array([right, level]), 1.1 * inward)

    def _wall(self, start: tuple[float, float], end: tuple[float, float]) -> None:
        self._walls.append((np.array([start, end]), self._inner))

    def _door(self, x: float, y: float, leaf: float, inward: float) -> None:
        angles = np.linspace(0, np.pi / 2, 16)
        swing = np.column_stack([x + leaf * np.cos(angles), y + inward * leaf * np.sin(angles)])
        self._lines.append(polyline(*swing, (x, y)))

    def _furnish(self, left: float, right: float, front: float, back: float) -> None:
        random = self._random
        inward = np.sign(back - front)
        rear = back - inward * self._outer / 2
        side = right - (self._outer if right == self._width else self._inner) / 2
        x = (left + right) / 2
        y = (front + back) / 2
        self._texts.append((str(random.choice(LABELS)), x - 0.6, front + inward * 1.35))
        kind = random.integers(5)
        if kind == 0:  # a desk against the outer wall, a chair and a cupboard
            self._lines.append(box(x - 0.8, rear, x + 0.8, rear - 0.8 * inward))
            self._lines.append(polygon((x, rear - 1.15 * inward), 0.25, 16))
            self._lines.append(box(side - 0.55, y - 0.6, side, y + 0.6))
        elif kind == 1:  # a table with chairs
            y += 0.5 * inward
            self._lines.append(box(x - 1.0, y - 0.45, x + 1.0, y + 0.45))
            for u in (x - 0.85, x - 0.22, x + 0.41):
                self._lines += [box(u, v, u + 0.44, v + 0.42) for v in (y - 0.95, y + 0.53)]
        elif kind == 2:  # a bed with a pillow, and a round table
            self._lines.append(box(side - 2, rear - 0.3 * inward, side, rear - 1.7 * inward))
            self._lines.append(
                box(side - 0.5, rear - 0.6 * inward, side - 0.1, rear - 1.4 * inward)
            )
            self._lines.append(polygon((left + 0.9, y + 0.6 * inward), 0.4, 24))
        elif kind == 3:  # a sofa, and a dimension across the room
            self._lines.append(box(x - 1, rear - 0.2 * inward, x + 1, rear - 1.05 * inward))
            self._lines.append(box(x - 0.8, rear - 0.4 * inward, x + 0.8, rear - 1.05 * inward))
            self._dimension(np.array([left, y]), np.array([right, y]), 0.0)
        else:  # a hatched or tiled floor
            low, high = sorted((rear, front + inward * 1.9))
            self._hatch(left, low, right, high, random.uniform(0.2, 0.4), random.random() < 0.5)

    def _hatch(
        self, left: float, low: float, right: float, high: float, pitch: float, is_tiled: bool
    ) -> None:
        if is_tiled:
            self._lines += [polyline((x, low), (x, high)) for x in np.arange(left, right, pitch)]
            self._lines += [polyline((left, y), (right, y)) for y in np.arange(low, high, pitch)]
            return
        for x in np.arange(left - (high - low) + pitch, right, pitch):
            first = max(left - x, 0)
            last = min(right - x, high - low)
            self._lines.append(polyline((x + first, low + first), (x + last, low + last)))

    def _dimension(self, start: Floats, end: Floats, reach: float) -> None:
        """With ticks, a figure, and extension lines that go `reach` [m] to its right."""
        length = np.hypot(*(end - start))
        along = (end - start) / length
        across = left_of(along)
        self._lines.append(np.array([(start, end)]))
        for point in (start, end):
            tick = 0.12 * (along + across)
            self._lines.append(np.array([(point - tick, point + tick)]))
            if reach:
                overshoot = 0.15 * np.sign(reach) * across
                self._lines.append(np.array([(point + overshoot, point - reach * across)]))
        x, y = (start + end) / 2
        self._texts.append((f"{1000 * length:.0f}", x - (0.35 if along[0] else 0.9), y + 0.1))

    def _painted(self) -> FurnishedPlan:
        sheet = box(-MARGIN, -MARGIN, self._width + MARGIN, self._levels[-1] + MARGIN)[:, 0]
        corners = se2.apply(np.array([0, 0, self._turn]), sheet)
        self._sheet_from_office = np.array([*-corners.min(axis=0), self._turn])
        columns, self._rows = (np.ptp(corners, axis=0) / self._pixel).astype(int)
        picture = np.full((self._rows, columns), 255, np.uint8)
        self._draw(picture, np.concatenate(self._lines))
        for text, x, y in self._texts:
            corner = tuple((self._pixels(np.array([x, y])) // 16).tolist())
            size = 0.22 / self._pixel / 22
            cv2.putText(picture, text, corner, cv2.FONT_HERSHEY_SIMPLEX, size, (0,), 1, cv2.LINE_AA)
        self._draw_walls(picture)
        middles = self._on_sheet(np.array([wall for wall, _ in self._walls]))
        thicknesses = np.array([thickness for _, thickness in self._walls])
        known = KnownWalls(middles, thicknesses, self._on_sheet(np.array(self._doorways)))
        return FurnishedPlan(picture, self._pixel, known)

    def _draw_walls(self, picture: Ints) -> None:
        if self._style == "hairline":
            self._draw(picture, np.array([wall for wall, _ in self._walls]))
            return
        body = np.zeros_like(picture)
        for wall, thickness in self._walls:
            cv2.fillPoly(body, [self._pixels(_slab(wall, thickness))], (1,), shift=4)
        picture[body > 0] = 0
        if self._style in ("hollow", "hatched"):
            is_inside = cv2.erode(body, np.ones((3, 3), np.uint8)) > 0
            if self._style == "hatched":
                rows, columns = np.indices(body.shape)
                is_inside &= (rows + columns) % round(0.14 / self._pixel) > 0
            picture[is_inside] = 255
        for window in self._windows if self._style != "heavy" else ():
            frame = _slab(window, self._outer)
            cv2.fillPoly(picture, [self._pixels(frame)], (255,), shift=4)
            self._draw(picture, np.concatenate([polyline(*frame, frame[0]), window[None]]))

    def _draw(self, picture: Ints, segments: Floats) -> None:
        cv2.polylines(picture, list(self._pixels(segments)), False, (0,), 1, cv2.LINE_AA, 4)

    def _on_sheet(self, points: Floats) -> Floats:
        return se2.apply(self._sheet_from_office, points.reshape(-1, 2)).reshape(points.shape)

    def _pixels(self, points: Floats) -> Ints:
        """In sixteenths, as OpenCV takes them with a shift of 4."""
        places = self._on_sheet(points) / self._pixel * (1, -1) + (-0.5, self._rows - 0.5)
        return np.rint(16 * places).astype(np.int32)


def _slab(middle: Floats, thickness: float) -> Floats:
    """The corners (4, 2) of a wall."""
    across = left_of(middle[1] - middle[0]) * thickness / 2 / np.hypot(*(middle[1] - middle[0]))
    return np.array(
        [middle[0] + across, middle[1] + across, middle[1] - across, middle[0] - across]
    )
