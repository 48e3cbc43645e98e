"""The strokes of a DXF drawing that may be walls."""

import io
import logging
import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from slam_nodes.arrays import Bools, Floats
from slam_nodes.errors import InputError
from slam_nodes.io.files import text_lines
from slam_nodes.io.plans.dxf_strokes import Flattener, Strokes
from slam_nodes.io.plans.layers import Layer, choose
from slam_nodes.io.plans.source import INCH, PlanSource, Sheet, drawing_pixel
from slam_nodes.maps.plan_settings import PlanFileConfig

# Metres for each value of $INSUNITS that a building may be drawn in.
UNITS = {1: INCH, 2: 0.3048, 4: 0.001, 5: 0.01, 6: 1.0, 10: 0.9144, 14: 0.1, 21: 1200 / 3937}
MAX_BYTES = 50_000_000
DOOR_RADIUS = 1.5  # m; a smaller arc may be a door's swing


class DxfSource(PlanSource):
    """The model space, in the drawing's own frame."""

    unit_name = "drawing unit"

    def __init__(self, path: Path, config: PlanFileConfig) -> None:
        super().__init__(path, config)
        self._page_index(1)
        self._require_at_most(MAX_BYTES)
        logging.getLogger("ezdxf").setLevel(logging.CRITICAL)
        try:
            drawing, has_units = _load(path)
            flattener = Flattener(drawing, path)
            strokes = [part for part in flattener.model() if np.isfinite(part.segments).all()]
            self.layers = _layers(flattener, strokes)
            is_in_inches = _has_dimensions_in_inches(drawing)
        except InputError:
            raise
        except Exception:  # ezdxf meets a damaged file with errors of many types
            raise InputError(f"{path} is damaged or is no DXF file; export it again.") from None
        for name in sorted(flattener.missing_blocks):
            self.warnings.append(
                f"{path} inserts the block {name!r}, which it does not hold; if that has walls, "
                "bind the external references and export it again."
            )
        self._choice = choose(self.layers, config, path)
        self.warnings += self._choice.warnings
        self._used = [part for part in strokes if self._is_used(part)]
        self._unused = [part for part in strokes if not self._is_used(part)]
        segments = _joined(self._used)
        self.size = tuple(np.ptp(segments, axis=(0, 1))) if len(segments) else (0.0, 0.0)
        if has_units:
            self._state_unit(UNITS.get(drawing.header.get("$INSUNITS", 0)), is_in_inches)

    def sheet(self, unit: float) -> Sheet:
        import cv2

        segments = _without_doors(self._used, unit, self._choice.are_walls)
        pixel = drawing_pixel(max(self.size) * unit)
        margin = 2  # pixels
        low = _joined(self._used).min(axis=(0, 1)) * unit
        columns, rows = (np.array(self.size) * unit / pixel).astype(int) + 2 * margin + 2
        canvas = np.full((rows, columns, 3), 255, np.uint8)
        ends = np.rint((segments - low) / pixel + margin).astype(np.int32)
        cv2.polylines(canvas, list(ends), False, (0, 0, 0))
        x, y = (low - (margin + 0.5) * pixel).tolist()
        return Sheet(canvas, pixel, (x, y), self._choice.are_walls)

    def left_out(self, unit: float) -> Floats:
        arcs = [part for part in self._used if part.hinge is not None]
        return _joined(self._unused + arcs) * unit

    def _is_used(self, part: Strokes) -> bool:
        is_other = part.is_symbol or (part.is_dashed and not self._choice.are_walls)
        return part.layer in self._choice.used and not is_other

    def _state_unit(self, unit: float | None, is_in_inches: bool) -> None:
        """A template's millimetres often stay in the header of a drawing in inches."""
        smallest_building = 3.0  # m
        self.stated_unit = unit
        if is_in_inches and (unit or 0) * max(self.size) < smallest_building:
            self.stated_unit = INCH
            if not (self.config.plan_resolution or self.config.plan_scale):
                self.warnings.append(
                    f"{self.path} was read in inches, as its dimensions say and its header does "
                    "not; if that is wrong, give plan_resolution."
                )


