"""The receiver's CSV file: one row for every sample, on disk as soon as it is known."""

import os
from collections.abc import Callable, Sequence
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chaoslink.errors import printable
from chaoslink.stream.protocol.frames import SOURCE_NAMES
from chaoslink.stream.protocol.telemetry import LockState, Trace
from chaoslink.stream.transports.row_writer import RowWriter, open_row_file

STANDARD_OUTPUT = Path("-")
_SOURCES = np.array(SOURCE_NAMES)
_STATES = np.array([state.name.lower() for state in LockState])


class _Column(NamedTuple):
    form: str  # for the % operator
    values: Callable[[Trace], NDArray[np.generic]]


_COLUMNS = {
    "seq": _Column("%d", lambda trace: trace.seq + np.arange(len(trace.state))),
    # 15 digits hide the rounding in seq * dt. The other numbers are exact.
    "t": _Column("%.15g", lambda trace: trace.t + trace.dt * np.arange(len(trace.state))),
    **{
        name: _Column("%r", attrgetter(name))
        for name in ("received", "estimate", "sigma", "gamma", "gain", "offset")
    },
    "source": _Column("%s", lambda trace: _SOURCES[trace.source]),
    "locked": _Column("%d", lambda trace: trace.state == LockState.LOCKED),
    "state": _Column("%s", lambda trace: _STATES[trace.state]),
}
COLUMN_NAMES = tuple(_COLUMNS)
DEFAULT_COLUMNS = ("seq", "t", "received", "estimate", "gamma", "locked")
HEADER = ",".join(DEFAULT_COLUMNS) + "\n"


class CsvWriter:
    def __init__(self, path: Path, columns: Sequence[str] = DEFAULT_COLUMNS) -> None:
        self._columns = [_COLUMNS[name] for name in columns]
        self._row = ",".join(column.form for column in self._columns) + "\n"
        self._descriptor = open_row_file(path)
        self.rows = RowWriter(self._descriptor, printable(path, 300), "choose another --out")
        self.rows.add(f"{','.join(columns)}\n".encode())

    def add(self, trace: Trace, rows: int) -> None:
        """Write the first `rows` samples of the trace."""
        trace = trace.part(0, rows)
        values = zip(*(column.values(trace).tolist() for column in self._columns), strict=True)
        self.rows.add("".join([self._row % row for row in values]).encode())

    def close(self) -> None:
        try:
            self.rows.flush()
        finally:
            os.close(self._descriptor)
