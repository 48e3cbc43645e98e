"""An SVG drawing's shapes, without its text and without the layers that hold no walls."""

import base64
import io
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slam_nodes.arrays import Floats, Ints
from slam_nodes.errors import InputError
from slam_nodes.io.plans import layers
from slam_nodes.io.plans.layers import NO_LAYER
from slam_nodes.io.plans.picture import opened_picture, plan_colours
from slam_nodes.io.plans.source import INCH, PlanSource, Sheet, drawing_pixel
from slam_nodes.io.plans.svg_tree import checked_tree
from slam_nodes.maps.plan_settings import PlanFileConfig

INKSCAPE = "{http://www.inkscape.org/namespaces/inkscape}"
FRACTION_BITS = 4  # OpenCV takes positions within a pixel as fixed-point numbers

Colour = tuple[int, int, int]  # BGR


@dataclass(frozen=True)
class _Shape:
    layer: str
    outlines: list[Floats]  # each (N, 2) px, with y down
    fill: Colour | None
    stroke: Colour | None
    stroke_width: float  # px


@dataclass(frozen=True)
class _Picture:
    layer: str
    colours: Ints  # (rows, columns, 3) BGR, row 0 at the top
    page_from_picture: Floats  # (2, 3)


class SvgSource(PlanSource):
    """Its frame has the origin at the page's lower left corner. A unit is a px, 1/96 inch."""

    unit_name = "px"
    paper_unit = INCH / 96

    def __init__(self, path: Path, config: PlanFileConfig) -> None:
        super().__init__(path, config)
        self._require_at_most(50_000_000)
        self._svg = self._library("svgelements")
        self._layers: dict[str, layers.Layer] = {}
        try:
            root = checked_tree(path)
            page = self._svg.SVG.parse(io.BytesIO(ET.tostring(root)), reify=False)
            self._items = list(self._drawn(page, NO_LAYER))
            self._measure(page, root)
        except InputError:
            raise
        except Exception:  # svgelements meets a damaged file with errors of many types
            raise InputError(f"{path} is damaged or is no SVG file; export it again.") from None
        self._choice = layers.choose(list(self._layers.values()), config, path)
        self.layers = [] if set(self._layers) <= {NO_LAYER} else list(self._layers.values())
        self.warnings += self._choice.warnings

    def sheet(self, unit: float) -> Sheet:
        import cv2

        pixel = drawing_pixel(max(self.size) * unit)
        zoom = unit / pixel
        columns, rows = np.ceil(np.array(self.size) * zoom).astype(int).tolist()
        items = [item for item in self._items if item.layer in self._choice.used]
        colours = [c for i in items if isinstance(i, _Shape) for c in (i.fill, i.stroke) if c]
        is_for_dark_paper = bool(colours) and min(map(min, colours)) == 255
        canvas = np.full((rows, columns, 3), 0 if is_for_dark_paper else 255, np.uint8)
        for item in items:
            if isinstance(item, _Picture):
                cv2.warpAffine(
                    item.colours,
                    zoom * item.page_from_picture,
                    (columns, rows),
                    canvas,
                    borderMode=cv2.BORDER_TRANSPARENT,
                )
            else:
                _paint(canvas, item, zoom)
        origin = (0.0, self.size[1] * unit - rows * pixel)
        return Sheet(np.ascontiguousarray(canvas[::-1]), pixel, origin, self._choice.are_walls)

    def left_out(self, unit: float) -> Floats:
        segments = [np.empty((0, 2, 2))]
        for item in self._items:
            if isinstance(item, _Shape) and item.layer not in self._choice.used:
                segments += [np.stack([line[:-1], line[1:]], axis=1) for line in item.outlines]
        return (np.concatenate(segments) * (1, -1) + (0, self.size[1])) * unit

    def _measure(self, page: Any, root: ET.Element) -> None:
        self.size = float(page.width), float(page.height)
        if not root.get("viewBox") and root.get("width", "%").endswith("%"):
            # A page of no stated size ends where the drawing does.
            points = [p for i in self._items if isinstance(i, _Shape) for p in i.outlines]
            if points:
                self.size = tuple(1.02 * np.concatenate(points).max(axis=0))
        if not 0 < min(self.size) <= max(self.size) < np.inf:
            raise ValueError
        largest_paper = 3.0  # m; a larger page was drawn at full size
        is_in_real_units = root.get("width", "").strip().endswith(("mm", "cm", "in"))
        if is_in_real_units and max(self.size) * INCH / 96 > largest_paper:
            self.stated_unit = INCH / 96

    def _drawn(self, group: Any, layer: str) -> Iterator[_Shape | _Picture]:
        svg = self._svg
        for element in group:
            if element.values.get("visibility") in ("hidden", "collapse"):
                continue
            if isinstance(element, svg.Group | svg.Use):
                yield from self._drawn(element, _layer_name(element, layer))
            elif isinstance(element, svg.Text):
                self._note(layer, "text", 0.0)
            elif isinstance(element, svg.Image):
                yield from self._picture(element, layer)
            elif isinstance(element, svg.Shape):
                is_dashed = element.values.get("stroke-dasharray", "none") not in ("none", "0", "")
                outlines = [] if is_dashed else self._outlines(element)
                length = sum(np.hypot(*np.diff(line, axis=0).T).sum() for line in outlines)
                self._note(layer, "dashed" if is_dashed else "shape", length)
                opacity = float(element.values.get("opacity", 1))
                fill = _colour(element.fill, opacity)
                stroke = _colour(element.stroke, opacity)
                if outlines:
                    yield _Shape(layer, outlines, fill, stroke, element.implicit_stroke_width or 0)

    def _note(self, name: str, kind: str, length: float) -> None:
        layer = self._layers.setdefault(name, layers.Layer(name))
        layer.contents[kind] += 1
        layer.length += length

    def _outlines(self, shape: Any) -> list[Floats]:
        svg = self._svg
        lines: list[list[Any]] = []
        curve_steps = np.linspace(0, 1, 17)[1:]
        for piece in svg.Path(shape).segments(transformed=False):
            if isinstance(piece, svg.Move) or not lines:
                lines.append([tuple(piece.end)])
            elif isinstance(piece, svg.Linear):
                lines[-1].append(tuple(piece.end))
            else:
                lines[-1].extend(map(tuple, piece.npoint(curve_steps)))
        matrix = _matrix(shape.transform)
        outlines = [np.array(line, float) @ matrix[:, :2].T + matrix[:, 2] for line in lines]
        return [line for line in outlines if len(line) > 1 and np.isfinite(line).all()]

    def _picture(self, element: Any, layer: str) -> Iterator[_Picture]:
        """Only one that the file holds: a link is never followed."""
        values = element.values
        link = values.get("{http://www.w3.org/1999/xlink}href") or values.get("href", "")
        if not link.startswith("data:"):
            self.warnings.append(f"{self.path} links to a picture, which was left out; embed it.")
            return
        with opened_picture(
            io.BytesIO(base64.b64decode(link.partition(",")[2])), self.path
        ) as file:
            colours = np.ascontiguousarray(plan_colours(file, self.path)[::-1])
        natural = np.array(colours.shape[1::-1], float)
        box = np.array([element.width or natural[0], element.height or natural[1]], float)
        zoom = box / natural
        if values.get("preserveAspectRatio") != "none":
            zoom[:] = zoom.min()
        corner = np.array([element.x or 0, element.y or 0], float) + (box - zoom * natural) / 2
        placing = np.array([[zoom[0], 0, corner[0]], [0, zoom[1], corner[1]], [0, 0, 1]])
        self._note(layer, "picture", float(box.sum()))
        yield _Picture(layer, colours, _matrix(element.transform) @ placing)


