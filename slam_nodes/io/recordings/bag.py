"""A ROS 1 or ROS 2 bag as readings: which topics to use, and their decoding."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from slam_nodes.errors import InputError
from slam_nodes.io.recordings import messages
from slam_nodes.io.recordings.bag_salvage import Salvaged
from slam_nodes.io.recordings.bag_storage import is_ros1, one_line, open_part, parts_of, unpacked
from slam_nodes.sensors.readings import Reading
from slam_nodes.settings import Hint


class Bag:
    """A bag as a Recording. Its topics are chosen when reading begins."""

    def __init__(self, path: Path, wanted: dict[str, str]) -> None:
        """`wanted` has a topic, or nothing, for each input. The first input must be there."""
        self.path = path
        self.topics: dict[str, str] = {}
        self.kinds: set[str] = set()
        self.dropped: Counter[str] = Counter()
        self.warnings: list[str] = []
        self.scan_count: int | None = None
        self._wanted = wanted
        self._chosen: set[str] = set()

    def __iter__(self) -> Iterator[tuple[float, Reading]]:
        """(time of arrival, reading), in the order of arrival."""
        parts = parts_of(self.path)
        for part in parts:
            with ExitStack() as cleanup:
                try:
                    reader = open_part(part, cleanup)
                except InputError as error:
                    if not self.topics:
                        raise
                    self.warnings.append(f"{error} It was left out.")
                    continue
                if isinstance(reader, Salvaged):
                    self.warnings.append(f"{part} is cut off; {reader.summary} were readable.")
                if not self.topics:
                    self._choose_topics(reader, whole=len(parts) == 1)
                yield from self._readings(part, reader)

    def _choose_topics(self, reader: Any, whole: bool) -> None:
        present = [c for c in reader.connections if c.msgcount or not whole]
        for position, role in enumerate(self._wanted):
            chosen = self._choose(reader, role, present, required=position == 0)
            if chosen:
                self.topics[role] = ",".join(sorted({c.topic for c in chosen}))
                self._chosen |= {c.topic for c in chosen}
                self.kinds |= {c.msgtype for c in chosen}
            if position == 0 and whole:
                self.scan_count = sum(c.msgcount for c in chosen)

    def _choose(self, reader: Any, role: str, present: list[Any], required: bool) -> list[Any]:
        kinds = messages.INPUT_TYPES[role]
        fitting = [c for c in present if c.msgtype in kinds]
        names = ", ".join(sorted({c.topic for c in fitting}))
        advice = f"choose from {names or 'none'} with the setting {role}_topic."
        is_there = any(c.topic.lstrip("/") == self._wanted[role].lstrip("/") for c in fitting)
        if self._wanted[role] and (is_there or not isinstance(self._wanted[role], Hint)):
            wanted = {name.strip().lstrip("/") for name in self._wanted[role].split(",")}
            if missing := wanted - {c.topic.lstrip("/") for c in fitting}:
                raise InputError(f"{self.path} has no {role} topic {min(missing)!r}; {advice}")
            return [c for c in fitting if c.topic.lstrip("/") in wanted]
        if required and not fitting:
            found = ", ".join(sorted({c.topic for c in reader.connections})[:12]) or "none"
            raise InputError(
                f"{self.path} has no {kinds[0].rpartition('/')[2]} messages (its topics: "
                f"{found}); record the lidar's topic."
            )
        best = min((c.msgtype for c in fitting), key=kinds.index, default=None)
        fitting = [c for c in fitting if c.msgtype == best]
        topics = {c.topic for c in fitting}
        if len(topics) <= 1 or (best == messages.SCAN and _are_separate_lidars(reader, fitting)):
            return fitting
        usual = [c for c in fitting if c.topic.lstrip("/") == role]
        if required and not usual:
            raise InputError(f"{self.path} has several {role} topics; {advice}")
        if required or not usual:
            used = usual[0].topic if usual else "none"
            self.warnings.append(f"Of several {role} topics, {used} was used; {advice}")
        return usual

    def _readings(self, part: Path, reader: Any) -> Iterator[tuple[float, Reading]]:
        connections = [c for c in reader.connections if c.topic in self._chosen or _is_tf(c)]
        count = 0
        try:
            for connection, arrival, raw in reader.messages(connections) if connections else ():
                count += 1
                try:
                    readings = decode(reader, connection, raw)
                except InputError as error:
                    self.dropped[f"messages on {connection.topic}: {str(error).rstrip('.')}"] += 1
                    continue
                for reading in readings:
                    yield arrival * 1e-9, reading
        except Exception as error:  # each storage library has its own kinds
            self.warnings.append(
                f"{part} is cut off or damaged after {count} messages ({one_line(error)}); "
                "what came before was used."
            )


_TF_TYPES = (messages.TF, "tf/msg/tfMessage")  # TF's message type, and its name in old ROS 1 bags


def _is_tf(connection: Any) -> bool:
    name = connection.topic.rpartition("/")[2]
    return connection.msgtype in _TF_TYPES and name in ("tf", "tf_static")


def _are_separate_lidars(reader: Any, connections: list[Any]) -> bool:
    """Whether the topics come from several lidars, and are not one's raw and filtered scans."""
    frames = {}
    for connection in connections:
        try:
            _, _, raw = next(iter(reader.messages([connection])))
            frames[connection.topic] = _deserialize(reader, raw, messages.SCAN).header.frame_id
        except Exception:
            return False
    return len(set(frames.values())) == len(frames)


@cache
def _typestore(ros1: bool) -> Any:
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if messages.TF not in store.types:
        definition = "geometry_msgs/TransformStamped[] transforms"
        store.register(get_types_from_msg(definition, messages.TF))
    return store


def _deserialize(reader: Any, raw: bytes, kind: str) -> Any:
    ros1 = is_ros1(reader)
    store = _typestore(ros1)
    try:
        return (store.deserialize_ros1 if ros1 else store.deserialize_cdr)(unpacked(raw), kind)
    except Exception:
        raise InputError("They do not decode; the bag may be damaged.") from None


def decode(reader: Any, connection: Any, raw: bytes) -> list[Reading]:
    if connection.msgtype in _TF_TYPES:
        static = connection.topic.endswith("tf_static")
        transforms = _deserialize(reader, raw, messages.TF).transforms
        return [messages.read_transform(transform, static) for transform in transforms]
    return [messages.READERS[connection.msgtype](_deserialize(reader, raw, connection.msgtype))]
