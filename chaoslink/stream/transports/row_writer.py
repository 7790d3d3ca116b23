"""Rows of text to a file, a pipe or a terminal: always whole, and without blocking the node.

A pipe takes a write of up to PIPE_BUF bytes whole or not at all, and at once if it is ready. So a
reader that has stalled gets no torn row, and the node can still report its status and be stopped.
"""

import asyncio
import logging
import os
import select
import stat
import sys
from contextlib import suppress
from itertools import count
from pathlib import Path

from chaoslink.errors import InputError, RunError, printable

log = logging.getLogger(__name__)

_LAST_WAIT = 0.3  # seconds for a slow reader to take a stopped node's rows, well within its GRACE
_PIPE_BUF = getattr(select, "PIPE_BUF", 512)


def open_row_file(path: Path, appends: bool = False) -> int:
    """A descriptor for --out, where - is standard output. Unless it `appends`, a file that is in
    the way is renamed, so a restarted node neither fails nor destroys it."""
    try:
        if path == Path("-"):
            return os.dup(sys.stdout.fileno())
        if not appends and path.is_file() and path.stat().st_size and not _is_standard_output(path):
            names = (path.with_stem(f"{path.stem}.{number}") for number in count(1))
            aside = next(name for name in names if not os.path.lexists(name))
            path.rename(aside)
            log.warning("%s was in the way, and is now %s", path, aside)
        path.parent.mkdir(parents=True, exist_ok=True)
        flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
        return os.open(path, flags, 0o666)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot write {printable(path, 300)} ({cause}); choose another --out"
        ) from None


def _is_standard_output(path: Path) -> bool:
    """As /dev/stdout is, when the shell has sent it to a file."""
    with suppress(OSError):
        return os.path.samestat(path.stat(), os.fstat(1))
    return False


class RowWriter:
    def __init__(self, descriptor: int, name: str, remedy: str) -> None:
        """`name` and `remedy` are for the message when writing fails."""
        self._descriptor, self._name, self._remedy = descriptor, name, remedy
        self._is_file = stat.S_ISREG(os.fstat(descriptor).st_mode)
        self._pending = bytearray()
        self._failed = False

    @property
    def waiting(self) -> int:
        """Lines that are not yet written."""
        return self._pending.count(b"\n")

    def add(self, rows: bytes) -> None:
        """Write as many as can be written now. `drain` waits for the rest."""
        self._pending += rows
        self._write_while_ready()

    async def drain(self) -> None:
        while self._pending:
            await self._until_ready()
            self._write_while_ready()

    def flush(self) -> None:
        """As `drain`, for a caller with no event loop."""
        while self._pending and not self._failed:
            select.select([], [self._descriptor], [])
            self._write_while_ready()

    async def finish(self) -> int:
        """Wait a moment for the last rows, and return the number that were never written."""
        if not self._failed:
            with suppress(OSError, RunError):  # TimeoutError among them
                # Before Python 3.11.3, asyncio.timeout fails in a task that is being cancelled.
                await asyncio.wait_for(self.drain(), _LAST_WAIT)
        unwritten = self.waiting
        self._pending.clear()
        return unwritten

    async def _until_ready(self) -> None:
        loop, ready = asyncio.get_running_loop(), asyncio.Event()
        loop.add_writer(self._descriptor, ready.set)
        try:
            await ready.wait()
        finally:
            loop.remove_writer(self._descriptor)

    def _is_ready(self) -> bool:
        if self._is_file or os.name == "nt":  # Windows can say that only of a socket
            return True
        return bool(select.select([], [self._descriptor], [], 0)[1])

    def _write_while_ready(self) -> None:
        pending = self._pending
        start = os.fstat(self._descriptor).st_size if self._is_file else 0
        written = 0
        try:
            while written < len(pending) and self._is_ready():
                stop = len(pending)
                if not self._is_file:
                    stop = pending.rfind(b"\n", written, written + _PIPE_BUF) + 1 or stop
                written += os.write(self._descriptor, pending[written:stop])
        except BlockingIOError:  # another program has filled it meanwhile
            pass
        except OSError as error:
            self._failed = True
            written = pending.rfind(b"\n", 0, written) + 1
            if isinstance(error, BrokenPipeError):
                raise
            if self._is_file:
                with suppress(OSError):
                    os.ftruncate(self._descriptor, start + written)
            raise RunError(
                f"cannot write {self._name} ({error.strerror}); the rows so far are kept, "
                f"so free some space or {self._remedy}"
            ) from None
        finally:
            del pending[:written]
