"""One format of a live source: what its columns are for, and how a line becomes a message."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from math import inf, isnan, nan
from typing import Self

import numpy as np

from chaoslink.errors import InputError
from chaoslink.readings.clocks.pace_finder import ClockSettings
from chaoslink.readings.formats.table import Column, unique_names
from chaoslink.readings.formats.text.cells import OVERRANGE, PLAIN, means_no_value, number
from chaoslink.readings.formats.text.columns import as_written
from chaoslink.readings.formats.text.format import TextFormat
from chaoslink.readings.formats.text.header import names_row_number, names_time
from chaoslink.readings.formats.text.row_reader import Fault
from chaoslink.readings.formats.text.rows import Scalar
from chaoslink.readings.reader import Reader, Request
from chaoslink.readings.series.axes import UNIX_TIME, time_axis
from chaoslink.readings.series.splitting import Key
from chaoslink.readings.settings import ReadingSettings
from chaoslink.readings.views.first_lines import MANY
from chaoslink.readings.views.live.row_clock import Cells, RowClock
from chaoslink.readings.views.table_roles import TableRoles, without_field


@dataclass(slots=True)
class RowMessage:
    """One row, or the rows of one block of samples."""

    cells: list[Cells]
    readings: list[dict[str, float]]  # of each row, by channel; a lost one is left out
    arrived: float  # Unix time
    mark: float = nan  # of the clock that gives the places
    check: float = nan  # of a counter beside that time, or a time beside that counter
    seconds: float = nan  # by whichever of those is a time
    unix_time: float = nan  # if that time is a date or Unix time
    is_addition: bool = False  # it has other channels for the row before it
    is_out: bool = False  # it went out before it had a place


@dataclass(frozen=True)
class TableRequest:
    settings: ReadingSettings
    dt: float | None = None  # seconds
    # Gives the indices of columns that are no channel, clock or series.
    ignored: Callable[[Sequence[Column]], Collection[int]] = lambda _: ()
    may_lack_clock: bool = False  # that the settings name, as one of many devices may

    def but(self, **settings: str | None) -> Self:
        return replace(self, settings=self.settings.model_copy(update=settings))


class RowFormat:
    def __init__(self, lines: Sequence[str], request: TableRequest) -> None:
        """Raises InputError if the lines show no readings, or lack a column that is asked for."""
        self.request, settings = request, request.settings
        has_several = "," in settings.channel
        self.text = text = TextFormat(
            lines, without_field(settings) if has_several else settings, True
        )
        found = _roles(text, settings, request.ignored(text.columns))
        self.roles = roles = found.roles
        if all(np.isnan(column.head).all() for column in found.channels):
            raise InputError("it has no value in any channel")
        self.notices = [*text.notices, *found.notices]
        names = _cell_names(text, found)
        self._places = [pair for index, own in names.items() for pair in enumerate(own, index)]
        self._with_time_of_day = [(i, names[i][0]) for i in text.dated if len(names[i]) == 1]
        self._channel_places = [
            (c.index, names[c.index][0]) for c in found.channels if c.index in names
        ]
        self.names = [name for _, name in self._places]
        self.channels = [name for _, name in self._channel_places]
        self.by = [names[column.index][0] for column in roles.by]
        self.ignored = {names[index][0] for index in found.ignored}
        self.numbers = {
            names[c.index][0] for c in text.columns if c.holds_numbers and c.index in names
        }
        self.clocks = [RowClock(axis, names, self.notices.append) for axis in roles.axes]
        self._check = next((own for own in self.clocks if own.axis is roles.check), None)
        self.time = next((own for own in self.clocks if not own.axis.counts), None)
        self.dt = request.dt or text.header.interval
        self.clock_settings = self._clock_settings(request.dt)
        self._words = [
            names[c.index][0] for c in text.columns if c.vocabulary and c not in roles.by
        ]
        first = self.time.axis.column.head if self.time else np.empty(0)
        self._last_seconds = float(first[0]) if len(first) == 2 else nan  # it may have just jumped
        self._no_values = set(settings.missing_values or ())
        self._largest = OVERRANGE if settings.missing is None or self._no_values else inf
        self._rows = text.rows(sorted(text.columns, key=lambda c: c.index == roles.channel.index))
        self._rows.counts_blanks = len(text.kinds) == 1 or not text.layout.heading_lines

    def _clock_settings(self, dt: float | None) -> ClockSettings | None:
        reader = Reader(self.roles, self.text.header, Request((), dt=dt), self.notices.append)
        settings = reader.clock_settings()
        if settings is None or settings.kind.local_origin is None:
            return settings
        return replace(settings, kind=replace(settings.kind, local_origin=0.0))

    @property
    def clock_names(self) -> list[str]:
        """Of the clock that gives the places."""
        return self.clocks[0].names if self.clocks else []

    @property
    def faults(self) -> list[Fault]:
        """Of the last line."""
        return [bad.fault for bad in self._rows.bad_lines]

    @property
    def left_out(self) -> set[str]:
        """The labels or numbers of cells that have come, and that it has no column for."""
        return self._rows.left_out

    def read(self, line: str, arrived: float) -> list[RowMessage]:
        """No message if the line is no reading. Blank lines before it may be lost ones."""
        try:
            blocks = self._rows.messages(line)
        except InputError:  # a file would be refused for such a comment
            return []
        return [message for block in blocks for message in self._messages(block, arrived)]

    def series_of(self, message: RowMessage) -> Key:
        return tuple(message.cells[0][name] for name in self.by)

    def is_clock_set(self, message: RowMessage) -> bool:
        """The time since a start has just jumped to what may be Unix time."""
        before, self._last_seconds = self._last_seconds, message.seconds
        is_relative = self.time is not None and not self.time.axis.is_absolute
        return is_relative and message.seconds >= max(2 * before, UNIX_TIME) and not isnan(before)

    def has_number_for_word(self, message: RowMessage) -> bool:
        """A channel may have begun with words, such as "warming up"."""
        return any(PLAIN.fullmatch(message.cells[0][name]) for name in self._words)

    def _messages(self, block: list[dict[int, Scalar]], arrived: float) -> list[RowMessage]:
        """The entries of a block may have times of their own, and are then apart."""
        messages: list[RowMessage] = []
        for row in block:
            cells = self._cells(row)
            message = RowMessage([cells], [self._readings(row, cells)], arrived)
            self._read_clocks(message)
            if self.clocks and isnan(message.mark) and all(map(means_no_value, cells.values())):
                continue  # if it is a lost row, the next one's clock will show that
            if messages and not abs(message.mark - messages[-1].mark) > 0:
                messages[-1].cells += message.cells
                messages[-1].readings += message.readings
            else:
                messages.append(message)
        return messages

    def _read_clocks(self, message: RowMessage) -> None:
        for clock in self.clocks:
            mark = clock.read(message.cells[0])
            if clock is self.clocks[0]:
                message.mark = mark
            if clock is self._check:
                message.check = mark
            if clock is self.time:
                message.seconds = clock.seconds(mark)

    def _cells(self, row: dict[int, Scalar]) -> Cells:
        plain = self._rows.plain_text
        cells = {
            name: as_written(cell) if type(cell := row[index]) is float else plain(index, cell)
            for index, name in self._places
        }
        for index, name in self._with_time_of_day:
            cells[name] = f"{cells[name]} {row[index + 1]}".strip()
        return cells

    def _readings(self, row: dict[int, Scalar], cells: Cells) -> dict[str, float]:
        readings = {}
        for index, name in self._channel_places:
            value = cell if type(cell := row[index]) is float else number(cells[name])
            if value is not None and abs(value) < self._largest and value not in self._no_values:
                readings[name] = value
        return readings


def _roles(text: TextFormat, settings: ReadingSettings, ignored: Collection[int]) -> TableRoles:
    """A clock shows itself by moving. Until it can have, its name and its values must do."""
    found = TableRoles(text, settings, ignored, is_live=True)
    rows, named, kinds = len(text.layout.rows), {}, {axis.counts for axis in found.roles.axes}
    others = [c for c in text.columns if c.vocabulary is None and not all(map(isnan, c.head))]
    for column in reversed(others) if len(others) > 1 and rows < MANY else ():
        spelling = found.roles.lookup.spelling(column).partition(" ")[0]
        is_called_time = names_time(column.name) and time_axis(column, text.header).is_absolute
        if (column.stamped or is_called_time) and not (settings.timestamp or False in kinds):
            named["timestamp"] = spelling
        elif rows == 1 and names_row_number(column.name) and not settings.counter:
            named["counter"] = spelling
    return TableRoles(text, settings.model_copy(update=named), ignored, True) if named else found


def _cell_names(text: TextFormat, found: TableRoles) -> dict[int, list[str]]:
    """By the index of each column. A date with its time of day beside it may have two."""
    names, labels = {}, text.layout.labels
    for column in text.columns:
        index = column.index
        names[index] = [column.name]
        if index in text.dated and (labels[index + 1] or not labels[index]):
            names[index].append("".join(labels[index + 1][:1]) or str(index + 2))
    last = text.columns[-1]
    is_used = last.index in {c.index for c in (found.channels[0], *found.roles.by)}
    is_used |= any(last.index == c.index for axis in found.roles.axes for c in axis.columns)
    if not (last.labels or is_used or any(cell != "" for cell in text.layout.cells(last.index))):
        del names[last.index]  # a separator ends the rows
    unique = iter(unique_names(name for own in names.values() for name in own))
    return {index: [next(unique) for _ in own] for index, own in names.items()}
