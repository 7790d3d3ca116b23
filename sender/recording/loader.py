"""From a file to a signal: find the format, the columns and the spacing. Memory stays bounded."""

import gzip
import logging
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from math import inf
from os import PathLike
from pathlib import Path
from shutil import copyfileobj
from tempfile import TemporaryFile
from typing import IO, cast

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError, printable
from sender.parsing.cells import OVERRANGE
from sender.parsing.dialect import DECIMALS
from sender.recording.binary import NpyTable, WavTable
from sender.recording.events import own_rows
from sender.recording.matfile import is_mat
from sender.recording.matlab import MatTable
from sender.recording.roles import Axis, choices, choose
from sender.recording.spacing import Grid, find_grid, on_grid
from sender.recording.spool import Spool
from sender.recording.table import Column, Table
from sender.recording.text import TextTable
from sender.recording.wrapping import modulus, unwrapped

log = logging.getLogger(__name__)

_MAGIC_BYTES = 128  # by which a format is known; a MAT file has its mark at their end
_ENOUGH_ROWS = 10  # to show the usual step
_NOTABLE_DT_CHANGE = 0.01  # relative; a smaller one is the user's rounding
_STRAY_STEP = 200  # times the usual step: a time that lost its first digits, not a gap
_SENTINEL_MARGIN = 8  # times the largest other value, which no real reading jumps to
_LOGGER_SENTINELS = (
    -999, -999.9, -999.99, -7999, -9999, -9999.9, -9999.99, 9999, 9999.9, -99999, 99999,
)  # fmt: skip


class Signal:
    """One channel of a file, parsed and checked from end to end. Close it after use."""

    def __init__(
        self, path: str | PathLike[str], column: str | int | None, dt: float | None,
        decimal: str | None,
    ) -> None:  # fmt: skip
        if dt is not None and not 0 < dt < inf:
            raise InputError(f"dt is {dt}; it must be a positive number of seconds")
        if decimal is not None and decimal not in DECIMALS:
            raise InputError(f"decimal is {printable(decimal)}; it must be point or comma")
        self.notices: list[str] = []
        self.dt = dt
        name = printable(path, 300)
        with ExitStack() as on_failure, ExitStack() as files, np.errstate(all="ignore"):
            try:
                table, column = _open(Path(path), column, decimal, files)
                axis, channel = choose(table, column)
                self._spool = Spool(2 if axis else 1)
                on_failure.callback(self.close)
                self.notices += choices(table, column, axis, channel)
                self._fill(table, axis, channel)
                self._grid = self._find_spacing(axis, table.header.interval)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
            except (OSError, EOFError, zlib.error) as error:
                cause = getattr(error, "strerror", None) or printable(error)
                raise InputError(f"{name} cannot be read: {cause}; check the file") from None
            on_failure.pop_all()
        self.length = self._grid.length
        for notice in self.notices:
            log.warning("%s: %s", name, notice)

    def chunks(self) -> Iterator[Floats]:
        return on_grid(self._spool, self._grid)

    def close(self) -> None:
        self._spool.close()

    def _fill(self, table: Table, axis: Axis | None, channel: Column) -> None:
        sentinels, empty, untimed = _sentinels_in_use(channel.head), 0, 0
        for rows in table.chunks([axis.column, channel] if axis else [channel]):
            rows = np.where(np.abs(rows) < OVERRANGE, rows, np.nan)
            rows[np.isin(rows[:, -1], sentinels), -1] = np.nan
            if axis:
                untimed += int(np.sum(np.isnan(rows[:, 0]) & ~np.isnan(rows[:, 1])))
                rows = rows[~np.isnan(rows[:, 0])]
                if not self._spool.rows and _first_time_is_stray(rows[:, 0]):
                    rows = rows[1:]
                    self.notices.append("the first row was skipped: its time is far from the rest")
            empty += int(np.isnan(rows[:, -1]).sum())
            self._spool.append(rows)
        if axis and _first_time_is_stray(-self._spool.tail(_ENOUGH_ROWS)[::-1, 0], gaps_too=False):
            empty -= int(np.isnan(self._spool.tail(1)[0, -1]))
            self._spool.drop_last()
            self.notices.append("the last row was skipped: it seems to be cut short")
        if empty == self._spool.rows:
            raise InputError(f"column {printable(channel)} has no values; give another --column")
        if self._spool.rows == 1:
            raise InputError("it has only one row of numbers; check that the export was complete")
        self.notices += table.notices
        if axis and axis.counts:
            self._unwrap()
        if axis and empty:
            is_alone = sum(not column.stamped for column in table.columns) < 3 - axis.column.stamped
            own = own_rows(self._spool, axis.counts, is_alone)
            if others := self._spool.rows - own.rows:
                self.notices.append(f"rows with a time but no value were left out ({others:,})")
            if own is not self._spool:
                self._spool.close()
            self._spool, empty = own, empty - others
        if empty:
            self.notices.append(f"rows with no value count as lost samples ({empty:,})")
        if untimed:
            self.notices.append(f"rows with no time were skipped ({untimed:,})")

    def _unwrap(self) -> None:
        if by := modulus(rows[:, 0] for _, rows in self._spool.chunks(overlap=1)):
            wrapped, self._spool = self._spool, unwrapped(self._spool, by)
            wrapped.close()

    def _find_spacing(self, axis: Axis | None, interval: float | None) -> Grid:
        rows, given = self._spool.rows, self.dt
        as_they_are = Grid(1.0, rows, "rows")
        if axis is None:
            self._choose_dt(interval)
            return as_they_are
        unit = axis.seconds
        stated = interval / unit if interval and unit else None
        wanted = given / unit if given and unit and not axis.doubt else None
        try:
            grid = find_grid(self._spool, stated, wanted, axis.counts)
        except InputError as error:
            if given is None and not axis.counts:
                raise
            cause = str(error).partition(";")[0]
            self.notices.append(
                f"{cause}, so the rows are taken as evenly spaced, with none missing"
            )
            self._choose_dt(interval)
            return as_they_are
        if axis.doubt and given is None:
            self.notices.append(axis.doubt)
        self._choose_dt(float(f"{grid.step * unit:.15g}") if unit else None, bool(axis.doubt))
        if grid.method == "gaps":
            self.notices.append(f"missing rows count as lost samples ({grid.length - rows:,})")
        elif grid.method == "coarse":
            self.notices.append("the times are coarse, so the rows are taken as evenly spaced")
        elif grid.method == "resample":
            self.notices.append(
                f"the times are uneven, so {rows:,} rows were resampled to {grid.length:,} "
                f"samples{f' {self.dt:g} s apart' if self.dt else ''}"
            )
        return grid

    def _choose_dt(self, found: float | None, doubtful: bool = False) -> None:
        if self.dt is None:
            self.dt = found
        elif found and not doubtful and abs(self.dt / found - 1) > _NOTABLE_DT_CHANGE:
            self.notices.append(f"dt {self.dt:g} replaces the file's interval of {found:g} s")


