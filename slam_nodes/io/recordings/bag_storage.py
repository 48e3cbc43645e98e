"""Finds and opens the storage files of ROS 1 and ROS 2 bags."""

import re
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from slam_nodes.errors import InputError
from slam_nodes.io.files import require_file
from slam_nodes.io.recordings import bag_salvage
from slam_nodes.io.recordings.bag_parts import BAG_NAME
from slam_nodes.io.recordings.compression import ZSTD_MAGIC, copy_zstd, unpacked

# By a file's first bytes: the suffix that rosbags wants, and what salvages a damaged one.
_FORMATS = {
    b"#ROSBAG V": (".bag", bag_salvage.ros1_records),
    b"\x89MCAP": (".mcap", bag_salvage.mcap_records),
    b"SQLite format 3": (".db3", bag_salvage.sqlite_records),
}
_OLD_FORMAT = re.compile(rb"#ROS(?:RECORD|LOG) V(\d\.\d)")


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return True
    head = _head(path)
    known = head.startswith((ZSTD_MAGIC, *_FORMATS)) or _OLD_FORMAT.match(head)
    return bool(known or BAG_NAME.fullmatch(path.name))


def _head(path: Path) -> bytes:
    require_file(path)
    with path.open("rb") as stream:
        return stream.read(16)


def open_part(path: Path, cleanup: ExitStack) -> Any:
    """A reader chosen by the file's content, whatever its name. It may be a Salvaged one."""
    from rosbags import rosbag1, rosbag2  # slow to import

    readable = _unpack(path, cleanup) if _head(path).startswith(ZSTD_MAGIC) else path
    head = _head(readable)
    if old := _OLD_FORMAT.match(head):
        raise InputError(
            f"{path} is a ROS 1 bag of format {old[1].decode()}, and we read 2.0; convert it in "
            "ROS 1 with `rosbag fix OLD.bag NEW.bag`."
        )
    for magic, (suffix, records) in _FORMATS.items():
        if not head.startswith(magic):
            continue
        try:
            reader: Any = rosbag1.Reader if suffix == ".bag" else rosbag2.Reader
            return cleanup.enter_context(reader(_plainly_named(readable, suffix, cleanup)))
        except Exception as error:  # each storage library has its own kinds
            salvaged = bag_salvage.Salvaged(readable, records)
            if salvaged.connections or salvaged.is_whole:
                return salvaged
            raise InputError(
                f"{path} is cut off or damaged, and no message is readable ({one_line(error)}); "
                "copy or record it again."
            ) from None
    raise InputError(f"{path} is named like a bag but is none; give a ROS 1 or ROS 2 bag.")


def _plainly_named(path: Path, suffix: str, cleanup: ExitStack) -> Path:
    """rosbags goes by the suffix, and puts the path of a database into a URI as it is."""
    is_plain = suffix != ".db3" or not re.search("[#?%\ud800-\udfff]|^//", str(path))
    if path.suffix == suffix and is_plain:
        return path
    link = Path(cleanup.enter_context(tempfile.TemporaryDirectory())) / f"bag{suffix}"
    link.symlink_to(path.resolve())
    return link


def is_ros1(reader: Any) -> bool:
    return getattr(reader, "is_ros1", ".rosbag1." in type(reader).__module__)


def _unpack(path: Path, cleanup: ExitStack) -> Path:
    try:
        plain = Path(cleanup.enter_context(tempfile.TemporaryDirectory())) / "unpacked"
        with path.open("rb") as packed, plain.open("wb") as stream:
            copy_zstd(packed, stream)  # what comes before any damage may be salvaged
            if not stream.tell():
                raise InputError(f"{path} is cut off or damaged; copy or record it again.")
    except OSError as error:
        raise InputError(f"Cannot unpack {path}: {error.strerror}; make room in TMPDIR.") from None
    return plain


def one_line(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".")[:200] or type(error).__name__


def plain_message(raw: bytes) -> bytes:
    """A message's bytes. None starts like zstd, unless it was compressed by itself."""
    return unpacked(b"zstd", raw) if bytes(raw[:4]) == ZSTD_MAGIC else raw
