"""Picture files as arrays, with their size checked before they are decoded."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from slam_nodes.arrays import Bools, Ints
from slam_nodes.errors import InputError
from slam_nodes.io.files import require_file
from slam_nodes.io.plans.source import INCH, PlanSource, Sheet
from slam_nodes.maps.plan_settings import PlanFileConfig
from slam_nodes.sensors.readings import MAX_PIXELS

FORMATS = ("PNG", "JPEG", "PPM", "BMP", "TIFF", "WEBP")


def read_picture(path: Path) -> tuple[Ints, Bools]:
    """Colours (rows, columns, 3) as uint8 BGR on white, and which pixels are opaque.

    Row 0 is the picture's bottom. The shades keep their meaning, as a Nav2 map needs.
    """
    from PIL import Image

    require_file(path)
    with opened_picture(path, path) as opened:
        image = _upright(opened, path)
        if image.mode.startswith("I"):  # 16 bits, which converting would clip
            image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
        image = image.convert("RGBA")
    return _on_paper(image, "white"), np.asarray(image.getchannel("A"))[::-1] == 255


class PictureSource(PlanSource):
    """A plan that was drawn, scanned or photographed."""

    def __init__(self, path: Path, config: PlanFileConfig) -> None:
        super().__init__(path, config)
        with opened_picture(path, path) as opened:
            opened.seek(self._page_index(opened.n_frames if opened.format == "TIFF" else 1))
            across, down = map(float, opened.info.get("dpi", (0, 0)))
            self._colours = plan_colours(opened, path)
        self.size = self._colours.shape[1], self._colours.shape[0]
        least_dpi = 30  # writers that know none put 0 or 1
        if across >= least_dpi and abs(across - down) < 1:
            self.paper_unit = INCH / across
            if config.printed_scale and round(across) in (72, 96):
                self.warnings.append(
                    f"{path} states {across:.0f} dpi, which many programs write unasked; if the "
                    "plan's size is wrong, give plan_scale as two points and their distance."
                )

    def sheet(self, unit: float) -> Sheet:
        return Sheet(self._colours, unit)


@contextmanager
def opened_picture(file: Path | IO[bytes], path: Path) -> Iterator[Any]:
    """A Pillow image. Errors within the block are blamed on the file at `path`."""
    # OpenCV can neither tell a size without decoding, nor refuse a cut-off JPEG.
    from PIL import Image

    Image.init()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Image.open(file, formats=[f for f in FORMATS if f in Image.OPEN]) as opened:
                yield opened
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise _too_large(path) from None
    except Exception:  # Pillow meets a damaged file with errors of many types
        raise InputError(
            f"{path} is damaged, or is no PNG, JPEG, TIFF, WebP or PGM picture; "
            "export it again as one."
        ) from None


def plan_colours(opened: Any, path: Path) -> Ints:
    """As `read_picture`, but so that the drawing shows, whatever its depth and its background."""
    from PIL import Image

    image = _upright(opened, path)
    if image.mode.startswith(("I", "F")):  # of 16 or 32 bits, a scanner may use any number
        shades = np.nan_to_num(np.asarray(image, np.float32), posinf=0, neginf=0).clip(0)
        image = Image.fromarray(np.rint(shades * (255 / (shades.max() or 1))).astype(np.uint8))
    image = image.convert("RGBA")
    is_drawn = np.asarray(image.getchannel("A")) > 127
    light = 180  # a drawing with hardly a darker shade was made for a dark background
    is_dark = is_drawn & (np.asarray(image.convert("L")) < light)
    return _on_paper(image, "black" if is_dark.sum() < 1e-3 * is_drawn.sum() else "white")


def _upright(opened: Any, path: Path) -> Any:
    from PIL import ImageOps

    if opened.width * opened.height > MAX_PIXELS:
        raise _too_large(path)
    return ImageOps.exif_transpose(opened) or opened


def _on_paper(image: Any, colour: str) -> Ints:
    from PIL import Image

    flat = Image.alpha_composite(Image.new("RGBA", image.size, colour), image)
    return np.ascontiguousarray(np.asarray(flat)[::-1, :, 2::-1])


def _too_large(path: Path) -> InputError:
    return InputError(f"{path} has over {MAX_PIXELS:,} pixels; scale it down.")