def _layer_name(group: Any, outer: str) -> str:
    """Inkscape's layers count, and any group whose name tells what it holds."""
    own = group.values.get("attributes", {})
    name = own.get(f"{INKSCAPE}label") or own.get("id") or own.get("class") or ""
    is_telling = layers.has_word(name, layers.WALL_WORDS | layers.OTHER_WORDS)
    return name if name and (is_telling or own.get(f"{INKSCAPE}groupmode") == "layer") else outer


def _matrix(transform: Any) -> Floats:
    m = transform
    return np.array([[m.a, m.c, m.e], [m.b, m.d, m.f]], float)


def _colour(paint: Any, opacity: float) -> Colour | None:
    """As it looks on white paper."""
    if paint is None or paint.value is None or not (cover := opacity * paint.opacity) > 0.05:
        return None
    blue, green, red = (
        round(255 - cover * (255 - c)) for c in (paint.blue, paint.green, paint.red)
    )
    return blue, green, red


def _paint(canvas: Ints, shape: _Shape, zoom: float) -> None:
    import cv2

    far = 2**15  # pixels; beyond the sheet, and within what OpenCV can count
    outlines = [
        np.rint((line * zoom - 0.5).clip(-far, far) * 2**FRACTION_BITS).astype(np.int32)
        for line in shape.outlines
    ]
    if shape.fill and (areas := [outline for outline in outlines if len(outline) > 2]):
        cv2.fillPoly(canvas, areas, shape.fill, shift=FRACTION_BITS)
    if shape.stroke:
        # OpenCV's lines come out a pixel wider than asked.
        width = int(np.clip(round(shape.stroke_width * zoom) - 1, 1, 255))
        cv2.polylines(canvas, outlines, False, shape.stroke, width, shift=FRACTION_BITS)
