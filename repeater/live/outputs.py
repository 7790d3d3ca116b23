"""Where live rows go: CSV or JSON Lines in a file or a pipe, or JSON objects on MQTT."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Protocol

from chaoslink.errors import printable
from chaoslink.stream.transports.address import Address
from chaoslink.stream.transports.interface import TransportSettings
from chaoslink.stream.transports.row_writer import RowWriter, open_row_file
from chaoslink.stream.transports.topic_filters import below
from repeater.live.columns import LiveColumns
from repeater.live.row_texts import CsvRows, JsonRows, last_heading
from repeater.monitor.reporting.output_files import STANDARD_OUTPUT


class RowOutput(Protocol):
    """Its counts are of rows."""

    name: str
    posted: int

    @property
    def settled(self) -> int:
        """Those that are written, confirmed by the broker, or turned down by it."""

    @property
    def refused(self) -> int: ...

    @property
    def is_full(self) -> bool: ...

    def post(self, series: str | None, columns: LiveColumns, row: list[str]) -> None:
        """`series` is what the wildcards matched, if there are any."""

    async def flush(self) -> None:
        """Start to send what was posted. A slow reader of a pipe is waited for."""


class TextOutput:
    refused, is_full = 0, False

    def __init__(self, descriptor: int, name: str, rows: CsvRows | JsonRows) -> None:
        self.name, self.posted = name, 0
        self._writer = RowWriter(descriptor, f"to {name}", "send the rows elsewhere")
        self._rows = rows
        self._lines: list[str] = []

    @property
    def settled(self) -> int:
        return max(self.posted - len(self._lines) - self._writer.waiting, 0)

    def post(self, series: str | None, columns: LiveColumns, row: list[str]) -> None:
        self._lines.append(self._rows.text(columns, row, series) + "\n")
        self.posted += 1

    async def flush(self) -> None:
        if self._lines:
            lines, self._lines = self._lines, []
            self._writer.add("".join(lines).encode(errors="replace"))
        await self._writer.drain()


class BrokerOutput:
    def __init__(self, address: Address, transport: TransportSettings) -> None:
        from chaoslink.stream.transports.mqtt.topic_publisher import TopicPublisher

        self.name, self.posted = f"the broker at {printable(address, 200)}", 0
        self.publisher, self._topic = TopicPublisher(address, transport), address.topic
        self._rows = JsonRows()

    @property
    def settled(self) -> int:
        return self.publisher.settled

    @property
    def refused(self) -> int:
        return self.publisher.refused

    @property
    def is_full(self) -> bool:
        return self.publisher.is_full

    def post(self, series: str | None, columns: LiveColumns, row: list[str]) -> None:
        payload = self._rows.text(columns, row).encode(errors="replace")
        self.publisher.post(below(self._topic, series or ""), payload)
        self.posted += 1

    async def flush(self) -> None:
        await asyncio.sleep(0)


@asynccontextmanager
async def opened(
    target: Path | Address, transport: TransportSettings, appends: bool
) -> AsyncIterator[RowOutput]:
    """If it `appends`, a file keeps the rows that it has."""
    if isinstance(target, Address):
        broker = BrokerOutput(target, transport)
        async with broker.publisher.opened():
            yield broker
        return
    is_piped = target == STANDARD_OUTPUT
    rows: CsvRows | JsonRows = JsonRows()
    if target.suffix.lower() != ".jsonl":
        rows = CsvRows(last_heading(target) if appends and not is_piped else ())
    descriptor = open_row_file(target, appends)
    output = TextOutput(descriptor, "standard output" if is_piped else printable(target, 200), rows)
    try:
        yield output
    finally:
        os.close(descriptor)
