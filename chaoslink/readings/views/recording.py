"""One channel of one series in a file, as evenly spaced samples."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from math import inf, nan
from os import PathLike
from typing import Any

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError, printable
from chaoslink.readings.clocks.clock import MOST_SAMPLES_A_ROW, SeriesClock
from chaoslink.readings.clocks.rules import Fate
from chaoslink.readings.formats.table import Table
from chaoslink.readings.reader import Reader, Request, Rows
from chaoslink.readings.series.axes import Axis
from chaoslink.readings.series.roles import Roles
from chaoslink.readings.settings import ReadingSettings
from chaoslink.readings.sources.files import open_table
from chaoslink.readings.views import grid
from chaoslink.readings.views.notices import DISORDERED, counts_more, no_such_series, other_series
from chaoslink.units import parse_interval

log = logging.getLogger("sender.recording.loader")  # the released name, by which programs filter it

_NOTABLE_DT_CHANGE = 0.01  # relative; a smaller one is the user's rounding
_COARSE = 0.2  # steps of scatter in the times, from which the user is told
_LEFT_OUT = {
    Fate.COPY: "rows that came twice count once",
    Fate.BAD_MARK: "rows with a bad time or counter were skipped",
    Fate.CORRECTION: "rows whose time or counter had come before were skipped",
    Fate.BETWEEN: "rows with a time but no value were left out",
}

Name = str | int | None


@dataclass(frozen=True, eq=False)
class Recording:
    samples: Floats  # evenly spaced, with NaN where one is lost
    dt: float | None  # seconds; None where the file has no time
    notices: tuple[str, ...] = ()  # what was assumed, skipped or resampled


def read_recording(
    path: str | PathLike[str],
    column: Name = None,
    dt: float | str | None = None,
    decimal: str | None = None,
    *,
    field: Name = None,
    timestamp: Name | Sequence[Name] = None,
    counter: Name = None,
    by: Name | Sequence[Name] = None,
    series: Name = None,
    missing: float | str | Sequence[float] | None = None,
    lists: str | None = None,
) -> Recording:
    """Read one channel of one series in a text, WAV, NPY or MAT file. Notices are also logged.

    A column is given by its name, or by a number from 1 counted over all of the file's columns.

    Parameters
    ----------
    column, field : the channel, under either keyword. Default: the first.
    dt : replaces the file's own interval. Seconds, or text such as "10ms".
    decimal : "point" or "comma", for a file that reads either way.
    timestamp, counter : the columns of the clock, or "none". Default: those that are found.
    by : the columns that name each row's device or sensor, or "none". Default: those found.
    series : which device or sensor to take. Default: the first.
    missing : numbers that stand for no value, or "none".
    lists : "samples" or "channels", for JSON lists that read either way.
    """
    signal = Signal(
        path, column, dt, decimal, field=field, timestamp=timestamp, counter=counter, by=by,
        series=series, missing=missing, lists=lists,
    )  # fmt: skip
    with closing(signal):
        return Recording(np.concatenate(list(signal.chunks())), signal.dt, tuple(signal.notices))


class Signal:
    """The same, checked from end to end and then given in chunks. Close it after use."""

    def __init__(
        self, path: str | PathLike[str], column: Name, dt: float | str | None, decimal: str | None,
        **keywords: Any,
    ) -> None:  # fmt: skip
        given = {"column": column, "decimal": decimal, **keywords}
        settings = ReadingSettings.parse({k: v for k, v in given.items() if v is not None})
        self.dt = checked_dt(dt)
        self.notices: list[str] = []
        self._rows = grid.OrderedRows()
        with ExitStack() as on_failure, open_table(path, settings) as (table, settings):
            on_failure.callback(self.close)
            self._read(table, settings)
            on_failure.pop_all()
        for notice in self.notices:
            log.warning("%s: %s", printable(path, 300), notice)

    def chunks(self) -> Iterator[Floats]:
        return grid.samples(self._rows, self.length, *self._grid)

    def close(self) -> None:
        self._rows.close()

    def _notify(self, notice: str) -> None:
        if notice and notice not in self.notices:
            self.notices.append(notice)

    def _read(self, table: Table, settings: ReadingSettings) -> None:
        roles = Roles(table, settings)
        self.notices += roles.notices
        request = Request([roles.channel], dt=self.dt)
        reader = Reader(roles, table.header, request, self._notify)
        self._fates: Counter[int] = Counter()
        self._values, self._last_empty = 0, np.empty((0, 3))
        for cells in table.chunks(reader.columns):
            self._keep(reader.add(cells))
        self._keep(reader.finish())
        self._rows.add(self._last_empty[self._last_empty[:, grid.PLACE] > self._rows.last])
        if not self._values:
            raise no_such_series(reader)
        if len(self._rows) == 1:
            raise InputError("it has only one row of numbers; check that the export was complete")
        self.notices += table.notices
        self._notify(other_series(reader))
        for fate, what in _LEFT_OUT.items():
            self._notify(f"{what} ({self._fates[fate]:,})" if self._fates[fate] else "")
        clock = reader.clock
        if clock and clock.is_disordered:
            raise InputError(DISORDERED)
        if clock and clock.runs_backwards:
            self._rows = self._rows.reversed()
        self.length = int(self._rows.last - self._rows.first) + 1
        self._grid = grid.PLACE, self._rows.first, 1.0
        if clock and roles.axis:
            self._space(reader, clock, roles.axis, table.header.interval)
        else:
            self._choose_dt(table.header.interval)
        if self._grid[0] == grid.PLACE:
            empty = len(self._rows) - self._values
            self._notify(f"rows with no value count as lost samples ({empty:,})" if empty else "")
            gaps = self.length - len(self._rows)
            self._notify(f"missing rows count as lost samples ({gaps:,})" if gaps else "")

    def _keep(self, parts: Sequence[Rows]) -> None:
        for rows in parts:
            table = np.column_stack((rows.places, rows.marks, rows.channels))
            placed = table[rows.fates == Fate.PLACED]
            self._rows.add(placed)
            self._values += int(np.count_nonzero(~np.isnan(placed[:, grid.VALUE])))
            if len(empty := table[rows.fates == Fate.EMPTY]):
                self._last_empty = empty[-1:]
            self._fates.update(rows.fates[rows.fates != Fate.PLACED].tolist())

    def _space(self, reader: Reader, clock: SeriesClock, axis: Axis, stated: float | None) -> None:
        """Find the interval, and whether the rows have to be resampled."""
        given, pace, unit = self.dt, clock.pace, clock.finder.seconds or axis.seconds
        if axis.counts and (step := reader.interval()):
            is_as_stated = stated and abs(step / stated - 1) < _NOTABLE_DT_CHANGE
            found = stated if is_as_stated else grid.shortest_decimal(step, 2e-3 * step)
            self._choose_dt(found, reader.roles.check)
            return
        if axis.counts:
            if pace.is_rounded:
                self._notify(counts_more(axis))
            self._choose_dt(unit if pace.is_rounded or not unit else pace.step * unit, axis)
            return
        spacing, unit = grid.Spacing(self._rows, pace), unit or 1.0
        if not spacing.end > spacing.origin:
            raise InputError("its time does not advance; give --timestamp none and --dt")
        found = spacing.interval(unit)
        if spacing.needs_resampling:
            found = given if given and not axis.doubt else found
            self.length = grid.resampled_length(spacing, found / unit)
            self._grid = grid.MARK, spacing.origin, found / unit
            if self.length > MOST_SAMPLES_A_ROW * len(self._rows) + self._rows.last:
                raise InputError(f"its rows span {self.length:.3g} steps; give a longer --dt")
        elif stated and not spacing.is_even and abs(found / stated - 1) < 1e-3:
            found = stated
        self._choose_dt(found, axis)
        if spacing.needs_resampling:
            self._notify(
                f"the times are uneven, so {len(self._rows):,} rows were resampled to "
                f"{self.length:,} samples {self.dt:g} s apart; --timestamp none keeps the rows"
            )
        elif spacing.scatter > _COARSE * pace.step:
            cause = "come in bursts" if pace.bursts else "are coarse"
            self._notify(f"the times {cause}, so the rows are taken as evenly spaced")

    def _choose_dt(self, found: float | None, axis: Axis | None = None) -> None:
        doubt, is_unit_sure = (axis.doubt, axis.is_unit_sure) if axis else ("", True)
        if self.dt is None:
            self.dt = found if found and 0 < found < inf else None
            self.notices[:0] = [doubt] if doubt else []
        elif found and is_unit_sure and abs(self.dt / found - 1) > _NOTABLE_DT_CHANGE:
            self._notify(f"dt {self.dt:g} replaces the file's interval of {found:g} s")


def checked_dt(dt: float | str | None) -> float | None:
    try:
        seconds = None if dt is None else float(parse_interval(dt))
    except ValueError:
        seconds = nan
    if seconds is not None and not 0 < seconds < inf:
        raise InputError(f"dt is {printable(dt)}; it must be a positive number of seconds, or 10ms")
    return seconds


def require_dt(dt: float | None, path: object) -> float:
    if dt is None:
        raise InputError(
            f"{printable(path, 300)} has no time column and states no interval; "
            "give the time between samples with --dt"
        )
    return dt
