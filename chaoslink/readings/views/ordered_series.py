"""All rows of a table, series by series, each in order of time and with its place."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers
from chaoslink.errors import InputError, printable
from chaoslink.readings.clocks.pace import RowPace
from chaoslink.readings.clocks.rules import Fate
from chaoslink.readings.clocks.sparse_grid import corrected_counter_pace, corrected_time_pace
from chaoslink.readings.clocks.wraps import HOUR
from chaoslink.readings.formats.table import Column, Header, listed
from chaoslink.readings.formats.text.stamps import DAY
from chaoslink.readings.reader import Reader, Request, Rows
from chaoslink.readings.series.roles import Roles
from chaoslink.readings.series.splitting import Splitter, is_called
from chaoslink.readings.settings import NONE
from chaoslink.readings.views.notices import DISORDERED, counts_more, quote

_OTHER_STEP = 0.25  # relative; a clock that is a little off its stated interval shows the same gaps
_FEW_GAPS = 3
_UNPLACED = {
    Fate.COPY: "rows that came twice are kept, and count once",
    Fate.BAD_MARK: "rows with a bad time or counter are kept, and count for nothing",
    Fate.CORRECTION: "rows whose time or counter had come before are kept, and count for nothing",
}


@dataclass(frozen=True)
class OrderedSeries:
    """Its arrays have an entry for each row. A row with no place of its own, such as a copy,
    follows the row whose place and mark it is given."""

    name: str  # as --series takes it
    rows: Integers  # their numbers in the table
    places: Integers  # on the series' even grid, from 0
    marks: Floats  # times or counts, which run on through wraps and restarts; NaN with no clock
    fates: Integers
    channels: Floats  # rows by channels, with NaN for every mark that means "no value"
    pace: RowPace | None  # of the clock
    interval: float | None  # seconds from one place to the next
    shared: int  # rows that have one reading of the clock, as those of a block of samples do

    @property
    def is_placed(self) -> Flags:
        return np.asarray(self.fates == Fate.PLACED)


@dataclass(frozen=True)
class SeriesSorter:
    roles: Roles
    header: Header
    channels: Sequence[Column]
    values: dict[int, Floats]  # all cells of each column, by its index
    dt: float | None
    notify: Callable[[str], None]

    def series(self, rows: Integers) -> list[OrderedSeries]:
        """Of these rows; only those that the roles ask for."""
        splitter, wanted = Splitter(self.roles.by), self.roles.series
        parts = dict(splitter.split(self._cells(self.roles.by, rows)))
        names = splitter.names()
        if wanted:
            exact = [key for key in parts if ",".join(key) == wanted]
            parts = {key: parts[key] for key in exact or parts if is_called(key, wanted)}
            if not parts:
                choices = listed(map(quote, names.values()))
                raise InputError(f"it has no series {printable(wanted)}; give --series {choices}")
        elif len(parts) > 1 and not self.roles.settings.by:
            self.notify(
                f"the rows are those of {len(parts):,} series, by column "
                f"{listed(self.roles.by, ' and ')}; --by takes another, or none"
            )
        found = [self._ordered(names.get(key, ""), rows[own]) for key, own in parts.items()]
        for fate, what in _UNPLACED.items():
            if count := sum(np.count_nonzero(series.fates == fate) for series in found):
                self.notify(f"{what} ({count:,})")
        return found

    def _cells(self, columns: Sequence[Column], rows: Integers) -> Floats:
        cells = np.empty((len(rows), len(columns)), order="F")
        for own, column in zip(cells.T, columns, strict=True):
            own[:] = self.values[column.index][rows]
        return cells

    def _ordered(self, name: str, rows: Integers) -> OrderedSeries:
        reader, placed, notices = self._placed(rows)
        if (order := self._better_order(reader, placed, rows)) is not None:
            self.notify("the rows are not in order of time, and were sorted")
            reader, placed, notices = self._placed(rows := rows[order])
        if (pace := self._better_pace(reader, placed)) is not None:
            reader, placed, notices = self._placed(rows, pace)
        clock, axis = reader.clock, self.roles.axis
        for notice in (*notices, *self._doubts(reader)):
            self.notify(notice)
        places, marks, order = _in_order(placed, bool(clock and clock.runs_backwards))
        pace, channels = clock.pace if clock else None, placed.channels[order]
        if self.roles.settings.missing == NONE:  # not even an instrument's mark for "out of range"
            channels = self._cells(self.channels, rows[order])
        channels[np.isinf(channels)] = np.nan
        block = round(len(rows) / np.count_nonzero(placed.starts))
        is_timed = axis is not None and axis.is_unit_sure and not axis.counts
        stated = self.dt or self.header.interval
        return OrderedSeries(
            name, rows[order], places, marks, placed.fates[order], channels, pace,
            (reader.interval() or stated) if is_timed else (stated or reader.interval()),
            max(block, pace.batch if pace else 1),
        )  # fmt: skip

    def _placed(
        self, rows: Integers, pace: RowPace | None = None
    ) -> tuple[Reader, Rows, list[str]]:
        notices: list[str] = []
        request = Request(
            self.channels, one_series=False, dt=self.dt, pace=pace, keeps_empty_rows=True,
            skips_summer_hour=not self._often_loses_an_hour(rows),
        )  # fmt: skip
        reader = Reader(self.roles, self.header, request, notices.append)
        parts = reader.add(self._cells(reader.columns, rows)) + reader.finish()
        arrays = zip(*(part[1:] for part in parts), strict=True)
        return reader, Rows(parts[0].series, *map(np.concatenate, arrays)), notices

    def _often_loses_an_hour(self, rows: Integers) -> bool:
        """Then such a gap on a Sunday night is likelier a loss than the start of summer time."""
        if not ((axis := self.roles.axis) and axis.column.is_local):
            return False
        times = axis.marks(self._cells(axis.columns, rows))
        weeks = np.ptp(times[np.isfinite(times)]) / (7 * DAY) if np.isfinite(times).any() else 0
        return bool(np.count_nonzero(np.abs(np.diff(times)) > HOUR) > max(_FEW_GAPS, weeks))

    def _better_pace(self, reader: Reader, placed: Rows) -> RowPace | None:
        clock, axis = reader.clock, self.roles.axis
        steps = np.diff(np.unique(placed.marks[placed.fates == Fate.PLACED]))
        if not (clock and axis) or clock.pace.bursts or len(steps) < 2:
            return None
        if axis.counts:
            return corrected_counter_pace(steps, clock.pace, may_count_more=not axis.is_named)
        return None if axis.is_named and self.dt else corrected_time_pace(steps, clock.pace)

    def _doubts(self, reader: Reader) -> Iterator[str]:
        """Where rows may be missing that the clock does not show."""
        clock, axis, found = reader.clock, self.roles.axis, reader.interval()
        remedy = "--timestamp with --dt sets the step"
        if not (clock and axis):
            return
        if axis.counts:
            yield from [counts_more(axis)] * clock.pace.is_rounded
        elif not clock.pace.is_steady:
            yield f"the times are uneven, so rows count as missing only in long gaps; {remedy}"
        elif found and self.dt and axis.is_unit_sure and abs(found / self.dt - 1) > _OTHER_STEP:
            yield f"the rows are {found:.2g} s apart, and gaps are found by that; {remedy}"

    def _better_order(self, reader: Reader, placed: Rows, rows: Integers) -> Integers | None:
        """By their times, if the clock could not follow the rows as they stand."""
        clock, axis = reader.clock, self.roles.axis
        if not (clock and axis) or axis.counts:
            return None
        times = axis.marks(self._cells(axis.columns, rows))
        good = times[placed.fates == Fate.PLACED]
        bad = times[placed.fates == Fate.BAD_MARK]
        are_late = (np.nanmin(good, initial=np.inf) < bad) & (
            bad < np.nanmax(good, initial=-np.inf)
        )
        are_late &= ~np.isin(bad, good)
        goes_back = (np.diff(times) * (-1 if clock.runs_backwards else 1) < 0).any()
        is_confused = clock.has_restarted or are_late.any()
        if not (clock.is_disordered or (axis.is_absolute and goes_back and is_confused)):
            return None
        if clock.is_disordered and 2 * len(np.unique(times)) <= len(times) + 1:
            raise InputError(DISORDERED)
        return np.argsort(times, kind="stable")


def _in_order(placed: Rows, runs_backwards: bool) -> tuple[Integers, Floats, Integers]:
    """The places and the marks in order of time, and the rows that have them."""
    sign = -1 if runs_backwards else 1
    if not (placed.fates == Fate.PLACED).any():  # the others need a row to follow
        placed.fates[0], placed.marks[0] = Fate.PLACED, 0
    is_placed = placed.fates == Fate.PLACED
    own = np.flatnonzero(is_placed)
    leaders = np.maximum.accumulate(np.where(is_placed, np.arange(len(is_placed)), own[0]))
    is_twin = ~is_placed & ~np.isnan(placed.marks)
    own = own[np.argsort(placed.marks[own], kind="stable")]
    marks = placed.marks[own]
    leaders[is_twin] = own[np.searchsorted((marks[:-1] + marks[1:]) / 2, placed.marks[is_twin])]
    places = sign * placed.places[leaders]
    order = np.lexsort((~is_placed, places))
    return places[order] - places.min(), sign * placed.marks[leaders[order]], order