def _load(path: Path) -> tuple[Any, bool]:
    """The drawing, and whether its units are its own: ezdxf makes up a header that is missing."""
    from ezdxf.filemanagement import read, readfile

    content = path.read_bytes()
    if content.startswith(b"AutoCAD Binary DXF"):
        return readfile(str(path)), b"$INSUNITS" in content
    lines = []
    size = 0
    for _, line in text_lines(path):
        if (size := size + len(line)) > MAX_BYTES:  # it may be compressed
            raise InputError(f"{path} has over {MAX_BYTES:,} bytes; export the walls alone.")
        lines.append(line.rstrip() + "\n")
    text = "".join(lines).replace("\ufeff", "")
    if "\ufffd" in text and content.lstrip()[:1].isdigit():
        # Before 2007, the names of layers were written in the code page that the header gives.
        page = re.search(r"\$DWGCODEPAGE\s+3\s+ANSI_(125\d|874|93[26]|949|950)", text)
        text = content.decode(f"cp{page[1] if page else 1252}", "replace")
        text = re.sub(r"[ \t]*\r?\n", "\n", text)
    return read(io.StringIO(text.lstrip())), "$INSUNITS" in text


def _layers(flattener: Flattener, strokes: list[Strokes]) -> list[Layer]:
    layers = {name: Layer(name, contents) for name, contents in flattener.contents.items()}
    for part in strokes:
        layer = layers.setdefault(part.layer, Layer(part.layer))
        if part.layer not in flattener.contents:
            layer.contents["part of a block"] += 1
        if not part.is_symbol:
            layer.length += float(np.hypot(*np.diff(part.segments, axis=1)[:, 0].T).sum())
    for entry in flattener.drawing.layers:
        if entry.dxf.name in layers:
            layers[entry.dxf.name].is_hidden = entry.is_off() or entry.is_frozen()
    return sorted(layers.values(), key=lambda layer: layer.name.lower())


def _has_dimensions_in_inches(drawing: Any) -> bool:
    feet_and_inches = (3, 4)  # the values of DIMLUNIT that take a drawing unit for an inch
    styles = [dimension.dxf.dimstyle for dimension in drawing.modelspace().query("DIMENSION")]
    formats = [
        drawing.dimstyles.get(s).dxf.get("dimlunit") for s in styles if s in drawing.dimstyles
    ]
    return sum(code in feet_and_inches for code in formats) > len(formats) / 2


def _joined(parts: list[Strokes]) -> Floats:
    return np.concatenate([np.empty((0, 2, 2)), *(part.segments for part in parts)])


def _without_doors(parts: list[Strokes], unit: float, are_walls: bool) -> Floats:
    """Segments (N, 2, 2) [m]. Among walls, a small arc with no leaf is a rounded corner."""
    plain = []
    arcs = []
    radii = []
    for part in parts:
        ends = part.segments[[0, -1], [0, 1]]
        if part.hinge is not None and np.hypot(*(ends[0] - part.hinge)) * unit < DOOR_RADIUS:
            arcs.append(part)
            radii += [(part.hinge, end) for end in ends]
        else:
            plain.append(part)
    segments = _joined(plain) * unit
    if not arcs or not len(segments):
        return segments
    is_leaf, has_leaf = _leaves(segments, np.array(radii) * unit)
    is_door = has_leaf.reshape(-1, 2).max(axis=1) | (not are_walls)
    corners = [arc for arc, door in zip(arcs, is_door, strict=True) if not door]
    return np.concatenate([segments[~is_leaf], _joined(corners) * unit])


def _leaves(segments: Floats, radii: Floats) -> tuple[Bools, Bools]:
    """Which segments are doors' leaves, and which radii (K, 2, 2) have one.

    A leaf is short, and runs from an end of its arc towards the hinge.
    """
    tips = cKDTree(radii[:, 1])
    is_leaf = np.zeros(len(segments), bool)
    has_leaf = np.zeros(len(radii), bool)
    leaf_gap = 0.15  # m between the tip of a door's leaf and its arc
    radial = 0.8  # least cosine between the leaf and that radius of the arc
    for ends in (segments, segments[:, ::-1]):
        gaps, nearest = tips.query(ends[:, 1])
        along = ends[:, 1] - ends[:, 0]
        radius = radii[nearest, 1] - radii[nearest, 0]
        length = np.hypot(*along.T)
        is_radial = (along * radius).sum(axis=1) > radial * length * np.hypot(*radius.T)
        fits = (gaps < leaf_gap) & is_radial & (length < DOOR_RADIUS)
        is_leaf |= fits
        has_leaf[nearest[fits]] = True
    return is_leaf, has_leaf
