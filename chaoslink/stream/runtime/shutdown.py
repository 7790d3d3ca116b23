"""How a node's process ends: with status 0, within 2 s of SIGTERM, Ctrl-C or its launcher's death.

Python runs signal handlers only between the main thread's bytecodes, which a compiler or a
blocked write can hold up for long. So a separate thread waits for the signal, asks the node to
finish, and ends the process if the node does not.

A launcher sets REPEATER_LAUNCHED=1 and holds the node's standard input open. The system closes
that pipe however the launcher ends, SIGKILL included. With REPEATER_HELD=1 too, a source
starts its stream only once the launcher has written a byte there.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from chaoslink.launch import HELD, launched
from chaoslink.standard_input import take_standard_input

GRACE = 1.5  # seconds that a node gets to finish in, so that the process ends within 2 s

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_finishers: list[Callable[[], object]] = []
_released, _watching = threading.Event(), threading.Event()


def await_release() -> None:
    """Block for as long as a launcher holds the stream back."""
    if launched() and os.environ.get(HELD) == "1":
        _released.wait()


def watch() -> None:
    """Take charge of the process's end. Call it from the main thread, before any slow import."""
    _watching.set()
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
    for number in _SIGNALS:
        signal.signal(number, lambda *_: None)
    threading.Thread(target=_await_signal, args=(reader,), daemon=True).start()
    if launched():
        threading.Thread(target=_await_launcher, args=(take_standard_input(),), daemon=True).start()


def is_watching() -> bool:
    return _watching.is_set()


@contextmanager
def finishing(finish: Callable[[], object]) -> Iterator[None]:
    """Inside this block a stop calls `finish`, from another thread, and allows GRACE for it."""
    _finishers.append(finish)
    try:
        yield
    finally:
        # The command may still have a result to print, so a later stop also allows GRACE.
        _finishers[:] = [lambda: None]


def leave(status: int) -> None:
    """End the process without waiting for threads, one of which may still be compiling."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(status)


def _await_signal(reader: socket.socket) -> None:
    while reader.recv(1)[0] not in _SIGNALS:
        pass
    _stop()


def _await_launcher(pipe: int) -> None:
    with suppress(OSError):
        while os.read(pipe, 4096):
            _released.set()
    _stop()


def _stop() -> None:
    if finishers := list(_finishers):
        for finish in finishers:
            with suppress(RuntimeError):  # its loop has just closed
                finish()
        time.sleep(GRACE)
    os._exit(0)
