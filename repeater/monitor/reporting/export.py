"""A record's tables as CSV, JSON Lines or NPZ. Text formats go out a bounded piece at a time."""

import csv
import json
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from io import StringIO
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chaoslink.errors import InputError, printable
from chaoslink.stream.protocol.frames import SOURCE_NAMES
from chaoslink.stream.protocol.telemetry import LockState
from repeater.monitor.analysis import status_fields
from repeater.monitor.storage.reader import (
    ALL_SAMPLE_COLUMNS,
    SAMPLE_COLUMNS,
    ColumnTable,
    RunRecord,
)

_STATES = np.array([state.name.lower() for state in LockState])
_SOURCES = np.array(SOURCE_NAMES)
_SUMMARY = ("seq", "t", "samples", "lost", "error", "error_max", "residual", "gamma", "gain")
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


class Export(NamedTuple):
    columns: Sequence[str]
    pieces: Callable[[RunRecord, Sequence[str]], Iterator[ColumnTable]]


def _samples(record: RunRecord, nodes: Sequence[str]) -> Iterator[ColumnTable]:
    for node in nodes:
        for stream, table in record.chunks(node):
            words = {"state": _STATES[table["state"]], "source": _SOURCES[table["source"]]}
            yield _named(table | words, node, stream.run)


def _summary(record: RunRecord, nodes: Sequence[str]) -> Iterator[ColumnTable]:
    for stream in (s for node in nodes for s in record.streams.values() if s.node == node):
        table = record.summaries(stream)
        table |= {name: table[name] / table["samples"] for name in ("locked", "holdover")}
        table |= {name: table[name].astype(np.int64) for name in ("samples", "lost")}
        yield _named(table, stream.node, stream.run)


def _events(record: RunRecord, _: Sequence[str]) -> Iterator[ColumnTable]:
    return _from_rows("events", record.events())


def _changes(record: RunRecord, _: Sequence[str]) -> Iterator[ColumnTable]:
    rows = [
        (change.node, change.run, change.seq, change.t, name, str(value))
        for change in record.changes()
        for name, value in change.values.items()
    ]
    return _from_rows("changes", rows)


TABLES = {
    "samples": Export(("node", "run", *SAMPLE_COLUMNS), _samples),
    "summary": Export(("node", "run", *_SUMMARY, "locked", "holdover"), _summary),
    "events": Export(("node", "run", "t", "kind", "text"), _events),
    "changes": Export(("node", "run", "seq", "t", "setting", "value"), _changes),
}
_ON_REQUEST = {
    "samples": ALL_SAMPLE_COLUMNS[len(SAMPLE_COLUMNS) :],
    "summary": ("sigma", "error_bar", "offset", "wire_error"),
}


def choose_columns(table: str, wanted: str | None) -> Sequence[str]:
    """The columns that are named, with commas between them, or else the table's usual ones."""
    if wanted is None:
        return TABLES[table].columns
    known = (*TABLES[table].columns, *_ON_REQUEST.get(table, ()))
    names = [name.strip() for name in wanted.split(",")]
    for name in names:
        if name not in known:
            raise InputError(
                f"columns names {printable(name) or 'nothing'}, which the table {table} lacks; "
                f"choose from {', '.join(known)}"
            )
        if names.count(name) > 1:
            raise InputError(f"columns names {name} twice; name each once")
    return names


def _named(table: ColumnTable, node: str, run: str) -> ColumnTable:
    count = len(table["seq"])
    return table | {"node": np.broadcast_to(node, count), "run": np.broadcast_to(run, count)}


def _from_rows(name: str, rows: Sequence[Sequence[Any]]) -> Iterator[ColumnTable]:
    if rows:
        columns = zip(TABLES[name].columns, zip(*rows, strict=True), strict=True)
        yield {key: np.array(cells, np.float64 if key == "t" else None) for key, cells in columns}


def pieces(record: RunRecord, table: str, node: str | None) -> Iterator[ColumnTable]:
    """A table's rows, of one node or of all."""
    if table in ("samples", "summary"):
        return TABLES[table].pieces(record, [record.choose(node)] if node else record.nodes)
    wanted = record.known(node) if node else None
    return (
        {key: column[piece["node"] == wanted] for key, column in piece.items()} if node else piece
        for piece in TABLES[table].pieces(record, ())
    )


def write_csv(file: IO[bytes], columns: Sequence[str], tables: Iterable[ColumnTable]) -> None:
    """What is unknown is an empty cell. Numbers read back bit for bit."""
    file.write(_csv_rows([columns]))
    for table in tables:
        file.write(_csv_rows(zip(*(_cells(table[name]) for name in columns), strict=True)))


def _csv_rows(rows: Iterable[Sequence[Any]]) -> bytes:
    text = StringIO(newline="")
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _cells(column: NDArray[Any]) -> list[Any]:
    values: list[Any] = column.tolist()
    if column.dtype.kind == "U":
        safe = {text: as_text(text) for text in set(values)}
        return [safe[text] for text in values]
    return [v if v == v else None for v in values] if np.isnan(column).any() else values


def as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, unless an apostrophe leads."""
    return f"'{cell}" if cell.lstrip(" ").startswith(_FORMULA_MARKS) else cell


def write_jsonl(file: IO[bytes], columns: Sequence[str], tables: Iterable[ColumnTable]) -> None:
    encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode
    for table in tables:
        rows = zip(*(_strict(table[name]) for name in columns), strict=True)
        file.write(
            "".join(f"{encode(dict(zip(columns, r, strict=True)))}\n" for r in rows).encode()
        )


def _strict(column: NDArray[Any]) -> list[Any]:
    values: list[Any] = column.tolist()
    if column.dtype.kind == "f" and not np.isfinite(column).all():
        return list(map(status_fields.finite, values))
    return values


def write_npz(file: IO[bytes], columns: Sequence[str], tables: Iterable[ColumnTable]) -> None:
    """One array for each column. Each gathers in a temporary file, so memory stays bounded."""
    with ExitStack() as stack:
        spools = {name: stack.enter_context(tempfile.TemporaryFile()) for name in columns}
        kinds: dict[str, list[np.dtype[Any]]] = {name: [] for name in columns}
        rows = 0
        for table in tables:
            rows += len(table["node"])
            for name, spool in spools.items():
                np.save(spool, table[name])
                kinds[name].append(table[name].dtype)
        archive = stack.enter_context(zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, True, 1))
        for name, spool in spools.items():
            kind = np.result_type(*set(kinds[name]) or [np.float64])
            spool.seek(0)
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = {"descr": kind.str, "fortran_order": False, "shape": (rows,)}
                np.lib.format.write_array_header_1_0(member, header)
                for _ in kinds[name]:
                    member.write(np.load(spool).astype(kind).tobytes())


WRITERS = {"csv": write_csv, "jsonl": write_jsonl, "npz": write_npz}
