"""An SVG file's XML, refused if it would grow without bounds when it is drawn."""

import gzip
import re
import xml.etree.ElementTree as ET
from functools import cache
from pathlib import Path

from slam_nodes.errors import InputError

MAX_ELEMENTS = 200_000  # with each <use> expanded
MAX_BYTES = 50_000_000  # once decompressed


def checked_tree(path: Path) -> ET.Element:
    """Damage raises ET.ParseError, ValueError or RecursionError."""
    text = _text(path)
    # Illustrator names its namespaces by entities. Those that hold others can explode.
    if re.search(r"""<!ENTITY\s+\S+\s+["'][^>]*&""", text):
        raise InputError(f"{path} nests XML entities; save it as plain SVG.")
    root = ET.fromstring(text)
    if root.tag.rpartition("}")[2] != "svg":
        raise ValueError
    by_id = {element.get("id"): element for element in root.iter()}

    @cache
    def count(element: ET.Element) -> int:
        parts = list(element)
        if element.tag.rpartition("}")[2] == "use":
            link = element.get("{http://www.w3.org/1999/xlink}href") or element.get("href", "")
            parts += [by_id[link[1:]]] if link[1:] in by_id else []
        return 1 + sum(map(count, parts))

    if count(root) > MAX_ELEMENTS:
        raise InputError(f"{path} has over {MAX_ELEMENTS:,} elements; export the walls alone.")
    return root


def _text(path: Path) -> str:
    """By its byte-order mark, since editors change the encoding and leave the declaration."""
    with path.open("rb") as stream:
        is_packed = stream.read(2) == b"\x1f\x8b"
        stream.seek(0)
        content = (gzip.GzipFile(fileobj=stream) if is_packed else stream).read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} has over {MAX_BYTES:,} bytes; export the walls alone.")
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        text = content.decode("utf-16")
    elif b"\0" in content[:2]:
        text = content.decode("utf-16-le" if content[0] else "utf-16-be")
    else:
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            text = content.decode("cp1252", "replace")
    return text.strip("\ufeff\x1a\0 \t\r\n")
