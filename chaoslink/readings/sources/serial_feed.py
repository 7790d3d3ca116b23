"""A serial port as a feed of whole lines, with the time that it was away."""

import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from math import inf

from chaoslink.readings.sources.feeds import Disconnection, Feed, Lines, Reconnection
from chaoslink.readings.sources.first_line import WITNESSES, is_broken
from chaoslink.readings.sources.serial_address import SerialAddress
from chaoslink.readings.sources.serial_port import Read, SerialPort
from chaoslink.stream.protocol.accounting import Account, Cause
from chaoslink.stream.runtime.node import Node

log = logging.getLogger(__name__)

_TURN = 64  # reads that are worked through before other tasks get their turn
_HOLD = 1.0  # seconds for which a first line waits for later ones to judge it by
_QUIET = 0.05  # seconds; no device pauses so long within a line
_SAMPLED_BYTES = 200
_GARBLED = 0.2  # at a wrong baud rate, this share of the first bytes is no text


class _Connection:
    """The lines from one opening of the port. The first and the last may be cut short."""

    def __init__(self, first: Read, account: Account) -> None:
        self._account = account
        self.began = first.at
        self.due = inf  # when the first line is judged by whatever has come
        self._after_quiet = first.quiet >= _QUIET
        self._lines = Lines(may_be_wide=False)
        self._held: list[str] | None = []

    def add(self, read: Read) -> list[str]:
        lines = self._lines.add(read.data)
        if self._held is None:
            return lines
        self._held += lines
        if len(self._held) > WITNESSES:
            return self.release()
        if len(self._held) > (0 if self._after_quiet else 1):
            self.due = min(self.due, read.at + _HOLD)
        return []

    def release(self) -> list[str]:
        held, self._held, self.due = self._held or [], None, inf
        if held and is_broken(held[0], held[1 : 1 + WITNESSES]):
            self._account.drop(Cause.BAD_LINE, detail="the port was opened in the middle of it")
            return held[1:]
        return held

    def end(self) -> list[str]:
        lines = self.release()
        if self._lines.add(b""):
            self._account.drop(Cause.BAD_LINE, detail="the port went away in the middle of it")
        return lines


@asynccontextmanager
async def port(node: Node, address: SerialAddress) -> AsyncIterator[Feed]:
    with closing(SerialPort(address)) as opened:
        node.include(opened.account)
        node.note("listening to the sensor on %s at %d baud", opened.name, address.baud)
        yield _lines(opened, address.baud)


async def _lines(opened: SerialPort, baud: int) -> Feed:
    connection: _Connection | None = None
    last_read, active, sample = -inf, 0.0, b""
    while True:
        due = connection.due if connection else inf
        reads = await opened.reads(_TURN, None if due == inf else due - time.monotonic())
        lines: list[str] = []
        for read in reads:
            if read.data:
                if connection is None and last_read > -inf:
                    yield lines
                    yield Reconnection(active, read.at - last_read)
                    lines = []
                connection = connection or _Connection(read, opened.account)
                lines += connection.add(read)
                last_read, active = read.at, read.at - connection.began
            elif connection:
                yield lines + connection.end()
                yield Disconnection()
                connection, lines = None, []
            if len(sample) < _SAMPLED_BYTES <= len(sample := sample + read.data[:_SAMPLED_BYTES]):
                _check_baud(sample, opened.name, baud)
            sample = sample[:_SAMPLED_BYTES]
        if connection and not reads and connection.due <= time.monotonic():
            lines += connection.release()
        yield lines


def _check_baud(sample: bytes, name: str, baud: int) -> None:
    text = sample.decode(errors="ignore")
    unreadable = len(sample) - len(text.encode()) + sum(c < " " and c not in "\t\r\n" for c in text)
    if unreadable > _GARBLED * len(sample):
        log.warning("%s sends no text at %d baud; give the device's rate as ?baud=", name, baud)
