"""Tables of numbers as programs and spreadsheets save them."""

import math
import re
from array import array
from pathlib import Path

import numpy as np

from slam_nodes.arrays import Floats
from slam_nodes.errors import InputError
from slam_nodes.io.files import has_more_lines, text_lines

MAX_LINES = 10_000_000
_WORDS = re.compile(r"[^\W\d]{2}")  # what a title or a header has, and a damaged row has not
_FAILED = (
    "#N/A",
    "#VALUE!",
    "#DIV/0!",
    "#REF!",
    "#NUM!",
    "#NAME?",
)  # a spreadsheet's cell: no comment


def read_table(path: Path, columns: str) -> tuple[Floats, list[str]]:
    """The rows, each with a number for every word of `columns`; and the header's names, if any.

    Spaces, tabs, commas or semicolons part the numbers. Between tabs or semicolons, a comma is
    decimal. A title and a header may stand above them.
    """
    if has_more_lines(path, MAX_LINES):
        raise InputError(f"{path} has over {MAX_LINES:,} lines; thin it out.")
    width = len(columns.split())
    numbers = array("d")
    header: list[str] = []
    spare_lines = 5  # of text above the numbers, apart from comments
    for number, line in text_lines(path):
        line = line.replace("\ufeff", "").replace("\x1a", "")
        text, _, comment = (line, "", "") if line.startswith(_FAILED) else line.partition("#")
        cells = _cells(text)
        row = _numbers(cells)
        if len(row) == len(cells) == width and math.isfinite(sum(row)):
            numbers.extend(row)
            continue
        is_title = bool(not numbers and 2 * len(row) < width and _WORDS.search(text))
        spare_lines -= is_title
        if cells and not (is_title and spare_lines >= 0):
            raise InputError(
                f"{path}, line {number}: found {text.strip()[:40]!r}; give {width} numbers "
                f"with decimal points, apart by spaces ({columns}), or start the line with #."
            )
        if not numbers and len(names := cells or _cells(comment)) == width:
            header = names
    if not numbers:
        raise InputError(f"{path} holds no rows; give lines of {columns}.")
    return np.frombuffer(numbers).reshape(-1, width), header


def _cells(text: str) -> list[str]:
    text = text.replace('"', " ").replace("−", "-")
    if ";" in text or ("," in text and "\t" in text.strip() and ",\t" not in text):
        cells = text.replace(",", ".").split(";" if ";" in text else "\t")
    elif "," in text:
        cells = text.split(",")
    else:
        return text.split()
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:  # a spreadsheet pads its rows
        cells.pop()
    return cells


def _numbers(cells: list[str]) -> list[float]:
    """Of those cells that hold one."""
    try:
        return list(map(float, cells))
    except ValueError:
        most = 20  # cells; more tell nothing new of a line that is no row
        return [] if len(cells) == 1 else [x for cell in cells[:most] for x in _numbers([cell])]
