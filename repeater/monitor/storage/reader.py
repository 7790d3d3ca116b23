"""Reads a record, finished or not."""

import json
import sqlite3
from collections import ChainMap
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from math import nan
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chaoslink.errors import InputError, printable, suggest
from repeater.monitor.analysis import bins, status_fields
from repeater.monitor.analysis.core import Summary, is_whole, summarize
from repeater.monitor.analysis.events import AppliedChange, Event
from repeater.monitor.storage import chunks
from repeater.monitor.storage.database import (
    ERRORS,
    detached,
    format_version,
    open_to_read,
    printable_path,
    read_failure,
)
from repeater.monitor.storage.verdicts import IS_VERDICT, StoredVerdict
from repeater.monitor.storage.writer import RunInfo

ColumnTable = dict[str, NDArray[Any]]
SAMPLE_COLUMNS = ("seq", "t", "true", "received", "estimate", "gamma", "gain", "state")
ALL_SAMPLE_COLUMNS = (*SAMPLE_COLUMNS, "sigma", "offset", "source")
_ADDED_BY_FORMAT = {
    2: {"with_sigma": "0", "sigma_sum": "0", "offset_sum": "0"}
    | dict.fromkeys(("sigma", "offset", "source"), "NULL"),
    3: {"wire_error_sum": "NULL"},
}
"""Columns, each with what an older record reads as."""


class StoredStream(NamedTuple):
    id: int
    node: str
    run: str
    seq: int
    t: float
    dt: float
    true_std: float
    received_std: float

    def time_of(self, seq: Any) -> Any:
        return self.t + (seq - self.seq) * self.dt


@contextmanager
def read_record(path: Path | str, *, slowly: bool = False) -> Iterator["RunRecord"]:
    """Open a record as it is at this moment. A monitor may still be writing it.

    Say `slowly` if it may stay open for minutes.
    """
    path = Path(path)
    db = open_to_read(path)
    with closing(detached(db, path) if slowly else db) as db:
        try:
            yield RunRecord(path, db)
        except (*ERRORS, json.JSONDecodeError) as error:
            raise read_failure(path, error) from None


