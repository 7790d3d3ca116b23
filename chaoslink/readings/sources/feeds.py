"""Where a sensor's text comes from. A feed gives what has arrived, and ends with its source."""

import asyncio
import codecs
import os
import re
import select
import stat
import sys
from array import array
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

from chaoslink.errors import InputError
from chaoslink.standard_input import take_standard_input
from chaoslink.stream.protocol.limits import MAX_BYTES
from chaoslink.stream.runtime.node import Node
from chaoslink.stream.transports.interface import Subscriber, subscriber


class Reconnection(NamedTuple):
    """The sensor was cut off, and the next lines are the first since."""

    active: float  # seconds from its first line to its last, before that
    away: float  # seconds from that last line to the next


class Disconnection:
    """The sensor was cut off, and may never come back."""


Feed = AsyncIterator[list[str] | Disconnection | Reconnection]

_LINE_END = re.compile(r"\r*\n|\r")
_CHUNK = 1 << 16  # bytes in one read: all that a pipe holds
_QUIET_SENSOR = 3600.0  # seconds; silence on its topic says nothing about the connection
_POLL_INTERVAL = 0.05  # seconds between checks of the connection, until it is logged
_END_CHECK_INTERVAL = 0.25  # seconds


class Lines:
    """Cuts bytes into lines, wherever the pieces happen to end."""

    def __init__(self, may_be_wide: bool = True) -> None:
        """With `may_be_wide`, a byte order mark at the start means UTF-16, and is no line noise."""
        self._marks = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) if may_be_wide else ()
        self._decoder: codecs.IncrementalDecoder | None = None
        self._rest = ""
        self._after_return = False

    def add(self, data: bytes) -> list[str]:
        """No data means the end."""
        if self._decoder is None:
            wide = data.startswith(self._marks)
            self._decoder = codecs.getincrementaldecoder("utf-16" if wide else "utf-8")("replace")
        text = self._decoder.decode(data, final=not data)
        ended_in_return = text.endswith("\r") or (self._after_return and not text)
        if self._after_return:  # the line is out already, and this is the rest of its end
            text = re.sub(r"^\r*\n", "", text)
        self._after_return = ended_in_return
        *lines, rest = _LINE_END.split(self._rest + text)
        self._rest = rest[:MAX_BYTES]
        return [*lines, rest] if rest and not data else lines


async def standard_input(node: Node, descriptor: int = 0) -> Feed:
    lines, data = Lines(), b"-"
    while data:
        try:
            data = await node.compute(lambda: os.read(descriptor, _CHUNK))
        except OSError as error:
            raise InputError(
                f"cannot read standard input: {error.strerror}; check the sensor's connection"
            ) from None
        yield lines.add(data)


@asynccontextmanager
async def piped(node: Node) -> AsyncIterator[Feed]:
    descriptor = take_standard_input()
    watching = asyncio.create_task(_report_end(node, descriptor))
    try:
        yield standard_input(node, descriptor)
    finally:
        watching.cancel()


async def _report_end(node: Node, descriptor: int) -> None:
    """The node learns that no more will be written, even while its output keeps it from reading."""
    while not has_ended(descriptor):  # noqa: ASYNC110
        await asyncio.sleep(_END_CHECK_INTERVAL)
    node.expect_end()


def has_ended(descriptor: int) -> bool:
    """It is a file, or a pipe whose writer has gone. Windows cannot tell that of a pipe."""
    if descriptor < 0:
        return False
    if (is_file := stat.S_ISREG(os.fstat(descriptor).st_mode)) or not hasattr(select, "poll"):
        return is_file
    hang_up = select.poll()
    hang_up.register(descriptor, select.POLLHUP)
    return bool(hang_up.poll(0))


def is_recording(descriptor: int) -> bool:
    """Its writer has ended or is far ahead, as no live sensor is."""
    waiting = array("i", [0])  # bytes
    if sys.platform != "win32":
        import fcntl
        import termios

        with suppress(OSError, ValueError):
            fcntl.ioctl(descriptor, termios.FIONREAD, waiting)
    return waiting[0] >= _CHUNK // 2 or has_ended(descriptor)


def lines_of(payload: bytes) -> list[str]:
    """JSON is one line, however it is indented."""
    text = payload.decode(errors="replace").removeprefix("\ufeff").strip(" \r\n")
    return [text] if text.startswith(("{", "[")) else _LINE_END.split(text)


@asynccontextmanager
async def topic(node: Node, address: str) -> AsyncIterator[Feed]:
    patient = node.transport.model_copy(update={"silence": _QUIET_SENSOR})
    async with subscriber(address, ["signal"], patient) as messages:
        node.include(messages.account)
        yield _payloads(node, messages)


async def _payloads(node: Node, messages: Subscriber) -> Feed:
    announced = False
    while True:
        arrived = await messages.receive(None if announced else _POLL_INTERVAL)
        if messages.connected and not announced:
            announced = True
            node.note("listening to the sensor on %s", messages.address)
        yield [line for _, payload in arrived for line in lines_of(payload)]
