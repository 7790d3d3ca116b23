"""From a table's rows, as they come, to the rows of each series with their places."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers
from chaoslink.readings.clocks.clock import SeriesClock
from chaoslink.readings.clocks.pace import RowPace
from chaoslink.readings.clocks.pace_finder import CONTENT, ClockSettings
from chaoslink.readings.clocks.timeline import ClockKind
from chaoslink.readings.formats.table import BLOCK_PLACE, Column, Header
from chaoslink.readings.series.no_value import NoValue
from chaoslink.readings.series.roles import Roles
from chaoslink.readings.series.splitting import Key, Splitter, is_called

# Rows wait for their places in an array with a line for each of these, then the channels, and
# then the extras.
_START, _MARK, _CHECK, _CHANNELS = range(4)
_LARGEST_MARK = 1e30  # a larger one is garbled
_LONGEST_INTERVAL = 1e12  # seconds, and its inverse the shortest


class Rows(NamedTuple):
    """Of one series, in the order in which they came."""

    series: Key
    fates: Integers
    places: Integers  # on the series' even grid; if the newest row came first, from the end
    marks: Floats  # each row's own time or count, which runs on through wraps and restarts
    starts: Flags  # true for the first row of a message
    channels: Floats  # rows by channels
    extras: Floats  # rows by the other columns that were asked for


@dataclass(frozen=True)
class Request:
    """What a view wants of the reader."""

    channels: Sequence[Column]
    extras: Sequence[Column] = ()
    one_series: bool = True  # the one that the roles name, or else the first with a value
    dt: float | None = None  # seconds
    pace: RowPace | None = None  # if it is not to be found from the marks
    by_arrival: bool = False  # the marks are the times of arrival
    keeps_empty_rows: bool = False  # a row with no value gets a place like any other
    skips_summer_hour: bool = True  # a gap at the start of summer time is taken to be none


class Reader:
    def __init__(
        self, roles: Roles, header: Header, request: Request, notify: Callable[[str], None]
    ) -> None:
        self.roles, self.request, self._header, self.notify = roles, request, header, notify
        self.splitter = Splitter(roles.by)
        self.series: dict[Key, SeriesReader] = {}  # those that are read
        groups = [
            roles.by,
            roles.axis.columns if roles.axis else [],
            roles.check.columns if roles.check else [],
            [BLOCK_PLACE] if header.is_text else [],
            request.extras,
            request.channels,
        ]
        self.columns = [column for group in groups for column in group]
        """Those that `add` takes."""
        ends = np.cumsum([len(group) for group in groups]).tolist()
        self._groups = list(map(slice, [0, *ends], ends))

    @property
    def clock(self) -> SeriesClock | None:
        """That of the first series."""
        return next((series.clock for series in self.series.values()), None)

    def interval(self, clock: SeriesClock | None = None) -> float | None:
        """The seconds between a series' rows, as far as its times have shown them. By default
        those of the first series."""
        clock, axis, check = clock or self.clock, self.roles.axis, self.roles.check
        if not (clock and axis):
            return None
        if axis.counts:
            seconds = clock.finder.mean_check_step * ((check and check.seconds) or 0)
        else:
            unit = clock.finder.seconds or axis.seconds or 0
            seconds = clock.pace.step * unit if clock.pace.support else 0
        return seconds if 1 / _LONGEST_INTERVAL < seconds < _LONGEST_INTERVAL else None

    def add(self, cells: Floats, now: float = 0.0) -> list[Rows]:
        """The rows whose places are known now. `now` is when these arrived."""
        names, clock, check, in_block, extras, channels = (cells[:, own] for own in self._groups)
        axis, second = self.roles.axis, self.roles.check
        table = np.empty((_CHANNELS + channels.shape[1] + extras.shape[1], len(cells)))
        table[_MARK] = axis.marks(clock) if axis else now
        table[_CHECK] = second.marks(check) if second else np.nan
        marks = table[_MARK:_CHANNELS]
        marks[np.abs(marks) > _LARGEST_MARK] = np.nan
        # The entries of a block may have times of their own, and are then messages of their own.
        table[_START] = ~in_block.any(axis=1)
        table[_START, 1:][np.abs(np.diff(table[_MARK])) > 0] = 1
        np.concatenate((channels.T, extras.T), out=table[_CHANNELS:])
        placed = []
        for key, rows in self._wanted(dict(self.splitter.split(names)), channels).items():
            if key not in self.series:
                self.series[key] = SeriesReader(key, self)
            placed.append(
                self.series[key].add(table if len(rows) == len(cells) else table[:, rows])
            )
        return placed

    def finish(self) -> list[Rows]:
        """The rows that were waiting for later ones. More may be added after it."""
        return [series.finish() for series in self.series.values()]

    def could_be_meant(self, key: Key) -> bool:
        return any(key) and (not self.roles.series or is_called(key, self.roles.series))

    def new_clock(self) -> SeriesClock | None:
        settings = self.clock_settings()
        return SeriesClock(settings, self.notify) if settings else None

    def clock_settings(self) -> ClockSettings | None:
        roles, axis, request = self.roles, self.roles.axis, self.request
        if request.by_arrival:
            kind = ClockKind(counts=False, is_absolute=True)
            return ClockSettings(kind, is_live=True, pace=request.pace)
        if axis is None:
            return None
        origin = axis.column.origin if axis.column.is_local and request.skips_summer_hour else None
        has_time = not axis.counts or roles.check is not None
        return ClockSettings(
            ClockKind(axis.counts, axis.is_absolute, axis.column.stamped, origin),
            roles.is_live,
            axis.is_named,
            axis.seconds if axis.is_unit_sure else None,
            request.dt or self._header.interval,
            is_interval_binding=axis.is_named and request.dt is not None,
            needs_interval=roles.is_live and has_time and request.dt is None,
            pace=request.pace,
        )

    def _wanted(self, parts: dict[Key, Integers], channels: Floats) -> dict[Key, Integers]:
        if not (self.request.one_series and self.roles.by):
            return parts
        chosen = next(iter(self.series), None)
        if chosen is None:
            wanted, called = self.roles.series, list(filter(self.could_be_meant, parts))
            called.sort(key=lambda key: ",".join(key) != wanted and key != self.roles.first_key)
            valued = (key for key in called if not np.isnan(channels[parts[key]]).all())
            chosen = next(valued, called[0] if called and wanted else None)
        return {key: rows for key, rows in parts.items() if key == chosen}


class SeriesReader:
    def __init__(self, key: Key, reader: Reader) -> None:
        self.clock = reader.new_clock()
        self._key, self._request, self._notify = key, reader.request, reader.notify
        self._no_value = NoValue(reader.roles.settings.missing_values, reader.roles.is_live)
        self._channels = slice(_CHANNELS, _CHANNELS + len(reader.request.channels))
        self._waiting: Floats = np.empty((self._channels.stop + len(reader.request.extras), 0))
        self._count = 0  # of rows, and of those that were missed if there is no clock

    def missed(self, rows: int) -> None:
        """The source was away. Unless a clock runs on, so many rows are missing."""
        self._count += rows
        if self.clock:
            self.clock.missed(rows)

    def finish(self) -> Rows:
        return self.add(self._waiting[:, :0], is_last=True)

    def add(self, new: Floats, is_last: bool = False) -> Rows:
        for number in self._no_value.blank(new[self._channels]):
            self._notify(NoValue.notice(number))
        new[_START, :1] = 1
        table = np.concatenate((self._waiting, new), axis=1) if self._waiting.size else new
        numbers, self._count = self._count + np.arange(new.shape[1]), self._count + new.shape[1]
        if self.clock is None:
            fates, places, marks = np.zeros_like(numbers), numbers, table[_MARK]
        else:
            messages = _messages(new, new[self._channels])
            if self._request.by_arrival:  # equal values that arrive together are no copies
                messages[:, CONTENT] = numbers[: len(messages)]
            if self._request.keeps_empty_rows:
                messages[:, CONTENT] = np.nan_to_num(messages[:, CONTENT])
            fates, places, marks = self.clock.add(messages, is_last)
            if not table[_START].all():
                sizes = np.diff(np.flatnonzero(table[_START]), append=table.shape[1])[: len(fates)]
                fates, within = np.repeat(fates, sizes), _numbers_within(sizes)
                places = np.repeat(places, sizes) + within
                marks = np.repeat(marks, sizes) + within * self.clock.pace.step
        done, self._waiting = table[:, : len(places)], table[:, len(places) :]
        channels, extras = done[self._channels].T, done[self._channels.stop :].T
        return Rows(self._key, fates, places, marks, done[_START] > 0, channels, extras)


def _messages(table: Floats, channels: Floats) -> Floats:
    """By mark, check, content and size. A content is the sum of the values, unequally weighted."""
    is_empty = np.isnan(channels)
    contents = np.zeros(table.shape[1])
    for count, values in enumerate(np.where(is_empty, 0, channels), 1):
        contents += values * count**0.5
    has_none, starts = is_empty.all(axis=0), np.flatnonzero(table[_START])
    sizes = np.ones(len(starts), np.int64)
    if len(starts) < len(contents):
        sizes = np.diff(starts, append=len(contents))
        contents = np.add.reduceat(contents * np.cbrt(1 + _numbers_within(sizes)), starts)
        has_none, table = np.logical_and.reduceat(has_none, starts), table[:, starts]
    return np.array([table[_MARK], table[_CHECK], np.where(has_none, np.nan, contents), sizes]).T


def _numbers_within(sizes: Integers) -> Integers:
    """Of each row in its message, from 0."""
    return np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
