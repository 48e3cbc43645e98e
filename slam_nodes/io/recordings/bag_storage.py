"""Finds and opens the storage files of ROS 1 and ROS 2 bags."""

import re
import shutil
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from slam_nodes.errors import InputError
from slam_nodes.io.files import require_file
from slam_nodes.io.recordings import bag_salvage
from slam_nodes.io.recordings.bag_salvage import zstd

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"  # the first bytes of anything that zstd compressed
# By a file's first bytes: the suffix that rosbags wants, and what salvages a damaged one.
_FORMATS = {
    b"#ROSBAG V": (".bag", bag_salvage.ros1_records),
    b"\x89MCAP": (".mcap", bag_salvage.mcap_records),
    b"SQLite format 3": (".db3", bag_salvage.sqlite_records),
}
_BAG_NAME = re.compile(r".*\.(bag|mcap|db3)(\.zstd)?")


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return True
    known = _head(path).startswith((_ZSTD_MAGIC, *_FORMATS))
    return known or bool(_BAG_NAME.fullmatch(path.name))


def _head(path: Path) -> bytes:
    require_file(path)
    with path.open("rb") as stream:
        return stream.read(16)


def parts_of(path: Path) -> list[Path]:
    """The storage files in order. They describe themselves, so metadata.yaml is not needed."""
    if not path.is_dir():
        return [path]
    try:
        parts = [part for part in path.iterdir() if _BAG_NAME.fullmatch(part.name)]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}; check its permissions.") from None
    parts = [part for part in parts if part.with_suffix("") not in parts]  # unpacked copies
    names = sorted({re.sub(r"_\d+\.", ".", part.name).removesuffix(".zstd") for part in parts})
    if not parts:
        raise InputError(f"{path} holds no .mcap, .db3 or .bag file; give the bag's own folder.")
    if len(names) > 1:
        raise InputError(f"{path} holds several recordings ({', '.join(names)}); give one of them.")
    return sorted(parts, key=lambda part: [int(n) for n in re.findall(r"\d+", part.name)])


def open_part(path: Path, cleanup: ExitStack) -> Any:
    """A reader chosen by the file's content, whatever its name. It may be a Salvaged one."""
    from rosbags import rosbag1, rosbag2  # slow to import

    scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    readable = _unpack(path, scratch) if _head(path).startswith(_ZSTD_MAGIC) else path
    head = _head(readable)
    for magic, (suffix, records) in _FORMATS.items():
        if not head.startswith(magic):
            continue
        if readable.suffix != suffix:
            (scratch / f"bag{suffix}").symlink_to(readable.resolve())
            readable = scratch / f"bag{suffix}"
        try:
            reader: Any = rosbag1.Reader if suffix == ".bag" else rosbag2.Reader
            return cleanup.enter_context(reader(readable))
        except Exception as error:  # each storage library has its own kinds
            if (salvaged := bag_salvage.Salvaged(readable, records)).connections:
                return salvaged
            raise InputError(
                f"{path} is cut off or damaged, and no message is readable ({one_line(error)}); "
                "copy or record it again."
            ) from None
    raise InputError(f"{path} is named like a bag but is none; give a ROS 1 or ROS 2 bag.")


def is_ros1(reader: Any) -> bool:
    return getattr(reader, "is_ros1", ".rosbag1." in type(reader).__module__)


def _unpack(path: Path, scratch: Path) -> Path:
    plain = scratch / "unpacked"
    try:
        with zstd.open(path, "rb") as packed, plain.open("wb") as stream:
            with suppress(EOFError, zstd.ZstdError):  # what came before may be salvaged
                shutil.copyfileobj(packed, stream)
            if not stream.tell():
                raise InputError(f"{path} is cut off or damaged; copy or record it again.")
    except OSError as error:
        raise InputError(f"Cannot unpack {path}: {error.strerror}; make room in TMPDIR.") from None
    return plain


def one_line(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".")[:200] or type(error).__name__


def unpacked(raw: bytes) -> bytes:
    """A message's bytes. None starts like zstd, unless it was compressed by itself."""
    return zstd.decompress(raw) if bytes(raw[:4]) == _ZSTD_MAGIC else raw
