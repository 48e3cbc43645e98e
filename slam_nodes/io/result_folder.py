"""A folder in which a result appears whole or not at all, and no earlier one is lost.

Writers write into a hidden folder. Publishing then moves the files: the result in `previous` to
`previous-N`, the earlier result to `previous`, and the new one into its place. The moves are
noted first, so that the next run can complete them if this one is killed between two files.
"""

import itertools
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from slam_nodes.errors import InputError
from slam_nodes.io.files import duplicate, require_writable_folder, sync_folder, write_text
from slam_nodes.io.overwriting import is_input
from slam_nodes.io.result_record import (
    REPORT,
    files_below,
    is_file_within,
    result_files,
    write_record,
)

PREVIOUS = "previous"
WORK = ".polaris-slam"  # the hidden folder
STAGING = f"{WORK}/new"
_MOVES = f"{WORK}/moves.json"
# A run may read these and still replace them, since its result goes on from theirs.
_CONTINUED = ("graph.polaris", "trajectory.tum")


class _Move(NamedTuple):
    """Of one result, between two places within the output folder."""

    source: str
    target: str
    names: list[str]  # with the record last


class ResultFolder:
    """Write any files into `staging()`, then `publish`. Get one from `result_folder`."""

    def __init__(self, path: Path, record_name: str) -> None:
        self.path = path  # where the result is or will be; publishing may choose a subfolder
        self.notes: list[str] = []  # for the user, of what publishing has moved
        self._root = path
        self._record_name = record_name

    @property
    def is_publishing(self) -> bool:
        """Whether moves are noted that are yet to be made."""
        return (self._root / _MOVES).exists()

    def require_room_for(self, names: Iterable[str]) -> None:
        """Before any long work, and after reading the inputs: refuse what would be in the way."""
        for place in (".", PREVIOUS):
            for name in self._result_in(place):
                if is_input(self._root / place / name) and name not in _CONTINUED:
                    raise InputError(_replaces_input(self._root / place / name))
        if obstacle := self._obstacle(".", [*names, self._record_name]):
            if is_input(obstacle):
                raise InputError(_replaces_input(obstacle))
            raise InputError(
                f"{obstacle} is not part of an earlier result, and is not written over; "
                "move it, or choose another --out."
            )

    def staging(self) -> Path:
        """The folder to write into. Whatever is in it at the end belongs to the result."""
        require_writable_folder(self._root / STAGING)
        return self._root / STAGING

    def publish(self, record: dict[str, Any]) -> None:
        """Write the record, which lists the files, and bring them all into place."""
        staging = self.staging()
        self.path = self._root
        self.notes = []
        write_record(staging / self._record_name, record)
        names = sorted(files_below(staging), key=self._record_name.__eq__)
        if obstacle := self._obstacle(".", names):
            moves = [_Move(STAGING, self._unused("result"), names)]
            self.path = self._root / moves[0].target
            self.notes.append(f"{obstacle} was in the way, so the result is in {self.path}.")
        else:
            moves = [*self._retirements(), _Move(STAGING, ".", names)]
        _note_moves(self._root, moves)
        _complete_moves(self._root)

    def _retirements(self) -> list[_Move]:
        """The moves that take the earlier result out of the way."""
        if not (earlier := self._result_in(".")):
            return []
        moves = []
        target = PREVIOUS
        if self._obstacle(PREVIOUS, earlier):
            target = self._unused(PREVIOUS)
        elif older := self._result_in(PREVIOUS):
            moves.append(_Move(PREVIOUS, self._unused(PREVIOUS), older))
        also = f", and the one before it to {self._root / moves[0].target}" if moves else ""
        self.notes.append(f"The earlier result was moved to {self._root / target}{also}.")
        return [*moves, _Move(".", target, earlier)]

    def _result_in(self, place: str) -> list[str]:
        if place != "." and (self._root / place).is_symlink():
            return []
        return result_files(self._root / place, self._record_name)

    def _obstacle(self, place: str, names: Iterable[str]) -> Path | None:
        """Something that is not ours, where one of these files or a folder of theirs would go."""
        ours = self._result_in(place)
        for name in names:
            path = self._root / place / name
            if name not in ours and os.path.lexists(path):
                return path
            for parent in Path(place, name).parents[:-1]:
                if (self._root / parent).is_symlink() or (self._root / parent).is_file():
                    return self._root / parent
        return None

    def _unused(self, stem: str) -> str:
        """STEM-N, with a number above all that are there, so that the numbers tell the order."""
        numbers = [path.name.rpartition("-")[2] for path in self._root.glob(f"{stem}-*")]
        highest = max((int(number) for number in numbers if number.isdecimal()), default=0)
        return f"{stem}-{highest + 1}"


def _replaces_input(path: Path) -> str:
    return f"The run would overwrite its own input, {path}; choose another --out."


@contextmanager
def result_folder(path: Path, record_name: str = REPORT) -> Iterator[ResultFolder]:
    """Refuses a folder that is unwritable or in use. What is not published is gone afterwards."""
    require_writable_folder(path)
    with _locked(path):
        _complete_moves(path)
        try:
            yield ResultFolder(path, record_name)
        finally:
            with suppress(InputError):  # which has been raised once already
                _complete_moves(path)  # Ctrl-C may have come between two files


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    with ExitStack() as cleanup:
        try:
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            cleanup.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another run is writing into {folder}; wait for it, or choose another --out."
            ) from None
        except (ImportError, OSError):  # Windows and some network drives have no such lock
            pass
        yield


def _note_moves(root: Path, moves: list[_Move]) -> None:
    write_text(root / _MOVES, json.dumps({"format_version": 1, "moves": moves}))


def _noted_moves(root: Path) -> list[_Move]:
    if not (root / _MOVES).exists():
        return []
    try:
        moves = [_Move(*move) for move in json.loads((root / _MOVES).read_bytes())["moves"]]
        places = [Path(place) for move in moves for place in move[:2]]
        if any(place.is_absolute() or ".." in place.parts for place in places):
            raise ValueError
        if not all(isinstance(move.names, list) for move in moves):
            raise TypeError
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{root / _MOVES} is damaged; delete it, or choose another --out."
        ) from None
    return moves


def _complete_moves(root: Path) -> None:
    """Make those that are noted, and remove the hidden folder."""
    try:
        moves = _noted_moves(root)
        for index, move in enumerate(moves):
            if index:  # a move can be repeated, but only until the next has begun
                _note_moves(root, moves[index:])
            _move(root / move.source, root / move.target, move.names)
        (root / _MOVES).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot move the results within {root}: {error.strerror}; "
            "free some space or check the permissions, and the next run completes the move."
        ) from None
    shutil.rmtree(root / WORK, ignore_errors=True)


def _move(source: Path, target: Path, names: list[str]) -> None:
    """At every moment the result is whole in one of the two, and only there has its record."""
    names = [name for name in names if is_file_within(source, name)]
    for name in names:
        if not os.path.lexists(target / name):
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            duplicate(source / name, target / name)
    sync_folder(target)
    for name in reversed(names):
        (source / name).unlink()
    subfolders = itertools.chain.from_iterable(Path(name).parents[:-1] for name in names)
    for subfolder in sorted(set(subfolders), reverse=True):
        with suppress(OSError):  # it stays if it holds other files
            (source / subfolder).rmdir()
    sync_folder(source)
