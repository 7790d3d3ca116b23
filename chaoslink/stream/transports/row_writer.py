"""Rows of text to a file, a pipe or a terminal: always whole, and without blocking the node.

A pipe takes a write of up to PIPE_BUF bytes whole or not at all, and at once if it is ready. So a
reader that has stalled gets no torn row, and the node can still report its status and be stopped.
"""

import asyncio
import os
import select
import stat
from contextlib import suppress

from chaoslink.errors import RunError

_LAST_WAIT = 0.3  # seconds for a slow reader to take a stopped node's rows, well within its GRACE
_PIPE_BUF = getattr(select, "PIPE_BUF", 512)


class RowWriter:
    def __init__(self, descriptor: int, name: str, remedy: str) -> None:
        """`name` and `remedy` are for the message when writing fails."""
        self._descriptor, self._name, self._remedy = descriptor, name, remedy
        self._is_file = stat.S_ISREG(os.fstat(descriptor).st_mode)
        self._pending = bytearray()
        self._failed = False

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
        unwritten = self._pending.count(b"\n")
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
