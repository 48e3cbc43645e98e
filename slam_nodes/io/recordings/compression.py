"""Unpacks what recorders compress, with whichever library is there.

rosdep installs only rosbags, and which libraries come with it differs by release.
"""

import bz2
import importlib
import io
from contextlib import suppress
from functools import cache
from typing import IO, Any

from slam_nodes.errors import InputError

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"  # the first bytes of anything that zstd compressed
MAX_UNPACKED = 1 << 30  # bytes of one chunk or message

_ZSTD_MODULES = ("compression.zstd", "backports.zstd", "zstandard")
_LZ4_MODULES = ("lz4.frame", "safelz4.frame")


@cache
def _library(names: tuple[str, ...]) -> Any:
    for name in names:
        with suppress(ImportError):
            return importlib.import_module(name)
    package = names[-1].partition(".")[0]
    raise InputError(f"The bag is compressed; run `pip install {package}` to read it.")


def copy_zstd(packed: IO[bytes], target: IO[bytes], limit: float = float("inf")) -> None:
    """Unpack up to the first damage, or about `limit` bytes."""
    zstd = _library(_ZSTD_MODULES)
    with suppress(EOFError, zstd.ZstdError), zstd.open(packed, "rb") as stream:
        while target.tell() < limit and (block := stream.read1(1 << 20)):
            target.write(block)


def unpacked(compression: bytes, packed: bytes) -> bytes:
    """As much as there is of a chunk or a message. The names are those of MCAP and ROS 1."""
    if compression in (b"", b"none"):
        return packed
    if compression == b"zstd":
        copy_zstd(io.BytesIO(packed), plain := io.BytesIO(), MAX_UNPACKED)
        return plain.getvalue()
    if compression == b"bz2":
        return bz2.BZ2Decompressor().decompress(packed, MAX_UNPACKED)
    if compression != b"lz4":
        raise ValueError(f"unknown compression {compression!r:.20}")
    lz4 = _library(_LZ4_MODULES)
    if not hasattr(lz4, "LZ4FrameDecompressor"):  # safelz4 takes whole frames only
        return bytes(lz4.decompress(packed))
    return lz4.LZ4FrameDecompressor().decompress(packed, MAX_UNPACKED)
