"""What each column of a table is for, from the user's flags and else from its first rows."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from chaoslink.errors import InputError, printable
from chaoslink.readings.formats.table import Column, Schema, listed
from chaoslink.readings.formats.text.header import names_time, time_unit
from chaoslink.readings.formats.text.naming import first_common, names_clock
from chaoslink.readings.series.axes import (
    Axis,
    date_axis,
    find_axes,
    is_another_clock,
    may_rise_by_chance,
    outranks,
    time_axis,
)
from chaoslink.readings.series.calendar import as_given
from chaoslink.readings.series.lookup import ColumnLookup
from chaoslink.readings.series.splitting import (
    Key,
    Splitter,
    is_called,
    is_called_series,
    series_columns,
)
from chaoslink.readings.settings import NONE, ReadingSettings

_IN_A_LIST = re.compile(r"\.\d+\.")  # as in gateways.1.time, which is not the message's own
_RIGHT_SIDE = 9999  # columns, more than any table has: ranks times on the right last


class Roles:
    """Its columns have the first values of one series only: the one asked for, or the first."""

    def __init__(
        self, table: Schema, settings: ReadingSettings, is_live: bool = False,
        signals: Collection[int] = (),
    ) -> None:  # fmt: skip
        """`signals` are the indices of columns in which no clock or series is to be found."""
        self.settings, self.is_live, self._header = settings, is_live, table.header
        self._signals = signals
        self.lookup = ColumnLookup(table.columns, table.header)
        found = self.lookup.word(settings.channel)
        self._word_column = found[0] if found else None
        word, wanted = found[1:] if found else ("", settings.channel)
        self.series = ",".join(filter(None, (settings.series, word)))  # that was asked for
        named = next(iter(self.lookup.matches(wanted)), None) if wanted else None
        self.by = self._find_by(named)
        self.first_key, columns = self._first_series(named)
        self.lookup = ColumnLookup(columns, table.header)
        axes = self._find_axes()
        self.channels = self._find_channels(axes)
        self.channel = self._named_channel(wanted, axes) if wanted else self._first_channel(axes)
        axes = [axis for axis in axes if axis.is_named or self.channel not in axis.columns]
        axes.sort(key=self._rank)
        if counters := [axis for axis in axes[1:] if outranks(axis, axes[0])]:
            axes.insert(0, axes.pop(axes.index(counters[0])))
        self.axes = axes
        self.axis = axes[0] if axes else None
        # A counter beside a time, or a time beside a counter.
        self.check = next((axis for axis in axes if axis.counts != axes[0].counts), None)
        self.notices = self._describe(bool(wanted), axes)

    def _find_by(self, channel: Column | None) -> list[Column]:
        settings, columns, by = self.settings, self.lookup.columns, []
        holding = [self._word_column] if self._word_column else []
        if settings.by is None:
            clocks = [c for name in settings.clock_names for c in self.lookup.matches(name)]
            by = [c for c in series_columns(columns, channel, self.is_live) if c not in clocks]
            by = [column for column in by if column.index not in self._signals]
            holding += [c for c in columns if c.vocabulary and self.series in c.vocabulary.words]
        elif settings.by != NONE:
            choices = [column for column in columns if not column.stamped]
            by = [self.lookup.one(name, "--by", choices) for name in settings.by.split(",")]
        by += [column for column in holding[:1] if column not in by]
        if self.series and not by:
            raise InputError("no column names a series; give that column with --by")
        return by

    def _first_series(self, channel: Column | None) -> tuple[Key, Sequence[Column]]:
        """The one that was asked for, or else the first with values, and its first rows."""
        columns = self.lookup.columns
        names = np.array([column.head for column in self.by]).T
        if not (parts := dict(Splitter(self.by).split(names))):
            return (), columns
        called = [key for key in parts if self.series and is_called(key, self.series)]
        exact = [key for key in called if ",".join(key) == self.series]
        valued = [key for key in parts if channel and not np.isnan(channel.head[parts[key]]).all()]
        first = first_common(key for key in exact or called or valued or parts for _ in parts[key])
        if len(parts[first]) == 1:  # it shows no clock, but the other series' rows may
            return first, columns
        return first, [replace(column, head=column.head[parts[first]]) for column in columns]

    def _find_axes(self) -> list[Axis]:
        settings, by = self.settings, {column.index for column in self.by}
        found = find_axes([c for c in self.lookup.columns if c.index not in by], self._header)
        found = [axis for axis in found if axis.column.index not in self._signals]
        named = []
        if settings.timestamp and settings.timestamp != NONE:
            named.append(self._named_time(settings.timestamp, found))
        if settings.counter and settings.counter != NONE:
            column = self._clock_column(settings.counter, "--counter")
            named.append(Axis(column, self._header.interval, counts=True))
        taken = [column for axis in named for column in axis.columns]

        def stands(axis: Axis) -> bool:
            """Beside what the user has said."""
            is_replaced = settings.counter if axis.counts else settings.timestamp
            is_guess = axis.doubt and (settings.timestamp or (named and not axis.column.labels))
            if is_replaced or is_guess or axis.columns[0] in taken:
                return False
            return not (
                (settings.channel or self.is_live) and may_rise_by_chance(axis, self.is_live)
            )

        return [*(replace(axis, is_named=True) for axis in named), *filter(stands, found)]

    def _named_time(self, name: str, found: Sequence[Axis]) -> Axis:
        names = [name] if self.lookup.matches(name) else name.split(",")
        columns = list(dict.fromkeys(self._clock_column(part, "--timestamp") for part in names))
        if len(columns) > 1:
            return date_axis(as_given(columns))
        dates = (axis for axis in found if axis.date and columns[0] in axis.columns)
        return next(dates, None) or time_axis(columns[0], self._header)

    def _clock_column(self, name: str, flag: str) -> Column:
        column = self.lookup.one(name, flag, [c for c in self.lookup.columns if not c.vocabulary])
        if column.vocabulary:
            raise InputError(
                f"column {printable(column)} holds neither numbers nor times such as "
                f"2026-03-04 10:15:00; give another {flag}"
            )
        return column

    def _find_channels(self, axes: Sequence[Axis]) -> list[Column]:
        named = [column for axis in axes if axis.is_named for column in axis.columns]
        reserved = {column.index for column in (*self.by, *named)}
        numbers = [c for c in self.lookup.columns if c.holds_numbers and c.index not in reserved]
        clocks = {column.index for axis in axes for column in axis.columns}
        filled = [column.index for column in numbers if has_values(column)]
        if filled and clocks.issuperset(filled):  # the last is a signal that happens to rise
            clocks.remove(filled[-1])
        if not (channels := [column for column in numbers if column.index not in clocks]):
            raise InputError("it has times but no column of numbers; save a channel with them")
        return channels

    def _first_channel(self, axes: Sequence[Axis]) -> Column:
        channels, word = list(filter(has_values, self.channels)) or self.channels, self._word_column
        channels = [c for c in channels if not (self.by and is_called_series(c))] or channels
        if word:
            channels = [c for c in channels if not names_clock(c.name)] or channels
            channels = [c for c in channels if word.labels or c.index > word.index] or channels
        return next((c for c in channels if not is_another_clock(c, bool(axes))), channels[0])

    def _named_channel(self, wanted: str, axes: Sequence[Axis]) -> Column:
        filled = list(filter(has_values, self.channels)) or self.channels
        found = self.lookup.matches(wanted) or self.lookup.mentioned(wanted, filled)
        found = [column for column in found if column in self.channels] or found
        times = [column for axis in axes if not axis.counts for column in axis.columns]
        if not found and wanted.lstrip("-").isdecimal():
            cause = f"it has no numbers in column {printable(wanted)}, counting from 1"
        elif len(found) != 1:
            cause = "several columns are" if found else "it has no column"
            cause += f" called {printable(wanted)}"
        elif found[0].vocabulary:
            cause = f"column {printable(found[0])} holds no numbers"
        elif found[0].stamped or (
            found[0] in times and found[0] not in filled and _is_called_time(found[0])
        ):
            cause = f"column {printable(found[0])} is the time"
        else:
            return found[0]
        raise InputError(
            f"{cause}; give --column {self.lookup.spellings(filled, self._header.other_series)}"
        )

    def _rank(self, axis: Axis) -> tuple[bool, bool, bool, bool, bool, int]:
        """A counter that the user named comes first. Else time beats a counter, and a device's own
        clock beats the stamps of the program that logged it. Where each channel has its own time,
        that is the nearest on its left."""
        distance = self.channel.index - axis.column.index
        return (
            not axis.is_named,
            axis.counts != axis.is_named,
            _IN_A_LIST.search(axis.column.name) is not None,
            bool(axis.doubt) and not axis.column.labels,
            axis.column.stamped,
            distance if distance > 0 else _RIGHT_SIDE - distance,
        )

    def _describe(self, is_asked_for: bool, axes: Sequence[Axis]) -> list[str]:
        """What was taken, where something else could have been."""
        notices, channel = [], self.channel
        others = [c for c in self.channels if c is not channel and has_values(c)]
        if others and (not is_asked_for or channel.name.endswith(".1")):
            choices = self.lookup.spellings(others)
            notices.append(f"column {printable(channel)} was read; --column also takes {choices}")
        looks_like_clock = names_clock(channel.name) and find_axes([channel], self._header)
        if not (is_asked_for or others or axes) and looks_like_clock:
            notices.append(
                f"column {printable(channel)} was read, but it looks like a counter or a time; "
                "no other has numbers, so check that the values were saved"
            )
        unused = [axis.column for axis in axes[1:]]
        unused += [column for column in others if is_another_clock(column, has_axis=True)]
        if self.axis and not self.axis.is_named and unused:
            notices.append(
                f"the time is column {printable(self.axis.column)}, and not {listed(unused)}; "
                "--timestamp or --counter takes another"
            )
        return notices


def has_values(column: Column) -> bool:
    return not column.is_sparse and not (len(column.head) and np.isnan(column.head).all())


def _is_called_time(column: Column) -> bool:
    return any(names_time(label) or time_unit(label) for label in column.labels)
