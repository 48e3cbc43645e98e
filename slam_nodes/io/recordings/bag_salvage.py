"""Reads a bag from front to back, where rosbags cannot use the index at its end.

That index is missing if the recorder lost power, and has wrong sizes in early ROS 1 bags.
"""

import io
import sqlite3
import struct
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import IO, NamedTuple

from slam_nodes.io.recordings.compression import unpacked

MAX_RECORD = 1 << 30  # bytes read at once, since a damaged size field may hold anything

Record = tuple[str, str, int, bytes]  # topic, type, time of arrival [ns], the message


class Connection(NamedTuple):
    """A topic of a salvaged bag, with the fields that rosbags gives one."""

    topic: str
    msgtype: str
    msgcount: int


class Salvaged:
    """A reader of a damaged bag, with as much of a rosbags reader's interface as we use."""

    def __init__(self, path: Path, records: Callable[[Path], Iterator[Record]]) -> None:
        self._path = path
        self._records = records
        self.is_ros1 = records is ros1_records
        self.is_whole = False  # whether reading came to the end that the format prescribes
        counts: Counter[tuple[str, str]] = Counter()
        first = last = 0
        for topic, kind, last, _ in self._readable():
            counts[topic, kind] += 1
            first = first or last
        self.connections = [Connection(*key, count) for key, count in counts.items()]
        self.summary = f"{counts.total()} messages over {(last - first) * 1e-9:.1f} s"

    def messages(self, connections: list[Connection]) -> Iterator[tuple[Connection, int, bytes]]:
        wanted = {connection[:2]: connection for connection in connections}
        for topic, kind, arrival, raw in self._readable():
            if (topic, kind) in wanted:
                yield wanted[topic, kind], arrival, raw

    def _readable(self) -> Iterator[Record]:
        with suppress(Exception):  # the damage, in whatever form it shows, is the end
            yield from self._records(self._path)
            self.is_whole = True


def sqlite_records(path: Path) -> Iterator[Record]:
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
        # Without this, SQLite refuses a file that is shorter than its header says.
        database.execute("PRAGMA writable_schema = ON")
        topics = {row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics")}
        for topic, arrival, raw in database.execute(
            "SELECT topic_id, timestamp, data FROM messages"
        ):
            yield (*topics[topic], arrival, raw)
    with path.open("rb") as stream:
        header = stream.read(32)
    page_size, page_count = struct.unpack(">16xH10xI", header)
    if path.stat().st_size < (page_size if page_size > 1 else 65536) * page_count:
        raise EOFError


def _sized(stream: IO[bytes], size_format: str, whole: bool = True) -> bytes:
    """The bytes that follow a size field. Unless `whole`, they may be cut short."""
    (size,) = struct.unpack(size_format, stream.read(struct.calcsize(size_format)))
    start = stream.tell()
    left = stream.seek(0, io.SEEK_END) - start  # asking for more would reserve that much memory
    stream.seek(start)
    content = stream.read(min(size, left, MAX_RECORD))
    if whole and len(content) < size:
        raise EOFError
    return content


def _unpacked(compression: bytes, packed: bytes) -> IO[bytes]:
    """As much of a chunk as there is."""
    return io.BytesIO(unpacked(compression, packed))


def mcap_records(path: Path) -> Iterator[Record]:
    schemas: dict[int, str] = {0: ""}
    channels: dict[int, tuple[str, str]] = {}
    chunk = b"\x06"  # the opcode of a record that holds others

    def walk(stream: IO[bytes]) -> Iterator[Record]:
        while (opcode := stream.read(1)) not in (b"", b"\x00", b"\x0f"):
            body = io.BytesIO(_sized(stream, "<Q", whole=opcode != chunk))
            if opcode == b"\x03":  # a schema
                (schema,) = struct.unpack("<H", body.read(2))
                schemas[schema] = _sized(body, "<I").decode()
            elif opcode == b"\x04":  # a channel
                channel, schema = struct.unpack("<HH", body.read(4))
                channels[channel] = _sized(body, "<I").decode(), schemas[schema]
            elif opcode == b"\x05":  # a message
                channel, _, arrival, _ = struct.unpack("<HIQQ", body.read(22))
                yield (*channels[channel], arrival, body.read())
            elif opcode == chunk:
                body.seek(28)  # past its times, size and checksum
                yield from walk(_unpacked(_sized(body, "<I"), _sized(body, "<Q", whole=False)))

    with path.open("rb") as stream:
        magic = stream.read(8)
        yield from walk(stream)
        stream.seek(-len(magic), io.SEEK_END)
        if stream.read() != magic:  # a closed file ends as it begins
            raise EOFError


def _ros1_fields(header: bytes) -> dict[bytes, bytes]:
    stream = io.BytesIO(header)
    fields = {}
    while stream.tell() < len(header):
        name, _, value = _sized(stream, "<I").partition(b"=")
        fields[name] = value
    return fields


def ros1_records(path: Path) -> Iterator[Record]:
    connections: dict[bytes, tuple[str, str]] = {}
    unlisted: list[int] = []  # for a closed bag, the count of chunks that its index has yet to list

    def walk(stream: IO[bytes]) -> Iterator[Record]:
        while stream.read(1):
            stream.seek(-1, io.SEEK_CUR)
            fields = _ros1_fields(_sized(stream, "<I"))
            if fields[b"op"] == b"\x04":  # a chunk's index, whose size early recorders overstated
                (count,) = struct.unpack("<I", fields[b"count"])
                stream.seek(4 + 12 * count, io.SEEK_CUR)
                continue
            body = _sized(stream, "<I", whole=fields[b"op"] != b"\x05")
            if fields[b"op"] == b"\x07":  # a connection
                kind = _ros1_fields(body)[b"type"].decode().replace("/", "/msg/")
                connections[fields[b"conn"]] = fields[b"topic"].decode(), kind
            elif fields[b"op"] == b"\x02":  # a message
                seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
                yield (*connections[fields[b"conn"]], seconds * 10**9 + nanoseconds, body)
            elif fields[b"op"] == b"\x03" and any(fields[b"index_pos"]):  # a closed bag's header
                unlisted[:] = struct.unpack("<I", fields[b"chunk_count"])
            elif fields[b"op"] == b"\x06" and unlisted:  # a chunk's entry in the index
                unlisted[0] -= 1
            elif fields[b"op"] == b"\x05":  # a chunk still being written has no size yet
                yield from walk(_unpacked(fields[b"compression"], body or stream.read(MAX_RECORD)))

    with path.open("rb") as stream:
        stream.readline()
        yield from walk(stream)
    if unlisted != [0]:
        raise EOFError
