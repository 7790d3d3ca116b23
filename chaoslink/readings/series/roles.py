"""What each column of a table is for, from the user's flags and else from its first rows."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chaoslink.errors import InputError, printable
from chaoslink.readings.formats.table import Column, Schema, listed
from chaoslink.readings.formats.text.header import names_time, time_unit
from chaoslink.readings.formats.text.naming import (
    after_word,
    columns_called,
    first_common,
    is_position,
    names_clock,
)
from chaoslink.readings.series.axes import (
    Axis,
    date_axis,
    find_axes,
    is_another_clock,
    may_rise_by_chance,
    time_axis,
)
from chaoslink.readings.series.calendar import as_given
from chaoslink.readings.series.splitting import Key, Splitter, is_called, series_columns
from chaoslink.readings.settings import NONE, ReadingSettings

_RIGHT_SIDE = 9999  # columns, more than any table has: ranks times on the right last


class Roles:
    """Its columns have the first values of one series only: the one asked for, or the first."""

    def __init__(self, table: Schema, settings: ReadingSettings, is_live: bool = False) -> None:
        self.settings = settings
        self._header, self.is_live = table.header, is_live
        self._columns = table.columns
        self.series = settings.series
        """The series that was asked for, or else the first, if the first rows show several."""
        wanted, word_column = self._take_word(settings.channel)
        named = self._matches(wanted)[:1] if wanted else []
        self.by = self._find_by(settings, named[0] if named else None, word_column)
        self.first_key: Key = ()
        self._columns = self._of_one_series(named[0] if named else None)
        axes = self._find_axes(settings)
        if settings.channel or is_live:
            axes = [a for a in axes if a.is_named or not may_rise_by_chance(a, is_live)]
        taken = {column.index for axis in axes for column in axis.columns}
        self.channels = self._find_channels(taken, named_axes=[a for a in axes if a.is_named])
        self.channel = self._find_channel(wanted, axes, word_column)
        """The one that was asked for, or else the first."""
        axes = [axis for axis in axes if axis.is_named or self.channel not in axis.columns]
        axes.sort(key=self._rank)
        self.axis = axes[0] if axes else None
        self.check = next((axis for axis in axes if axis.counts != axes[0].counts), None)
        """A counter beside a time, or a time beside a counter."""
        self.notices = self._describe(bool(wanted), axes)

    def _matches(self, name: str) -> list[Column]:
        if is_position(name):
            index = self._header.positions.get(name, int(name) - 1)
            return [column for column in self._columns if column.index == index]
        labels = [column.labels for column in self._columns]
        found = [self._columns[place] for place in columns_called(name, labels)]
        parts = [c for c in self._columns if c.name.rpartition(".")[2] == "1"]  # as acc.1 of acc
        lists = columns_called(name, [(column.name.removesuffix(".1"),) for column in parts])
        return [parts[place] for place in lists] if len(found) != 1 and len(lists) == 1 else found

    def _named(self, name: str, flag: str) -> Column:
        if len(found := self._matches(name)) == 1:
            return found[0]
        cause = "several columns" if found else "no column"
        fitting = [
            c for c in self._columns if (not c.stamped if flag == "--by" else not c.vocabulary)
        ]
        choices = listed(map(self.spelling, found or fitting))
        raise InputError(f"it has {cause} called {printable(name)}; give {flag} {choices}")

    def _take_word(self, wanted: str) -> tuple[str, Column | None]:
        """In a long table "left" may name the rows, and "left.x" a column in them too."""
        if wanted and not is_position(wanted) and not self._matches(wanted):
            for column in self._columns:
                for word in column.vocabulary.words if column.vocabulary else ():
                    if (rest := after_word(wanted, word)) is not None:
                        self.series = ",".join(filter(None, (self.series, word)))
                        return rest, column
        return wanted, None

    def _find_by(
        self, settings: ReadingSettings, channel: Column | None, word_column: Column | None
    ) -> list[Column]:
        if settings.by == NONE:
            by = []
        elif settings.by:
            by = [self._named(name.strip(), "--by") for name in settings.by.split(",")]
        else:
            clocks = [c for name in settings.clock_names for c in self._matches(name)]
            by = [
                c for c in series_columns(self._columns, channel, self.is_live) if c not in clocks
            ]
            holding = (
                c for c in self._columns if c.vocabulary and self.series in c.vocabulary.words
            )
            word_column = word_column or next(holding, None)
        by += [word_column] if word_column and word_column not in by else []
        if self.series and not by:
            raise InputError("no column names a series; give that column with --by")
        return by

    def _of_one_series(self, channel: Column | None) -> Sequence[Column]:
        if not self.by:
            return self._columns
        splitter = Splitter(self.by)
        parts = dict(splitter.split(np.column_stack([column.head for column in self.by])))
        called = [key for key in parts if self.series and is_called(key, self.series)]
        exact = [key for key in called if ",".join(key) == self.series]
        valued = [
            key
            for key, rows in parts.items()
            if channel is None or not np.isnan(channel.head[rows]).all()
        ]
        keys = exact or called or valued or list(parts)
        self.first_key = first_common(key for key in keys for _ in parts[key])
        rows = parts[self.first_key]
        if len(rows) == 1:  # it shows no clock, but the other series' rows may
            return self._columns
        return [replace(column, head=column.head[rows]) for column in self._columns]

    def _find_axes(self, settings: ReadingSettings) -> list[Axis]:
        by = {column.index for column in self.by}
        axes = find_axes([c for c in self._columns if c.index not in by], self._header)
        named = []
        if settings.timestamp not in (None, NONE):
            named.append(self._named_time(str(settings.timestamp), axes))
        if settings.counter not in (None, NONE):
            column = self._named(str(settings.counter), "--counter")
            named.append(Axis(column, self._header.interval, counts=True))
        for axis in named:
            if axis.column.vocabulary is not None:
                raise InputError(
                    f"column {printable(axis.column)} holds neither numbers nor times such as "
                    "2026-03-04 10:15:00; give another --timestamp or --counter"
                )
        taken = [column for axis in named for column in axis.columns]
        return [replace(axis, is_named=True) for axis in named] + [
            axis
            for axis in axes
            if not (settings.counter if axis.counts else settings.timestamp)
            and not (named and axis.doubt and not axis.column.labels)
            and not (settings.timestamp == NONE and axis.doubt)
            and axis.columns[0] not in taken
        ]

    def _named_time(self, name: str, found: Sequence[Axis]) -> Axis:
        names = [name] if self._matches(name) else name.split(",")
        columns = list(dict.fromkeys(self._named(part.strip(), "--timestamp") for part in names))
        if len(columns) > 1:
            return date_axis(as_given(columns))
        dates = (axis for axis in found if axis.date and columns[0] in axis.columns)
        return next(dates, None) or time_axis(columns[0], self._header)

    def _find_channels(self, taken: set[int], named_axes: Sequence[Axis]) -> list[Column]:
        by = {column.index for column in self.by}
        named = {column.index for axis in named_axes for column in axis.columns}
        numbers = [c for c in self._columns if c.holds_numbers and c.index not in by | named]
        channels = [column for column in numbers if column.index not in taken]
        if not any(map(has_values, channels)):  # the last clock is a signal that happens to rise
            channels = sorted(
                {*channels, *[c for c in numbers if has_values(c)][-1:]}, key=lambda c: c.index
            )
        if not channels:
            raise InputError("it has times but no column of numbers; save a channel with them")
        return channels

    def _find_channel(
        self, wanted: str, axes: Sequence[Axis], word_column: Column | None
    ) -> Column:
        if not wanted:
            channels = [c for c in self.channels if has_values(c)] or self.channels
            if word_column:
                channels = [c for c in channels if not names_clock(c.name)] or channels
            if word_column and not word_column.labels:
                channels = [c for c in channels if c.index > word_column.index] or channels
            return next((c for c in channels if not is_another_clock(c, bool(axes))), channels[0])
        filled = [column for column in self.channels if has_values(column)] or self.channels
        remedy = (
            f"give --column {listed([*map(self.spelling, filled), *self._header.other_series])}"
        )
        found = self._matches(wanted) or self._mentioned(wanted, filled)
        found = [column for column in found if column in self.channels] or found
        if not found and wanted.lstrip("-").isdecimal():
            raise InputError(
                f"it has no numbers in column {printable(wanted)}, counting from 1; {remedy}"
            )
        if len(found) != 1:
            cause = "several columns are" if found else "it has no column"
            raise InputError(f"{cause} called {printable(wanted)}; {remedy}")
        column = found[0]
        is_time = any(column in axis.columns and not axis.counts for axis in axes)
        if column.stamped or (is_time and column not in self.channels and _is_called_time(column)):
            raise InputError(f"column {printable(column)} is the time; {remedy}")
        if column.vocabulary is not None:
            raise InputError(f"column {printable(column)} holds no numbers; {remedy}")
        return column

    def _mentioned(self, wanted: str, channels: Sequence[Column]) -> list[Column]:
        """A header may name a channel some lines above its column, or name the only one."""
        if (index := self._header.mentions.get(wanted.casefold())) is None:
            return []
        return [column for column in channels if column.index == index or len(channels) == 1]

    def spelling(self, column: Column) -> str:
        """For a hint: its name if that is one word that finds it, and else its number."""
        is_word = re.fullmatch(r"\w[\w.-]{0,39}", column.name)
        return column.name if is_word and self._matches(column.name) == [column] else str(column)

    def _rank(self, axis: Axis) -> tuple[bool, bool, bool, bool, int]:
        """A counter that the user named comes first. Else time beats a counter, and a device's own
        clock beats the stamps of the program that logged it. Where each channel has its own time,
        that is the nearest on its left."""
        distance = self.channel.index - axis.column.index
        return (
            not axis.is_named,
            axis.counts != axis.is_named,
            bool(axis.doubt) and not axis.column.labels,
            axis.column.stamped,
            distance if distance > 0 else _RIGHT_SIDE - distance,
        )

    def _describe(self, is_asked_for: bool, axes: Sequence[Axis]) -> list[str]:
        """What was taken, where something else could have been."""
        notices, channel = [], self.channel
        others = [c for c in self.channels if c is not channel and has_values(c)]
        if others and (not is_asked_for or channel.name.endswith(".1")):
            choices = listed(map(self.spelling, others))
            notices.append(f"column {printable(channel)} was read; --column also takes {choices}")
        looks_like_clock = names_clock(channel.name) and find_axes([channel], self._header)
        if not (is_asked_for or others or axes) and looks_like_clock:
            notices.append(
                f"column {printable(channel)} was read, but it looks like a counter or a time; "
                "no other has numbers, so check that the values were saved"
            )
        unused = [axis.column for axis in axes[1:]] + [
            c for c in others if is_another_clock(c, True)
        ]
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