class RunRecord:
    def __init__(self, path: Path, db: sqlite3.Connection) -> None:
        self.path = path
        self._db = db
        self.format = format_version(db)

    @cached_property
    def streams(self) -> dict[int, StoredStream]:
        rows = self._db.execute("SELECT * FROM streams ORDER BY id")
        return {row[0]: StoredStream._make(nan if v is None else v for v in row) for row in rows}

    @cached_property
    def statuses(self) -> dict[str, dict[str, Any]]:
        """Every node's last status, in chain order."""
        rows = self._db.execute("SELECT name, status FROM nodes ORDER BY place")
        return {name: json.loads(status) for name, status in rows}

    @cached_property
    def nodes(self) -> list[str]:
        """The relays and receivers that have samples here, in chain order."""
        traced = dict.fromkeys(stream.node for stream in self.streams.values())
        return list(dict.fromkeys([*(name for name in self.statuses if name in traced), *traced]))

    @property
    def period(self) -> tuple[float, float]:
        """Unix times of the first and last writing."""
        first, last = self._db.execute("SELECT min(started), max(updated) FROM sessions").fetchone()
        return first or 0.0, last or 0.0

    def about(self) -> RunInfo:
        row = self._db.execute(
            "SELECT scenario, seed, title FROM sessions ORDER BY scenario IS NULL, id LIMIT 1"
        ).fetchone()
        scenario, seed, title = row or (None, None, None)
        systems = dict(self._db.execute("SELECT name, text FROM systems"))
        return RunInfo(scenario, None if seed is None else int(seed), systems, title)

    def summary(self) -> Summary:
        rows = self._db.execute("SELECT figures FROM nodes ORDER BY place")
        figures = [json.loads(text) for (text,) in rows]
        if not all(map(is_whole, figures)):
            raise sqlite3.DatabaseError("a node's figures are damaged")
        return summarize(figures)

    def events(self) -> list[Event]:
        query = f"SELECT node, run, t, kind, text FROM events WHERE NOT {IS_VERDICT} ORDER BY id"
        return [Event(*row) for row in self._db.execute(query)]

    def verdicts(self) -> list[StoredVerdict]:
        """Those that `run` or `simulate` stored as it ended."""
        query = f"SELECT node, kind, text FROM events WHERE {IS_VERDICT} ORDER BY id"
        return [StoredVerdict(*row) for row in self._db.execute(query)]

    def changes(self) -> list[AppliedChange]:
        rows = self._db.execute(
            "SELECT id, node, run, seq, t, settings FROM changes ORDER BY rowid"
        )
        return [AppliedChange._make((*row[:5], json.loads(row[5]))) for row in rows]

    def history(self, node: str) -> list[dict[str, Any]]:
        """A node's statuses over the whole run, thinned if it was long."""
        rows = self._db.execute("SELECT status FROM statuses WHERE node = ? ORDER BY id", (node,))
        return [json.loads(status) for (status,) in rows]

    def stable(self, node: str) -> list[tuple[float, float]]:
        return status_fields.stable_ranges(self.statuses.get(node, {}))

    def known(self, node: str) -> str:
        """Check the name of a node of any kind."""
        if node not in self.statuses:
            remedy = suggest(node, self.statuses)
            raise InputError(f"{printable_path(self.path)} has no node {printable(node)}; {remedy}")
        return node

    def choose(self, node: str | None) -> str:
        """Check a node's name. None stands for the last in the chain."""
        if not self.nodes:
            raise InputError(
                f"{printable_path(self.path)} holds no samples; "
                "let the monitor hear a relay or receiver, "
                "and copy a live record only with repeater export RUN --out COPY.db"
            )
        if node is not None and node not in self.nodes:
            remedy = suggest(node, self.nodes)
            raise InputError(
                f"{printable_path(self.path)} has no samples of {printable(node)}; {remedy}"
            )
        return self.nodes[-1] if node is None else node

    def summaries(self, stream: StoredStream, width: int = 1) -> ColumnTable:
        """A stream's bins with `seq` and `t`, merged to about `width` samples if narrower."""
        rows = self._db.execute(
            f"SELECT seq, {self._select(bins.MERGES)} FROM bins WHERE stream = ? ORDER BY seq",
            (stream.id,),
        ).fetchall()
        seq = np.array([row[0] for row in rows], np.int64)
        values = np.array([row[1:] for row in rows], np.float64).reshape(-1, len(bins.MERGES))
        starts = np.flatnonzero(np.diff(seq // width, prepend=-1))
        merged = bins.merge(dict(zip(bins.MERGES, values.T, strict=True)), starts)
        return {
            "seq": seq[starts],
            "t": stream.time_of(seq[starts]),
            **bins.curves(merged, stream.true_std, stream.received_std),
        }

    def end(self, stream: StoredStream) -> int:
        """The number after that of the stream's last sample."""
        query = "SELECT seq + samples FROM bins WHERE stream = ? ORDER BY seq DESC LIMIT 1"
        return int((self._db.execute(query, (stream.id,)).fetchone() or (stream.seq,))[0])

    def count(self, node: str, *, kept: bool) -> int:
        """How many of a node's samples are kept in full, or else how many there ever were."""
        table = "chunks" if kept else "bins JOIN streams ON id = stream"
        query = f"SELECT total(samples) FROM {table} WHERE node = ?"
        return int(self._db.execute(query, (node,)).fetchone()[0])

    def chunks(
        self, node: str, *, backwards: bool = False
    ) -> Iterator[tuple[StoredStream, ColumnTable]]:
        """The samples kept in full, a bounded piece at a time."""
        rows = self._db.execute(
            f"SELECT stream, seq, samples, {self._select(chunks.BLOBS)} "
            f"FROM chunks WHERE node = ? ORDER BY id {'DESC' if backwards else ''}",
            (node,),
        )
        for stream_id, first, count, *blobs in rows:
            if (stream := self.streams.get(stream_id)) is None:
                raise sqlite3.DatabaseError("a row of samples is damaged")
            columns = chunks.decode(count, blobs)
            seq = np.arange(first, first + count)
            yield stream, {"seq": seq, "t": stream.time_of(seq), **columns}

    def samples(self, node: str | None = None) -> ColumnTable:
        """All of a node's kept samples as columns, ready for `pandas.DataFrame`."""
        pieces = [table for _, table in self.chunks(self.choose(node))]
        return {
            name: np.concatenate([piece[name] for piece in pieces] or [np.empty(0)])
            for name in ALL_SAMPLE_COLUMNS
        }

    def _select(self, columns: Iterable[str]) -> str:
        """The columns for a query, with a default for those that the record's format lacks."""
        later = (added for version, added in _ADDED_BY_FORMAT.items() if version > self.format)
        lacking = ChainMap(*later)
        return ", ".join(lacking.get(name, f"[{name}]") for name in columns)
