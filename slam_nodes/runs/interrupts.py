"""Lets a run that is told to stop write what it has."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from slam_nodes.process import stop_signals

# `timeout` and some shells deliver one request twice, so a signal this soon [s] is no second one.
ECHO_TIME = 0.2


@contextmanager
def gentle_interrupt() -> Iterator[threading.Event]:
    """Ctrl-C, SIGTERM or SIGHUP sets the event. A second request raises KeyboardInterrupt."""
    interrupted = threading.Event()
    first_time = 0.0

    def note(number: int, _frame: object) -> None:
        nonlocal first_time
        if not first_time:
            first_time = time.monotonic()
            interrupted.set()
            with suppress(OSError):  # after SIGHUP the terminal is gone
                os.write(2, b"\nWriting what was mapped so far; Ctrl-C again abandons it.\n")
        elif signal.Signals(number).name != "SIGHUP" and time.monotonic() > first_time + ECHO_TIME:
            raise KeyboardInterrupt

    if threading.current_thread() is not threading.main_thread():
        yield interrupted
        return
    usual = {number: signal.signal(number, note) for number in stop_signals()}
    try:
        yield interrupted
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
