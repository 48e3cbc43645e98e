"""The decorator for compiled inner loops, and where their machine code is kept."""

import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

COMPILING = "Compiling for this machine. That happens once, and takes up to a minute."

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use, keep the result on disk, and let other threads run meanwhile."""
    compiler = partial(numba.njit, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        compiled = _cached(compiler(cache=True), function)
    except (RuntimeError, OSError):  # nothing at all can be written
        return cast(_Function, compiler()(function))
    source = Path(function.__code__.co_filename)
    if not os.access(installed := source.with_name("__pycache__"), os.W_OK):
        with suppress(OSError):
            _borrow(installed, f"{source.stem}.{function.__name__}-*", compiled.stats.cache_path)
    return cast(_Function, compiled)


def on_first_compilation(notify: Callable[[], object]) -> None:
    """In place of any earlier request. Loading compiled code from the cache does not count."""
    _listener().pending = notify


class _Listener(event.Listener):
    pending: Callable[[], object] | None = None

    def on_start(self, _: Any) -> None:
        notify, self.pending = self.pending, None
        if notify:
            notify()

    def on_end(self, _: Any) -> None:
        pass


@cache
def _listener() -> _Listener:
    event.register("numba:compile", listener := _Listener())
    return listener


def _cached(compiler: Callable[[Any], Any], function: Callable[..., Any]) -> Any:
    try:
        return compiler(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        numba.config.CACHE_DIR = _scratch().name
        return compiler(function)


@cache
def _scratch() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="polaris-slam-")


def _borrow(installed: Path, pattern: str, own: str) -> None:
    """Copy what was compiled at install time: numba reads no cache that it cannot write to."""
    for index in installed.glob(f"{pattern}.nbi"):
        copy = Path(own, index.name)
        if not copy.exists() or copy.stat().st_mtime < index.stat().st_mtime:
            for path in (*installed.glob(f"{index.stem}.*.nbc"), index):
                partial_copy = Path(own, f".{os.getpid()}.partial")  # nodes start together
                shutil.copyfile(path, partial_copy).replace(Path(own, path.name))
