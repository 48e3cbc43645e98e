"""One page of a PDF file, drawn without its text and without the layers that hold no walls."""

import ctypes
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slam_nodes.errors import InputError
from slam_nodes.io.plans.layers import NO_LAYER, Layer, choose
from slam_nodes.io.plans.source import INCH, PlanSource, Sheet, drawing_pixel
from slam_nodes.maps.plan_settings import PlanFileConfig

MAX_OBJECTS = 200_000
MAX_NESTING = 16  # forms within forms


@dataclass(frozen=True)
class _Part:
    """One object of the page."""

    index: int
    handle: Any  # pdfium's
    kind: str  # text, picture, dashed or path
    layer: str
    pieces: int  # of a path


class PdfSource(PlanSource):
    """Its frame has the origin at the page's lower left corner."""

    unit_name = "point (1/72 inch)"
    paper_unit = INCH / 72

    def __init__(self, path: Path, config: PlanFileConfig) -> None:
        super().__init__(path, config)
        self._require_at_most(200_000_000)
        self._pdfium = self._library("pypdfium2")
        self._raw = self._pdfium.raw
        self._content = path.read_bytes()
        self._scan_pixel = 0.0  # points, if the page is a scan
        with self._document() as document:
            self._page = self._page_index(len(document))
            page = document[self._page]
            self.size = page.get_size()
            self._read_printed_scale(page.get_textpage().get_text_bounded())
            self._hidden = self._choose_hidden(self._parts(page))

    def sheet(self, unit: float) -> Sheet:
        pixel = max(drawing_pixel(max(self.size) * unit), self._scan_pixel * unit)
        with self._document() as document:
            page = document[self._page]
            for index, item in enumerate(page.get_objects(max_depth=MAX_NESTING)):
                if index in self._hidden:
                    self._raw.FPDFPageObj_SetIsActive(item, False)
            bitmap = page.render(scale=unit / pixel, draw_annots=False, may_draw_forms=False)
            picture = bitmap.to_numpy()[::-1, :, :3].copy()
        return Sheet(picture, pixel, has_only_walls=self._has_only_walls)

    @contextmanager
    def _document(self) -> Iterator[Any]:
        try:
            with closing(self._pdfium.PdfDocument(self._content)) as document:
                yield document
        except self._pdfium.PdfiumError:
            raise InputError(
                f"{self.path} is damaged, has a password or is no PDF file; export it again."
            ) from None

    def _read_printed_scale(self, text: str) -> None:
        label = r"(?:scale|maßstab|massstab|échelle|echelle|escala|scala|schaal|skala|\bM)"
        ratios = set(
            re.findall(label + r"[\s:.=]*1\s*[:/]\s*([1-9]\d{1,3})\b", text, re.IGNORECASE)
        )
        if len(ratios) == 1 and not (self.config.plan_scale or self.config.plan_resolution):
            ratio = int(ratios.pop())
            self.stated_unit = ratio * INCH / 72
            self.warnings.append(
                f"{self.path} was read at 1:{ratio}, as its text says; if the page was resized, "
                "give plan_scale as two points and their distance."
            )

    def _parts(self, page: Any) -> list[_Part]:
        raw = self._raw
        parts = []
        layer_at_depth = {-1: NO_LAYER}
        for index, item in enumerate(page.get_objects(max_depth=MAX_NESTING)):
            if index > MAX_OBJECTS:
                raise InputError(
                    f"{self.path} has over {MAX_OBJECTS:,} objects; export the walls alone."
                )
            layer = self._layer_of(item) or layer_at_depth[item.level - 1]
            layer_at_depth[item.level] = layer
            if item.type == raw.FPDF_PAGEOBJ_TEXT:
                parts.append(_Part(index, item, "text", layer, 0))
            elif item.type == raw.FPDF_PAGEOBJ_IMAGE:
                parts.append(_Part(index, item, "picture", layer, 1))
            elif item.type == raw.FPDF_PAGEOBJ_PATH:
                kind = "dashed" if raw.FPDFPageObj_GetDashCount(item) > 0 else "path"
                parts.append(_Part(index, item, kind, layer, raw.FPDFPath_CountSegments(item)))
        return parts

    def _layer_of(self, item: Any) -> str:
        """The name of its optional content group, which is what a CAD layer becomes."""
        raw = self._raw
        for index in range(raw.FPDFPageObj_CountMarks(item)):
            mark = raw.FPDFPageObj_GetMark(item, index)
            name = (ctypes.c_ushort * 256)()
            size = ctypes.c_ulong()
            if raw.FPDFPageObjMark_GetParamStringValue(mark, b"Name", name, 512, size):
                return bytes(name).decode("utf-16-le", "replace").partition("\0")[0]
        return ""

    def _choose_hidden(self, parts: list[_Part]) -> set[int]:
        layers = {part.layer: Layer(part.layer) for part in parts}
        for part in parts:
            layers[part.layer].contents[part.kind] += 1
            layers[part.layer].length += part.pieces  # pdfium tells no lengths
        choice = choose(list(layers.values()), self.config, self.path)
        self.layers = [] if set(layers) <= {NO_LAYER} else list(layers.values())
        self.warnings += choice.warnings
        self._has_only_walls = choice.are_walls
        drawn = [part for part in parts if part.layer in choice.used]
        scan = self._scan(drawn)
        shown = scan or [part for part in drawn if part.kind in ("path", "picture")]
        return {part.index for part in parts} - {part.index for part in shown}

    def _scan(self, parts: list[_Part]) -> list[_Part]:
        """The pictures, if they are the plan and the few paths over them only mark it up."""
        most_marks = 400  # pieces of paths; a drawn floor has more
        pictures = [part for part in parts if part.kind == "picture" and not part.handle.level]
        if not pictures or sum(part.pieces for part in parts) > most_marks:
            return []
        boxes = np.array([part.handle.get_bounds() for part in pictures])
        areas = (boxes[:, 2:] - boxes[:, :2]).prod(axis=1)
        if areas.sum() < 0.4 * self.size[0] * self.size[1]:
            return []
        columns, rows = pictures[areas.argmax()].handle.get_px_size()
        self._scan_pixel = float(np.sqrt(areas.max() / max(columns * rows, 1)))
        # A scanner may cut a page into strips, but a logo is far smaller than those.
        return [part for part, area in zip(pictures, areas, strict=True) if area > areas.max() / 20]
