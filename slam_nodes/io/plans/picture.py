"""PNG, JPEG and PGM files as arrays, with their size checked before they are decoded."""

import warnings
from pathlib import Path

import numpy as np

from slam_nodes.arrays import Bools, Ints
from slam_nodes.errors import InputError
from slam_nodes.io.files import require_file
from slam_nodes.sensors.readings import MAX_PIXELS


def read_picture(path: Path) -> tuple[Ints, Bools]:
    """Colours (rows, columns, 3) as uint8 BGR on white, and which pixels are opaque.

    Row 0 is the picture's bottom.
    """
    # OpenCV can neither tell a size without decoding, nor refuse a cut-off JPEG.
    from PIL import Image, ImageOps

    require_file(path)
    too_large = InputError(f"{path} has over {MAX_PIXELS:,} pixels; scale it down.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with Image.open(path, formats=("PNG", "JPEG", "PPM", "BMP")) as opened:
                if opened.width * opened.height > MAX_PIXELS:
                    raise too_large
                image = ImageOps.exif_transpose(opened) or opened
                if image.mode.startswith("I"):  # 16 bits, which converting would clip
                    image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
                image = image.convert("RGBA")
    except Image.DecompressionBombError:
        raise too_large from None
    except (OSError, ValueError, SyntaxError, TypeError):
        raise InputError(
            f"{path} is damaged, or is no PNG, JPEG or PGM picture; export it again as one."
        ) from None
    on_white = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image)
    colours = np.ascontiguousarray(np.asarray(on_white)[::-1, :, 2::-1])
    return colours, np.asarray(image.getchannel("A"))[::-1] == 255
