"""The storage files of a bag's folder, in order. They describe themselves: no metadata is read."""

import re
from pathlib import Path
from typing import NamedTuple

from slam_nodes.errors import InputError

BAG_NAME = re.compile(r"(?P<stem>.*)\.(?P<storage>bag|mcap|db3)(\.zstd|\.active)?", re.DOTALL)
# How recorders name a part. The first that fits is taken.
_PART_NAMES = (
    # ROS 2 from Lyrical on: 1_office_2026_06_01-12_01_30
    r"(?P<number>\d+)_(?P<name>.*?)_?\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d",
    # ROS 1's `rosbag record --split`: office_2017-12-29-02-43-23_1
    r"(?P<name>.*?)_?\d{4}(-\d\d){5}_(?P<number>\d+)",
    # ROS 2 before Lyrical, and ROS 1 with -O: office_1
    r"(?P<name>.*)_(?P<number>\d+)",
)


class _Part(NamedTuple):
    recording: str
    number: int
    path: Path


def parts_of(path: Path) -> tuple[list[Path], list[str]]:
    """The files, and a warning if one between them is missing."""
    if not path.is_dir():
        return [path], []
    try:
        files = {file for file in path.iterdir() if BAG_NAME.fullmatch(file.name)}
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}; check its permissions.") from None
    # Left out: a packed file beside its unpacked copy, and what macOS adds to a memory stick.
    kept = [f for f in files if f.with_suffix("") not in files and not f.name.startswith("._")]
    parts = sorted(map(_part, kept))
    if not parts:
        raise InputError(f"{path} holds no .mcap, .db3 or .bag file; give the bag's own folder.")
    numbers = [part.number for part in parts]
    if len({part.recording for part in parts}) > 1 or len(set(numbers)) < len(numbers):
        names = ", ".join(part.path.name for part in parts[:6]) + ", ..." * (len(parts) > 6)
        raise InputError(
            f"{path} holds several recordings ({names}); give one file, or a folder with the "
            "parts of one."
        )
    missing = numbers[-1] - numbers[0] + 1 - len(numbers)
    warning = f"{path} lacks {missing} of its parts; copy them too, or the map may have a gap."
    return [part.path for part in parts], [warning] * bool(missing)


def _part(path: Path) -> _Part:
    name = BAG_NAME.fullmatch(path.name)
    assert name
    for pattern in _PART_NAMES:
        if found := re.fullmatch(pattern, name["stem"], re.DOTALL):
            return _Part(f"{found['name']}.{name['storage']}", int(found["number"]), path)
    return _Part(f"{name['stem']}.{name['storage']}", -1, path)
