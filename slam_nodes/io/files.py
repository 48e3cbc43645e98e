"""Reading text as people save it, and writing files whole or not at all."""

import bz2
import codecs
import gzip
import io
import os
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, cast

from slam_nodes.errors import InputError


class CutOffError(InputError):
    """The file ends or is damaged midway. What was read before that point is good."""


def require_file(path: Path) -> None:
    """Refuse what is missing, a folder, empty or unreadable."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give a file.")
        if not path.exists():
            raise InputError(f"{path} does not exist; check the path.")
        with path.open("rb") as stream:
            if not stream.read(1):
                raise InputError(f"{path} is empty; record or copy it again.")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}; check its permissions.") from None


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(head) == 4 and head.count(0) == 2 and head[0] == head[2] == 0:
        return "utf-16-be"
    if len(head) == 4 and head.count(0) == 2 and head[1] == head[3] == 0:
        return "utf-16-le"
    return "utf-8-sig"


def _decompressed(raw: IO[bytes]) -> IO[bytes]:
    magic = raw.read(3)
    raw.seek(0)
    if magic.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.GzipFile(fileobj=raw))
    return cast(IO[bytes], bz2.BZ2File(raw)) if magic == b"BZh" else raw


def text_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Stream (line number, line) from a plain, gzip or bzip2 file in UTF-8, -16 or -32.

    Lines end in a newline, whatever the file uses, except perhaps the last.
    """
    require_file(path)
    number = 0
    max_length = 1_000_000  # characters; a binary file must not be read as one line
    try:
        with path.open("rb") as raw, _decompressed(raw) as binary:
            encoding = _encoding(binary.read(4))
            binary.seek(0)
            with io.TextIOWrapper(binary, encoding, errors="replace") as text:
                while line := text.readline(max_length + 1):
                    number += 1
                    if len(line) > max_length:
                        raise InputError(
                            f"{path}, line {number}: longer than {max_length:,} "
                            "characters; check that this is the right file."
                        )
                    yield number, line
    except (EOFError, OSError, zlib.error):
        raise CutOffError(
            f"{path} is cut off or damaged after line {number}; copy it again."
        ) from None


def text_rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Stream (line number, words), without blank lines and # comments."""
    for number, line in text_lines(path):
        if words := line.partition("#")[0].replace("\ufeff", "").replace("\x1a", "").split():
            yield number, words


def require_writable_folder(folder: Path) -> None:
    """Create the folder and prove that it takes a file, before any long work starts."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write into {folder}: {error.strerror}; choose another folder."
        ) from None


@contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """A stream whose content replaces the file only once all of it is on disk."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}; free some space or choose another folder."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode())
