"""Reading ROS 1 and ROS 2 bags."""

import re
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from slam_nodes.errors import InputError
from slam_nodes.io import messages
from slam_nodes.io.files import require_file
from slam_nodes.sensors.readings import Reading

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_ROS1_MAGIC = b"#ROSBAG V"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_STORAGE_SUFFIXES = {b"\x89MCAP": ".mcap", b"SQLite format 3": ".db3"}
_TF_TYPES = (messages.TF, "tf/msg/tfMessage")
_BAG_NAME = re.compile(r".*\.(bag|mcap|db3)(\.zstd)?")


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return True
    known = _head(path).startswith((_ROS1_MAGIC, _ZSTD_MAGIC, *_STORAGE_SUFFIXES))
    return known or bool(_BAG_NAME.fullmatch(path.name))


def _head(path: Path) -> bytes:
    require_file(path)
    with path.open("rb") as stream:
        return stream.read(16)


def _parts(path: Path) -> list[Path]:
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


def _open(path: Path, cleanup: ExitStack) -> Any:
    """A reader chosen by the file's content, whatever its name."""
    head, readable = _head(path), path
    scratch = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
    try:
        if head.startswith(_ZSTD_MAGIC):
            readable = scratch / "unpacked"
            with zstd.open(path, "rb") as packed, readable.open("wb") as unpacked:
                shutil.copyfileobj(packed, unpacked)
            head = _head(readable)
        if head.startswith(_ROS1_MAGIC):
            return cleanup.enter_context(rosbag1.Reader(readable))
        for magic, suffix in _STORAGE_SUFFIXES.items():
            if head.startswith(magic):
                if readable.suffix != suffix:
                    (scratch / f"bag{suffix}").symlink_to(readable.resolve())
                    readable = scratch / f"bag{suffix}"
                return cleanup.enter_context(rosbag2.Reader(readable))
    except Exception as error:  # each storage library has its own kinds
        repair = "rosbag reindex" if head.startswith(_ROS1_MAGIC) else "sqlite3's .recover"
        repair = "mcap recover" if head.startswith(b"\x89MCAP") else repair
        raise InputError(
            f"{path} is cut off or damaged ({_one_line(error)}); copy it again, or try {repair}."
        ) from None
    raise InputError(f"{path} is named like a bag but is none; give a ROS 1 or ROS 2 bag.")


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".")[:200] or type(error).__name__


class Bag:
    def __init__(self, path: Path, scan_topic: str, odom_topic: str) -> None:
        self.path = path
        self.topics: dict[str, str] = {}
        self.dropped: Counter[str] = Counter()
        self.warnings: list[str] = []
        self.scan_count: int | None = None
        self._wanted = {"scan": scan_topic, "odom": odom_topic}

    def __iter__(self) -> Iterator[tuple[float, Reading]]:
        """(time of arrival, reading), in the order of arrival."""
        parts = _parts(self.path)
        for part in parts:
            with ExitStack() as cleanup:
                try:
                    reader = _open(part, cleanup)
                except InputError as error:
                    if not self.topics:
                        raise
                    self.warnings.append(f"{error} It was left out.")
                    continue
                if not self.topics:
                    self._choose_topics(reader.connections, whole=len(parts) == 1)
                yield from self._readings(part, reader)

    def _choose_topics(self, connections: list[Any], whole: bool) -> None:
        def offered(kind: str) -> list[str]:
            return sorted(
                {c.topic for c in connections if c.msgtype == kind and (c.msgcount or not whole)}
            )

        scans, odometries = offered(messages.SCAN), offered(messages.ODOMETRY)
        if not scans:
            topics = ", ".join(sorted({c.topic for c in connections})[:12]) or "none"
            raise InputError(
                f"{self.path} has no LaserScan messages (its topics: {topics}); "
                "record the lidar's topic."
            )
        self.topics["scan"] = self._choose("scan", scans, required=True)
        if odometry := self._choose("odom", odometries, required=bool(self._wanted["odom"])):
            self.topics["odom"] = odometry
        if whole:
            self.scan_count = sum(c.msgcount for c in connections if c.topic == self.topics["scan"])

    def _choose(self, role: str, candidates: list[str], required: bool) -> str:
        wanted = self._wanted[role]
        named = [topic for topic in candidates if topic.lstrip("/") == (wanted or role).lstrip("/")]
        chosen = named or ([] if wanted else candidates)
        advice = f"choose one of {', '.join(candidates) or 'none'} with the setting {role}_topic."
        if len(chosen) != 1 and required:
            problem = f"no {role} topic {wanted!r}" if wanted else f"several {role} topics"
            raise InputError(f"{self.path} has {problem}; {advice}")
        if len(candidates) > 1 and not wanted and (role == "scan" or len(chosen) > 1):
            used = chosen[0] if len(chosen) == 1 else "none"
            self.warnings.append(f"Of several {role} topics, {used} was used; {advice}")
        return chosen[0] if len(chosen) == 1 else ""

    def _readings(self, part: Path, reader: Any) -> Iterator[tuple[float, Reading]]:
        decode = _decoder(ros1=isinstance(reader, rosbag1.Reader))
        connections = [
            c for c in reader.connections
            if c.topic in self.topics.values()
            or (c.msgtype in _TF_TYPES and c.topic.rpartition("/")[2] in ("tf", "tf_static"))
        ]  # fmt: skip
        count = 0
        try:
            for connection, arrival, raw in reader.messages(connections) if connections else ():
                count += 1
                try:
                    # No message starts like this; one compressed by itself does.
                    packed = bytes(raw[:4]) == _ZSTD_MAGIC
                    readings = decode(connection, zstd.decompress(raw) if packed else raw)
                except Exception:
                    self.dropped[f"messages on {connection.topic} that do not decode"] += 1
                    continue
                for reading in readings:
                    yield arrival * 1e-9, reading
        except Exception as error:
            self.warnings.append(
                f"{part} is cut off or damaged after {count} messages ({_one_line(error)}); "
                "what came before was used."
            )


def _decoder(ros1: bool) -> Any:
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if messages.TF not in store.types:
        definition = "geometry_msgs/TransformStamped[] transforms"
        store.register(get_types_from_msg(definition, messages.TF))
    deserialize = store.deserialize_ros1 if ros1 else store.deserialize_cdr

    def decode(connection: Any, raw: bytes) -> list[Reading]:
        if connection.msgtype in _TF_TYPES:
            static = connection.topic.endswith("tf_static")
            transforms = deserialize(raw, messages.TF).transforms
            return [messages.read_transform(transform, static) for transform in transforms]
        read = messages.read_scan if connection.msgtype == messages.SCAN else messages.read_odometry
        return [read(deserialize(raw, connection.msgtype))]

    return decode
