"""Where live rows go: CSV or JSON Lines in a file or a pipe, or JSON objects on MQTT."""

import asyncio
import csv
import json
import logging
import os
import sys
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Protocol
from weakref import WeakKeyDictionary

from chaoslink.errors import InputError, printable
from chaoslink.readings.formats.table import unique_names
from chaoslink.stream.transports.address import Address
from chaoslink.stream.transports.interface import TransportSettings
from chaoslink.stream.transports.row_writer import RowWriter
from chaoslink.stream.transports.topic_filters import below
from repeater.live.columns import LiveColumns
from repeater.monitor.reporting.output_files import STANDARD_OUTPUT
from repeater.tables.rows import csv_cell

log = logging.getLogger(__name__)

SERIES = "series"  # the column for what the wildcards matched, where no topic can say it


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


class JsonRows:
    def __init__(self) -> None:
        self._templates = WeakKeyDictionary[LiveColumns, str]()

    def text(self, columns: LiveColumns, row: Sequence[str], series: str | None = None) -> str:
        if (template := self._templates.get(columns)) is None:
            names = columns.names if series is None else _with_series(columns)
            keys = (json.dumps(name, ensure_ascii=False).replace("%", "%%") for name in names)
            template = self._templates[columns] = "{" + ", ".join(f"{k}: %s" for k in keys) + "}"
        cells = [] if series is None else [json.dumps(series, ensure_ascii=False)]
        cells += (write(cell) for write, cell in zip(columns.as_json, row, strict=True))
        return template % tuple(cells)


class CsvRows:
    """Its columns are all that any row has had. When they grow, the heading comes again."""

    def __init__(self, heading: Sequence[str] = ()) -> None:
        self._heading = list(heading)
        self._places = WeakKeyDictionary[LiveColumns, list[int]]()
        self._has_warned = False

    def text(self, columns: LiveColumns, row: Sequence[str], series: str | None = None) -> str:
        heading = ""
        if (places := self._places.get(columns)) is None:
            names = list(map(csv_cell, columns.names if series is None else _with_series(columns)))
            heading = self._widen(names)
            places = self._places[columns] = list(map(self._heading.index, names))
        cells = [""] * len(self._heading)
        for place, cell in zip(places, row if series is None else [series, *row], strict=True):
            cells[place] = csv_cell(cell)
        return heading + ",".join(cells)

    def _widen(self, names: Sequence[str]) -> str:
        if not (new := [name for name in names if name not in self._heading]):
            return ""
        if self._heading and not self._has_warned:
            self._has_warned = True
            log.warning(
                "a new column, %s, gets a new heading in the CSV; "
                "for rows of several kinds, give --out FILE.jsonl", printable(new[0]),
            )  # fmt: skip
        self._heading += new
        return ",".join(self._heading) + "\n"


def _with_series(columns: LiveColumns) -> list[str]:
    *names, series = unique_names([*columns.names, SERIES])
    return [series, *names]


class TextOutput:
    refused, is_full = 0, False

    def __init__(self, descriptor: int, name: str, rows: CsvRows | JsonRows) -> None:
        self.name, self.posted, self.settled = name, 0, 0
        self._writer = RowWriter(descriptor, f"to {name}", "send the rows elsewhere")
        self._rows = rows
        self._lines: list[str] = []

    def post(self, series: str | None, columns: LiveColumns, row: list[str]) -> None:
        self._lines.append(self._rows.text(columns, row, series) + "\n")
        self.posted += 1

    async def flush(self) -> None:
        if self.settled < self.posted:
            lines, self._lines = self._lines, []
            self._writer.add("".join(lines).encode(errors="replace"))
            await self._writer.drain()
            self.settled = self.posted

    async def finish(self) -> None:
        self.settled = max(
            self.posted - len(self._lines) - await self._writer.finish(), self.settled
        )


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
    if target == STANDARD_OUTPUT:
        output = TextOutput(sys.stdout.fileno(), "standard output", CsvRows())
    else:
        is_json = target.suffix.lower() == ".jsonl"
        rows = JsonRows() if is_json else CsvRows(_heading(target) if appends else ())
        output = TextOutput(_open(target, appends), printable(target, 200), rows)
    try:
        yield output
    finally:
        await output.finish()


def _open(path: Path, appends: bool) -> int:
    flags = os.O_WRONLY | os.O_CREAT | (os.O_APPEND if appends else os.O_TRUNC)
    try:
        return os.open(path, flags | getattr(os, "O_BINARY", 0), 0o666)
    except OSError as error:
        raise InputError(
            f"cannot write {printable(path, 200)} ({error.strerror}); give another --out"
        ) from None


def _heading(path: Path) -> list[str]:
    """The last that a CSV file has, as it was written. Each begins with the one before it."""
    last = ""
    with suppress(OSError, csv.Error):
        if path.is_file():
            with path.open(encoding="utf-8", errors="replace") as file:
                for line in file:
                    last = line.rstrip("\n") if line.startswith(last) else last
        return list(map(csv_cell, next(csv.reader([last]), [])))
    return []
