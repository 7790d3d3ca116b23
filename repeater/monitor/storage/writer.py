"""Writes a record: summaries for all time, and full samples for a window.

Rows gather in memory and go to the file in one transaction, so the file is whole at every moment.
Samples that leave the window between two commits never reach the disk, which keeps a fast run fast.
"""

import json
import logging
import sqlite3
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from chaoslink.arrays import Floats, Integers
from chaoslink.stream.protocol.telemetry import Status, Trace
from repeater.monitor.analysis import bins, status_fields
from repeater.monitor.analysis.core import Monitor
from repeater.monitor.analysis.events import AppliedChange, Event
from repeater.monitor.analysis.measures import BLOCK_SAMPLES, RunningStd
from repeater.monitor.analysis.plain_wire import PlainWire
from repeater.monitor.analysis.stream import Stream
from repeater.monitor.settings import KEEP
from repeater.monitor.storage import chunks
from repeater.monitor.storage.database import (
    end_log,
    is_logging,
    open_to_write,
    printable_path,
    start_log,
    unless_locked,
    write_failure,
)
from repeater.monitor.storage.retention import Retention, drop_old_events
from repeater.version import __version__

log = logging.getLogger(__name__)

_MOST_UNWRITTEN = 1 << 21  # samples, or rows of equal size, that force a commit: a bound on memory
_ROW_WEIGHT = 64  # samples that take as much memory as one waiting row
_LONGEST_KEPT = 80  # characters of a text in the table `statuses`; names and states are shorter


@dataclass(frozen=True)
class RunInfo:
    """What it takes to repeat a run."""

    scenario: str | None = None  # TOML
    seed: int | None = None
    systems: Mapping[str, str] = field(default_factory=dict)  # name or path -> the file's text
    title: str | None = None


@dataclass(eq=False)
class _StreamRow:
    """A stream, with its row's id once it has one."""

    stream: Stream
    id: int | None = None
    received: RunningStd = field(default_factory=RunningStd)
    wire: PlainWire = field(default_factory=PlainWire)


class _PendingSamples:
    """One node's samples on their way to the file."""

    def __init__(self, retention: Retention, keep: int) -> None:
        self.retention, self._keep = retention, keep
        self.bins: list[tuple[_StreamRow, Integers, bins.Columns]] = []
        self.chunks: deque[tuple[_StreamRow, bins.PairedTrace]] = deque()
        self.samples = 0  # in chunks
        self._current: _StreamRow | None = None
        self._small: list[bins.PairedTrace] = []

    @property
    def weight(self) -> int:
        return self.samples + len(self.bins) * _ROW_WEIGHT

    def add(self, stream: Stream, trace: Trace, true: Floats | None) -> None:
        if self._current is None or self._current.stream is not stream:
            self.bin_pending()
            self._current = _StreamRow(stream)
        elif self._small and not (
            bins.follows(self._small[-1][0], trace)
            and stream.end - self._small[0][0].seq <= BLOCK_SAMPLES
        ):
            self.bin_pending()
        self._small.append((trace, true))

    def bin_pending(self) -> None:
        if not self._small or self._current is None:
            return
        whole, self._small = bins.joined(self._small), []
        for start in range(0, len(whole[0].state), BLOCK_SAMPLES):
            trace, true = bins.part(whole, start, start + BLOCK_SAMPLES)
            self._current.received.add(trace.received)
            count = len(trace.state)
            starts = bins.bin_starts(trace.seq, count, self.retention.next_bin_width(count))
            wire = self._current.wire.errors(trace.received, true, self._current.stream.turn)
            columns = bins.cut(trace, true, starts, wire)
            self.bins.append((self._current, trace.seq + starts, columns))
            self.chunks.append((self._current, (trace, true)))
            self.samples += count
        while self.chunks and self.samples - len(self.chunks[0][1][0].state) >= self._keep:
            self.samples -= len(self.chunks.popleft()[1][0].state)


