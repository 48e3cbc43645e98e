"""The brightness of an image's pixels, from any of the usual encodings."""

import struct

import numpy as np

from slam_nodes.arrays import Ints
from slam_nodes.errors import InputError
from slam_nodes.sensors.readings import MAX_PIXELS, Image

# Bytes a pixel, and OpenCV's conversion to grey. OpenCV names a Bayer pattern by its second row.
_ENCODINGS = {
    "mono8": (1, ""),
    "8uc1": (1, ""),
    "mono16": (2, ""),
    "rgb8": (3, "RGB2GRAY"),
    "bgr8": (3, "BGR2GRAY"),
    "8uc3": (3, "BGR2GRAY"),
    "rgba8": (4, "RGBA2GRAY"),
    "bgra8": (4, "BGRA2GRAY"),
    "8uc4": (4, "BGRA2GRAY"),
    "yuv422": (2, "YUV2GRAY_UYVY"),
    "uyvy": (2, "YUV2GRAY_UYVY"),
    "yuv422_yuy2": (2, "YUV2GRAY_YUY2"),
    "yuyv": (2, "YUV2GRAY_YUY2"),
    "bayer_rggb8": (1, "BayerBG2GRAY"),
    "bayer_bggr8": (1, "BayerRG2GRAY"),
    "bayer_gbrg8": (1, "BayerGR2GRAY"),
    "bayer_grbg8": (1, "BayerGB2GRAY"),
}


def grey_pixels(image: Image) -> Ints:
    """The image's brightness (H, W) uint8, whether it came raw or compressed."""
    is_compressed = not (image.height or image.width or image.step)
    return _decompressed(image) if is_compressed else _unpacked(image)


def _unpacked(image: Image) -> Ints:
    import cv2

    if (encoding := image.encoding.lower()) not in _ENCODINGS:
        raise InputError(
            f"The image encoding {image.encoding[:30]!r} is not supported; "
            "send mono8, rgb8, bgr8, yuv422 or JPEG."
        )
    size, conversion = _ENCODINGS[encoding]
    height, width = image.height, image.width
    _require_usable_size(width, height)
    if image.step < width * size or len(image.data) < height * image.step:
        raise InputError("An image holds fewer bytes than its size needs; check its sender.")
    rows = np.frombuffer(image.data, np.uint8, height * image.step).reshape(height, -1)
    pixels = np.ascontiguousarray(rows[:, : width * size]).reshape(height, width, size)
    if conversion:
        return cv2.cvtColor(pixels, getattr(cv2, f"COLOR_{conversion}"))
    return pixels[..., 0] if size == 1 else _eight_bits(pixels.view("<u2")[..., 0])


def _decompressed(image: Image) -> Ints:
    import cv2

    if "depth" in image.encoding.lower():
        raise InputError("The image topic carries depth; choose the camera's colour or mono topic.")
    _require_usable_size(*_declared_size(image.data))  # a few bytes can unpack to gigabytes
    flags = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    pixels = cv2.imdecode(np.frombuffer(image.data, np.uint8), flags)
    if pixels is None:
        raise InputError("A compressed image is damaged; check the camera and its link.")
    return pixels if pixels.dtype == np.uint8 else _eight_bits(pixels)


def _declared_size(data: bytes) -> tuple[int, int]:
    """Width and height, from the header."""
    if data.startswith(b"\x89PNG") and len(data) >= 24:
        return struct.unpack_from(">II", data, 16)
    position = 2 if data.startswith(b"\xff\xd8") else len(data)
    frame_markers = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}  # JPEG segments with a size
    max_segments = 1000  # bounds the search in a damaged header
    for _ in range(max_segments):
        if position + 9 > len(data) or data[position] != 0xFF:
            break
        marker, length, _, height, width = struct.unpack_from(">BHBHH", data, position + 1)
        if marker in frame_markers:
            return width, height
        position += 1 if marker == 0xFF else 2 + length
    raise InputError(
        "A compressed image is neither JPEG nor PNG; send one of these, or raw images."
    )


def _require_usable_size(width: int, height: int) -> None:
    min_side = 64  # px; a smaller image has no room for features
    max_side = 16_384  # px
    if (
        min(width, height) < min_side
        or max(width, height) > max_side
        or width * height > MAX_PIXELS
    ):
        raise InputError(
            f"An image has {width} × {height} pixels; send {min_side} to {max_side:,} a side and "
            f"at most {MAX_PIXELS:,} in all."
        )


def _eight_bits(pixels: Ints) -> Ints:
    """Cameras fill 10, 12 or all 16 bits and do not say which, so the brightest pixel decides."""
    return (pixels >> max(int(pixels.max()).bit_length() - 8, 0)).astype(np.uint8)
