"""A serial port, read by a thread of its own and opened again whenever it goes away.

The system keeps only a few kilobytes for a port, so reading cannot wait for a busy event loop.
"""

import asyncio
import errno
import os
import sys
import threading
import time
from contextlib import suppress
from queue import Empty, Full, Queue
from typing import Any, NamedTuple

import serial

from chaoslink.errors import InputError, printable
from chaoslink.readings.sources.serial_address import SerialAddress
from chaoslink.readings.sources.serial_readers import other_reader
from chaoslink.stream.protocol.accounting import Account, Cause
from chaoslink.stream.transports.notices import ConnectionLog

_POLL = 0.1  # seconds between attempts to open, and the longest that the thread ignores a stop
_QUIET_ATTEMPTS = 10  # failures to reopen before the cause is logged; a new device needs a moment
_MOST_READS = 20_000  # that wait for the node, of at most _READ_SIZE each
_READ_SIZE = 4096  # bytes
_LISTED_PORTS = 5
_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ENXIO, errno.ENODEV)
_BAD_RATE = (ValueError, OverflowError, NotImplementedError)  # as pyserial refuses a baud rate


class Read(NamedTuple):
    data: bytes  # none if the port went away
    at: float  # time.monotonic()
    quiet: float  # seconds for which the open port was silent before it


class _TakenError(Exception):
    """Its text names the program that has the port open."""


class _Port(serial.Serial):  # type: ignore[misc]
    """A port with one reader. Windows sees to that; pyserial's lock stops only those that ask."""

    def open(self) -> None:
        super().open()
        self._keep_others_out(True)

    def close(self) -> None:
        if self.is_open:
            self._keep_others_out(False)  # a pseudo-terminal would stay closed to everyone
        super().close()

    def _keep_others_out(self, exclusive: bool) -> None:
        if sys.platform != "win32":
            import fcntl
            import termios

            with suppress(OSError):  # the device has gone, as the next read will find
                fcntl.ioctl(self.fd, termios.TIOCEXCL if exclusive else termios.TIOCNXCL)

    def _reconfigure_port(self, *arguments: Any, **keywords: Any) -> None:
        """Look for an earlier reader first, so as not to change the baud rate under it."""
        if sys.platform == "linux" and os.isatty(self.fd) and (reader := other_reader(self.fd)):
            raise _TakenError(reader)
        super()._reconfigure_port(*arguments, **keywords)

    def _reset_input_buffer(self) -> None:
        """pyserial would discard what the device sent while the port was being opened."""


class SerialPort:
    """pyserial lets errors of many types through, such as termios.error, so all are caught."""

    def __init__(self, address: SerialAddress) -> None:
        self.name = printable(address.device, 200)
        self.account = Account()
        self._address, self._notices = address, ConnectionLog(address.device)
        self._reads: Queue[Read] = Queue(_MOST_READS)
        self._arrived, self._closed = asyncio.Event(), threading.Event()
        self._loop = asyncio.get_running_loop()
        try:
            port = self._open()
        except Exception as error:
            raise InputError(f"cannot open {self.name}: {_explain(error, address)}") from None
        self._thread = threading.Thread(target=self._keep_reading, args=(port,), daemon=True)
        self._thread.start()

    async def reads(self, most: int, timeout: float | None) -> list[Read]:  # noqa: ASYNC109
        """What has been read, or [] after `timeout` seconds."""
        self._arrived.clear()
        if self._reads.empty():
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    await self._arrived.wait()
        else:
            await asyncio.sleep(0)
        reads: list[Read] = []
        with suppress(Empty):
            while len(reads) < most:
                reads.append(self._reads.get_nowait())
        return reads

    def close(self) -> None:
        self._closed.set()
        self._thread.join(2 * _POLL)
        unread = b"".join(self._reads.get_nowait().data for _ in range(self._reads.qsize()))
        self.account.drop(Cause.UNREAD, len(unread.splitlines()))

    def _open(self) -> _Port:
        return _Port(self._address.device, self._address.baud, timeout=_POLL, exclusive=True)

    def _keep_reading(self, port: _Port | None) -> None:
        while port is not None:
            with suppress(Exception), port:
                self._read_from(port)
            if self._closed.is_set():
                return
            self._notices.warn("the port has gone; waiting for it to return")
            self._put(Read(b"", time.monotonic(), 0.0))
            port = self._open_again()

    def _read_from(self, port: _Port) -> None:
        last = time.monotonic()
        while not self._closed.is_set():
            if data := port.read(min(port.in_waiting, _READ_SIZE) or 1):
                now = time.monotonic()
                try:
                    data += port.read(min(port.in_waiting, _READ_SIZE - len(data)))
                finally:
                    self._put(Read(data, now, now - last))
                last = now

    def _open_again(self) -> _Port | None:
        failures = 0
        while not self._closed.wait(_POLL):
            try:
                port = self._open()
            except Exception as error:
                failures = 0 if _is_absent(error) else failures + 1
                if failures >= _QUIET_ATTEMPTS:
                    self._notices.warn("still trying to open it", _explain(error, self._address))
            else:
                self._notices.recovered("the port is back")
                return port
        return None

    def _put(self, read: Read) -> None:
        while not self._closed.is_set():
            with suppress(Full):
                self._reads.put(read, timeout=_POLL)
                break
        with suppress(RuntimeError):  # the loop has just closed
            self._loop.call_soon_threadsafe(self._arrived.set)


def _error_number(error: Exception) -> int | None:
    """termios.error is no OSError, but has the same arguments."""
    return error.args[0] if error.args and isinstance(error.args[0], int) else None


def _is_absent(error: Exception) -> bool:
    return _error_number(error) in _ABSENT or "FileNotFound" in str(error)


def _explain(error: Exception, address: SerialAddress) -> str:
    """On Windows pyserial gives the cause only in its text, as the name of an exception."""
    number, text = _error_number(error), str(error)
    if isinstance(error, _TakenError):
        return f"another program has it open ({text}); close that one"
    if _is_absent(error):
        return f"there is no such port; {_other_ports()}"
    if number in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
        return "another program has it open; close that one, such as a serial monitor"
    if number in (errno.EACCES, errno.EPERM):
        return f"permission denied; {_how_to_get_access(address.device)}"
    if number == errno.EINVAL or isinstance(error, _BAD_RATE):
        return f"it does not run at {address.baud} baud on this system; give another ?baud="
    if number == errno.EISDIR or "Could not configure" in text:
        return "it is not a serial port; read a file or a pipe with --sensor - < FILE"
    return f"{printable(os.strerror(number) if number else text, 200)}; check its cable"


def _other_ports() -> str:
    from serial.tools.list_ports import comports

    names = []
    with suppress(Exception):  # the list is only a hint
        names = sorted(printable(port.device) for port in comports())[:_LISTED_PORTS]
    return "plug the device in" + (f", or choose from {', '.join(names)}" if names else "")


def _how_to_get_access(device: str) -> str:
    with suppress(ImportError, KeyError, OSError):
        import grp

        group = grp.getgrgid(os.stat(device).st_gid).gr_name  # noqa: PTH116
        if group != "root":
            return (
                f"join its group with sudo usermod -aG {printable(group)} $USER, and log in again"
            )
    return "give your user access to it, on most Linux systems by joining the group dialout"
