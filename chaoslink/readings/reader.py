"""From a table's rows, as they come, to the rows of each series with their places."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers
from chaoslink.errors import printable
from chaoslink.readings.clocks.clock import SeriesClock
from chaoslink.readings.clocks.pace import RowPace
from chaoslink.readings.clocks.pace_finder import ClockSettings
from chaoslink.readings.clocks.timeline import ClockKind
from chaoslink.readings.formats.table import BLOCK_PLACE, Column, Header
from chaoslink.readings.series.axes import Axis
from chaoslink.readings.series.no_value import NoValue
from chaoslink.readings.series.roles import Roles
from chaoslink.readings.series.splitting import Key, Splitter, is_called

_LARGEST_MARK = 1e30  # a larger one is garbled


class Rows(NamedTuple):
    """Of one series, in the order in which they came."""

    series: Key
    fates: Integers
    places: Integers  # on the series' even grid; they fall if the newest row came first
    marks: Floats  # each row's own time or count, which runs on through wraps and restarts
    checks: Floats  # the same as the second clock wrote it
    starts: Flags  # true for the first row of a message
    channels: Floats  # rows by channels
    extras: Floats  # rows by the other columns that were asked for


@dataclass(frozen=True)
class Request:
    """What a view wants of the reader."""

    channels: Sequence[Column]
    extras: Sequence[Column] = ()
    one_series: bool = True  # the one that the roles name, or else the first with a value
    is_live: bool = False
    dt: float | None = None  # seconds
    missing: Sequence[float] | None = None  # None to look for the usual ones
    pace: RowPace | None = None  # if it is not to be found from the marks
    by_arrival: bool = False  # the marks are the times of arrival


@dataclass
class _SeriesState:
    clock: SeriesClock | None
    no_value: NoValue
    waiting: Floats  # rows by: start of a message, mark, check, the channels, the extras
    next_place: int = 0  # if there is no clock


@dataclass
class Reader:
    roles: Roles
    header: Header
    request: Request
    notify: Callable[[str], None]
    series: dict[Key, _SeriesState] = field(default_factory=dict)  # those that are read

    def __post_init__(self) -> None:
        roles, request = self.roles, self.request
        self.splitter = Splitter(roles.by)
        self.other_rows = 0  # of series that are not read
        groups = [
            roles.by, roles.axis.columns if roles.axis else [], roles.check.columns if roles.check else [],
            [BLOCK_PLACE] if self.header.is_text else [], request.extras, request.channels,
        ]  # fmt: skip
        self.columns = [column for group in groups for column in group]
        """Those that `add` takes."""
        self._ends = np.cumsum([len(group) for group in groups])[:-1].tolist()

    def add(self, cells: Floats, now: float = 0.0) -> list[Rows]:
        """The rows whose places are known now. `now` is when these arrived."""
        names, clock, check, in_block, extras, channels = np.split(cells, self._ends, axis=1)
        axis, second = self.roles.axis, self.roles.check
        marks = axis.marks(clock) if axis else np.full(len(cells), now)
        checks = second.marks(check) if second else np.full(len(cells), np.nan)
        # The entries of a block may have times of their own, and are then messages of their own.
        starts = ~in_block.any(axis=1) | (np.abs(np.diff(marks, prepend=np.nan)) > 0)
        table = np.column_stack((starts, marks, checks, channels, extras))
        table[np.isinf(table)] = np.nan
        table[:, 1:3][np.abs(table[:, 1:3]) > _LARGEST_MARK] = np.nan
        placed = []
        for key, rows in self._wanted(dict(self.splitter.split(names)), channels).items():
            if key not in self.series:
                self.series[key] = _SeriesState(
                    self._clock(), NoValue(self.request.missing, self.request.is_live), table[:0]
                )
            placed.append(self._place(key, table[rows], is_last=False))
        return placed

    def finish(self) -> list[Rows]:
        """The rows that were waiting for later ones. More may be added after it."""
        return [self._place(key, own.waiting[:0], is_last=True) for key, own in self.series.items()]

    def missed(self, rows: int) -> None:
        """The source was away. Unless a clock runs on, so many rows are missing."""
        for series in self.series.values():
            if series.clock:
                series.clock.missed(rows)
            else:
                series.next_place += rows

    def could_be_meant(self, key: Key) -> bool:
        return any(key) and (not self.roles.series or is_called(key, self.roles.series))

    def _wanted(self, parts: dict[Key, Integers], channels: Floats) -> dict[Key, Integers]:
        if not (self.request.one_series and self.roles.by):
            return parts
        chosen = next(iter(self.series), None)
        if chosen is None:
            wanted = self.roles.series
            called = list(filter(self.could_be_meant, parts))
            called.sort(key=lambda key: ",".join(key) != wanted and key != self.roles.first_key)
            valued = (key for key in called if not np.isnan(channels[parts[key]]).all())
            chosen = next(valued, called[0] if called and wanted else None)
        self.other_rows += sum(len(rows) for key, rows in parts.items() if key != chosen)
        return {key: rows for key, rows in parts.items() if key == chosen}

    def _clock(self) -> SeriesClock | None:
        axis, request = self.roles.axis, self.request
        if request.by_arrival:
            kind = ClockKind(counts=False, is_absolute=True)
            return SeriesClock(ClockSettings(kind, True, pace=request.pace), self.notify)
        return SeriesClock(self._clock_settings(axis), self.notify) if axis else None

    def _clock_settings(self, axis: Axis) -> ClockSettings:
        request, column = self.request, axis.column
        origin = column.origin if column.is_local else None
        has_time = not axis.counts or self.roles.check is not None
        return ClockSettings(
            ClockKind(axis.counts, axis.is_absolute, column.stamped, origin),
            request.is_live,
            axis.is_named,
            axis.seconds if axis.is_unit_sure else None,
            request.dt or self.header.interval,
            is_interval_binding=axis.is_named and request.dt is not None,
            needs_interval=request.is_live and has_time and request.dt is None,
            pace=request.pace,
        )

    def _place(self, key: Key, new: Floats, is_last: bool) -> Rows:
        series, width = self.series[key], len(self.request.channels)
        for number in series.no_value.blank(new[:, 3 : 3 + width]):
            self.notify(
                f"{printable(f'{number:g}')} is taken to stand for no value; else give --missing none"
            )
        table = np.concatenate((series.waiting, new))
        if series.clock is None:
            fates, marks = np.zeros(len(table), np.int64), table[:, 1]
            places = series.next_place + np.arange(len(table))
            series.next_place += len(table)
        else:
            messages = _messages(new, width)
            if self.request.by_arrival:  # equal values that arrive together are no copies
                messages[:, 2] = series.next_place + np.arange(len(messages))
                series.next_place += len(messages)
            found = series.clock.add(messages, is_last)
            bounds = np.append(np.flatnonzero(table[:, 0]), len(table))[: len(found.places) + 1]
            sizes = np.diff(bounds)
            in_message = np.arange(bounds[-1]) - np.repeat(bounds[:-1], sizes)
            fates = np.repeat(found.fates, sizes)
            places = np.repeat(found.places, sizes) + in_message
            marks = np.repeat(found.marks, sizes) + in_message * series.clock.pace.step
        done, series.waiting = table[: len(places)], table[len(places) :]
        starts, channels, extras = done[:, 0] > 0, done[:, 3 : 3 + width], done[:, 3 + width :]
        return Rows(key, fates, places, marks, done[:, 2], starts, channels, extras)


def _messages(table: Floats, width: int) -> Floats:
    """Their marks, checks, contents and sizes. A content is a sum of values with unequal weights."""
    if not len(table):
        return np.empty((0, 4))
    table[0, 0] = 1
    starts, channels = np.flatnonzero(table[:, 0]), table[:, 3 : 3 + width]
    sizes = np.diff(starts, append=len(table))
    is_empty = np.isnan(channels)
    in_message = np.arange(len(table)) - np.repeat(starts, sizes)
    sums = (np.where(is_empty, 0, channels) * np.sqrt(1 + np.arange(width))).sum(axis=1)
    contents = np.add.reduceat(sums * np.cbrt(1 + in_message), starts)
    contents[np.logical_and.reduceat(is_empty.all(axis=1), starts)] = np.nan
    return np.column_stack((table[starts, 1], table[starts, 2], contents, sizes))