def require_dt(dt: float | None, path: object) -> float:
    if dt is None:
        raise InputError(
            f"{printable(path, 300)} has no time column and states no interval; "
            "give the time between samples with --dt"
        )
    return dt


def _first_time_is_stray(times: Floats, gaps_too: bool = True) -> bool:
    """A log of a serial port often begins or ends in the middle of a line."""
    steps = np.diff(times[:_ENOUGH_ROWS])
    if len(times) < _ENOUGH_ROWS or (steps[1:] <= 0).any():
        return False
    return bool(steps[0] < 0 or (gaps_too and steps[0] > _STRAY_STEP * steps[1:].max()))


def _sentinels_in_use(head: Floats) -> list[float]:
    """Data loggers write -9999 and the like for "no value". Far from all else, it is no reading."""
    others = np.abs(head[~np.isin(head, _LOGGER_SENTINELS) & (np.abs(head) < OVERRANGE)])
    return [
        mark
        for mark in _LOGGER_SENTINELS
        if others.size and abs(mark) > _SENTINEL_MARGIN * others.max()
    ]


def _open(
    path: Path, wanted: str | int | None, decimal: str | None, files: ExitStack
) -> tuple[Table, str | int | None]:
    """Where a file holds several tables, `wanted` picks one. What is left of it picks a column."""
    if path.is_char_device():
        raise InputError("it is a device; pipe it into repeater send --sensor -")
    if path.is_fifo():
        file: IO[bytes] = files.enter_context(TemporaryFile())  # noqa: SIM115
        copyfileobj(files.enter_context(path.open("rb")), file)
        file.seek(0)
    else:
        file = files.enter_context(path.open("rb"))
    magic = file.read(_MAGIC_BYTES)
    file.seek(0)
    if magic.startswith(b"\x93NUMPY") and path.is_file():
        return NpyTable(path), wanted
    if magic.startswith((b"RIFF", b"RF64", b"BW64")) and magic[8:12] == b"WAVE":
        return WavTable(file), wanted
    if is_mat(magic):
        matlab = MatTable(file, files.enter_context(TemporaryFile()), wanted)  # noqa: SIM115
        return matlab, matlab.wanted
    if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("it is a workbook or an archive; save the samples as CSV, WAV or NPY")
    if magic.startswith(b"\x1f\x8b"):
        file = cast(IO[bytes], files.enter_context(gzip.GzipFile(fileobj=file)))
    text = TextTable(file, decimal, wanted)
    return text, text.wanted