class RecordWriter:
    """A sink of the monitor. It adds to a record that exists."""

    def __init__(self, path: Path | str, *, keep: int = KEEP, about: RunInfo | None = None) -> None:
        self.path = Path(path)
        self._keep = keep
        self._db = open_to_write(self.path)
        self._nodes: dict[str, _PendingSamples] = {}
        self._statuses: list[tuple[str, float, Status]] = []
        self._events: list[tuple[float, Event]] = []
        self._changes: list[tuple[float, AppliedChange]] = []
        self._failed = False
        self._about, self._started = about or RunInfo(), time.time()
        self._session: int | None = None
        if is_logging(self._db):
            self.commit()
        else:
            log.warning(
                "another program is reading %s; new rows wait in memory until it is done",
                printable_path(self.path),
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def counts(self) -> dict[str, dict[str, int]]:
        """How many samples the file has summaries of, by node and by run."""
        counts: dict[str, dict[str, int]] = {}
        with self._failing():
            for node, run, samples in self._db.execute(
                "SELECT node, run, total(samples) FROM bins JOIN streams ON id = stream "
                "GROUP BY node, run"
            ):
                counts.setdefault(node, {})[run] = int(samples)
        return counts

    def samples(self, stream: Stream, trace: Trace, true: Floats | None) -> None:
        self._node(stream.node).add(stream, trace, true)
        self._commit_if_crowded()

    def status(self, node: str, status: Status) -> None:
        if self._node(node).retention.wants_status():
            self._statuses.append((node, time.time(), status))
            self._commit_if_crowded()

    def event(self, event: Event) -> None:
        self._events.append((time.time(), event))

    def change(self, change: AppliedChange) -> None:
        self._changes.append((time.time(), change))

    def commit(self, monitor: Monitor | None = None) -> None:
        """Write all that has gathered and, given the monitor, its present figures."""
        if self._failed:
            return
        with self._transaction():
            if self._session is None:
                self._write_session()
            for node in self._nodes.values():
                self._write_samples(node)
            self._write_notes()
            if monitor:
                self._write_figures(monitor)
            self._db.execute(
                "UPDATE sessions SET updated = ? WHERE id = ?", (time.time(), self._session)
            )

    def commit_unless_locked(self, monitor: Monitor) -> None:
        """As `commit`, but while another program holds the file's lock the rows go on gathering."""
        with self._failing(), unless_locked(self._db):
            self._begin()
        if self._db.in_transaction:
            self.commit(monitor)

    def close(self) -> None:
        try:
            self.commit()
            end_log(self._db)
        finally:
            self._db.close()

    def _commit_if_crowded(self) -> None:
        rows = len(self._statuses) + len(self._events)
        if rows * _ROW_WEIGHT + sum(n.weight for n in self._nodes.values()) > _MOST_UNWRITTEN:
            self.commit()

    def _write_session(self) -> None:
        about, started = self._about, self._started
        seed = None if about.seed is None else str(about.seed)
        row = (None, started, started, __version__, about.title, seed, about.scenario)
        self._session = self._insert("sessions", row)
        self._db.executemany("REPLACE INTO systems VALUES (?, ?)", about.systems.items())

    def _write_samples(self, node: _PendingSamples) -> None:
        node.bin_pending()
        for written in dict.fromkeys(written for written, _, _ in node.bins):
            stream = written.stream
            row = (written.id, stream.node, stream.run, stream.first, stream.t0, stream.dt)
            spreads = stream.true_spread.std, written.received.std
            written.id = self._insert("streams", (*row, *spreads), "REPLACE")
        for written, seq, columns in node.bins:
            lists = [seq.tolist(), *(column.tolist() for column in columns.values())]
            node.retention.add_bins([(written.id, *row) for row in zip(*lists, strict=True)])
        node.retention.make_room(node.samples)
        for written, (trace, true) in node.chunks:
            head = (None, written.id, written.stream.node, trace.seq, len(trace.state))
            self._insert("chunks", (*head, *chunks.encode(trace, true)))
        node.bins, node.chunks, node.samples = [], deque(), 0

    def _write_notes(self) -> None:
        for node, wall, status in self._statuses:
            self._nodes[node].retention.make_room_for_status()
            run, t = status_fields.text(status, "run"), status_fields.number(status, "t")
            self._insert("statuses", (None, node, run, t, wall, _json(_changing(status))))
        for wall, change in self._changes:
            row = (*change[:5], wall, json.dumps(change.values))
            # A restarted monitor hears of the latest change a second time.
            if self._insert("changes", row, "INSERT OR IGNORE") is not None:
                self._events.append((wall, change.event()))
        for wall, event in self._events:
            self._insert("events", (None, *event[:3], wall, *event[3:]))
        drop_old_events(self._db)
        self._statuses, self._events, self._changes = [], [], []

    def _write_figures(self, monitor: Monitor) -> None:
        for place, name in enumerate(monitor.names):
            texts = _json(monitor.figures(name)), _json(monitor.statuses.get(name, {}))
            self._insert("nodes", (name, place, monitor.kind(name), *texts), "REPLACE")

    def _node(self, name: str) -> _PendingSamples:
        if name not in self._nodes:
            with self._failing():
                self._nodes[name] = _PendingSamples(
                    Retention(self._db, name, self._keep), self._keep
                )
        return self._nodes[name]

    def _insert(self, table: str, row: tuple[Any, ...], verb: str = "INSERT") -> int | None:
        cursor = self._db.execute(f"{verb} INTO {table} VALUES ({', '.join('?' * len(row))})", row)
        return cursor.lastrowid if cursor.rowcount else None

    def _begin(self) -> None:
        if self._session is None:
            start_log(self._db)
        self._db.execute("BEGIN IMMEDIATE")

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._failing():
            if not self._db.in_transaction:
                self._begin()
            yield
            self._db.execute("COMMIT")

    @contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            # What is counted in memory no longer matches the file, so nothing more is written.
            self._failed = True
            with suppress(sqlite3.Error):
                self._db.rollback()
            if isinstance(error, sqlite3.Error):
                raise write_failure(self.path, error) from None
            raise


def _changing(status: Status) -> Status:
    """A status without its long texts, which seldom change and are in the table `nodes`."""
    return {k: v for k, v in status.items() if not isinstance(v, str) or len(v) <= _LONGEST_KEPT}


def _json(values: Mapping[str, Any]) -> str:
    return json.dumps(status_fields.strict(values), separators=(",", ":"))
