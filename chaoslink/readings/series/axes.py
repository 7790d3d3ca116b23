"""Which columns are clocks, and in what unit."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import printable
from chaoslink.readings.formats.table import Column, Header
from chaoslink.readings.formats.text.header import (
    names_axis,
    names_counter,
    names_other_unit,
    names_row_number,
    names_time,
    time_unit,
)
from chaoslink.readings.series.calendar import DateColumns, find_date

UNIX_TIME = 1e9  # seconds: in 2001; timestamps of today lie between it and four times it
_SHEET_DAYS = 36_526, 73_051  # the years 2000 to 2099, as spreadsheets count days
_SHEET_STEP = 2e-5  # days, or under 2 s; as seconds it would be an unlikely start for 50 kHz
_ROUND_SECONDS = (2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1800, 3600)  # a logger's intervals
_ONE_WAY = 0.8  # share of a clock's steps that go one way, despite wraps and swapped rows
_EVEN_STEP, _EVEN_SHARE = 0.05, 0.7  # an unnamed time has 70% of its steps within 5%, gaps aside
_USUAL_COUNT = 0.3  # share of a named counter's steps that are its shortest, despite loss
_SURE_COUNTER = 20  # rows that each rise by 1, which no signal does
_SURE_EVEN = 3  # equal steps, which a signal seldom takes
_SURE_RISE = 200  # steps; a named signal may rise for fewer, on one slow swing
_FEW_STEPS = 7
_UNIT_TOLERANCE = 0.1  # relative; generous, since the units to choose from are 1,000 apart


@dataclass(frozen=True)
class Axis:
    """A column that says where each row belongs."""

    column: Column
    seconds: float | None  # in one of its units; None for a counter with no stated interval
    doubt: str = ""  # the notice to give where `seconds` is a guess
    counts: bool = False
    _: KW_ONLY
    date: DateColumns | None = None  # that `column` stands for
    is_named: bool = False  # by the user
    is_absolute: bool = False  # a date or Unix time, which never starts again
    is_unit_sure: bool = True

    @property
    def columns(self) -> list[Column]:
        return self.date.columns if self.date else [self.column]

    def marks(self, values: Floats) -> Floats:
        """The times or counts, from rows by its columns."""
        return self.date.seconds(values) if self.date else values[:, 0]


def find_axes(columns: Sequence[Column], header: Header) -> list[Axis]:
    """Every column that its name or its values show to be a clock."""
    columns = [column for column in columns if column.vocabulary is None]
    axes = []
    if (date := find_date(columns)) and _steps(date.as_one()).any():
        axes.append(date_axis(date))
    rest = [column for column in columns if not (axes and column in axes[0].columns)]
    axes += [axis for column in rest if (axis := _labelled_axis(column, header))]
    columns = [column for column in columns if not column.is_sparse]
    if len(columns) < 2 or header.names_its_time:
        return axes
    first, second = columns[:2]
    if not any(first in axis.columns for axis in axes):
        axes += filter(None, [_unlabelled_axis(first, header)])
    has_only_counter = len(axes) == 1 and axes[0].counts and len(columns) > 2
    if has_only_counter and not second.labels and is_another_clock(second, has_axis=True):
        axes += filter(None, [_unlabelled_axis(second, header)])
    return axes


def date_axis(date: DateColumns) -> Axis:
    column = date.as_one()
    return Axis(column, 1.0, date=date, is_absolute=column.origin is not None)


def time_axis(column: Column, header: Header, reason: str = "has no unit") -> Axis:
    if column.stamped:
        return Axis(column, 1.0, is_absolute=column.origin is not None)
    values = column.head[np.isfinite(column.head)]
    start = float(np.median(values)) if len(values) else 0.0
    unix = [power for power in range(4) if 1 <= start / (UNIX_TIME * 1000**power) < 4]
    if unit := _unit(column):
        return Axis(column, unit, is_absolute=unix == [round(-np.log10(unit) / 3)])
    steps = _steps(column)
    step = abs(float(np.median(steps))) if len(steps) else 0.0
    if header.interval and step:
        for unit in (1.0, 1e-3, 1e-6, 1e-9, 1e-12):
            if abs(step * unit / header.interval - 1) < _UNIT_TOLERANCE:
                return Axis(column, unit)
        if _counts_by_one(column):
            return Axis(column, header.interval, counts=True)
    is_dated = any("dat" in label.lower() for label in column.labels) and step < 1
    is_dated |= any(abs(step * 86400 / seconds - 1) < 1e-3 for seconds in _ROUND_SECONDS)
    is_sure = True
    if unix:
        prefix = ("", "milli", "micro", "nano")[unix[0]]
        unit, name = 1000.0 ** -unix[0], f"Unix time in {prefix}seconds"
    elif _SHEET_DAYS[0] <= start < _SHEET_DAYS[1] and (0 < step < _SHEET_STEP or is_dated):
        unit, name = 86400.0, "a spreadsheet's date in days"
    elif header.time_unit:
        unit, name = header.time_unit, f"time in the header's unit of {header.time_unit:g} s"
    else:
        unit, name, is_sure = 1.0, "time in seconds", False
    doubt = f"column {printable(column)} {reason} and is taken as {name}; --dt overrides that"
    return Axis(column, unit, doubt, is_absolute=bool(unix), is_unit_sure=is_sure)


def is_another_clock(column: Column, has_axis: bool) -> bool:
    """Loggers often write a counter or a second time before the signal."""
    steps = _steps(column)
    if len(steps) >= _SURE_COUNTER - 1 and _counts_by_one(column, share=0.9):
        return True
    if column.labels or not has_axis or len(steps) < _SURE_EVEN:
        return False
    return _is_even(steps) or bool(len(steps) >= _SURE_COUNTER and (steps > 0).all())


def outranks(counter: Axis, time: Axis) -> bool:
    """Times that come in bursts cannot show where a row is missing, but a counter with gaps can."""
    steps = np.abs(np.nan_to_num(np.diff(time.column.head)))
    if not counter.counts or time.counts or time.is_named or len(steps) < _SURE_COUNTER:
        return False
    usual = np.minimum(steps, np.partition(steps, -5)[-5]).mean()  # a few may be garbled
    is_in_bursts = np.mean(steps <= usual / 5) > 0.3
    return bool(
        is_in_bursts and (_steps(counter.column) != 1).any() and _counts_by_one(counter.column, 0.8)
    )


def may_rise_by_chance(axis: Axis, is_live: bool) -> bool:
    """A few rows of a column with no name, or of a "t" that may be a temperature. A file has no
    more rows, so there even steps have to do."""
    steps, column = _steps(axis.column), axis.column
    if column.stamped or axis.is_absolute or len(steps) >= _FEW_STEPS:
        return False
    if is_live:
        return len(column.name) == 1 or "only increases" in axis.doubt
    multiples = steps / steps.min()
    return not column.labels and bool(np.abs(multiples - np.round(multiples)).max() > _EVEN_STEP)


def _steps(column: Column) -> Floats:
    """Those that are not zero, since a row may be repeated and a time may be coarse."""
    steps = np.diff(column.head[np.isfinite(column.head)])
    return np.asarray(steps[steps != 0], np.float64)


def _unit(column: Column) -> float | None:
    return next((unit for label in reversed(column.labels) if (unit := time_unit(label))), None)


def _is_even(steps: Floats) -> bool:
    typical = np.median(steps)
    return bool(np.mean(np.abs(steps - typical) < _EVEN_STEP * typical) > _EVEN_SHARE)


def _counts_by_one(column: Column, share: float = 0.5) -> bool:
    steps = _steps(column)
    if not len(steps) or (steps % 1).any():
        return False
    return bool(np.mean(steps == 1) >= share and np.mean(steps > 0) >= _ONE_WAY)


def _labelled_axis(column: Column, header: Header) -> Axis | None:
    steps, labels = _steps(column), column.labels
    if not len(steps):
        return None
    if column.stamped:
        return time_axis(column, header)
    rises = np.mean(steps > 0) >= _ONE_WAY
    falls = np.mean(steps < 0) >= _ONE_WAY and (len(column.name) > 1 or _is_even(-steps))
    if not (rises or falls):
        return None
    if any(map(names_counter, labels)) and not (steps % 1).any():
        usual = np.quantile(np.abs(steps), 0.1, method="lower")
        is_sure = any(map(names_row_number, labels)) and len(set(np.sign(steps))) == 1
        is_regular = np.mean(np.abs(steps) == usual) >= _USUAL_COUNT
        if is_sure or (is_regular and (rises or _is_even(-steps))):
            return Axis(column, header.interval, counts=True)
    is_named = any(names_time(label) or names_axis(label) for label in labels)
    if _unit(column):
        is_time = is_named or column.index == 0 or 2 * int(np.sum(steps > 0)) > len(column.head)
    else:
        is_time = is_named and not any(map(names_other_unit, labels))
    return time_axis(column, header) if is_time else None


def _unlabelled_axis(column: Column, header: Header) -> Axis | None:
    steps = _steps(column)
    if column.stamped or not len(steps) or any(map(names_other_unit, column.labels)):
        return None
    axis = time_axis(column, header, "only increases")
    is_steady = 2 * len(steps) < len(column.head) - 1  # such as a slow signal, on its way up
    may_wrap = len(steps) >= _SURE_COUNTER or (steps > 0).all() or _is_even(steps)
    if _counts_by_one(column) and may_wrap and not (is_steady or axis.is_absolute):
        return replace(axis, counts=True)
    is_long = len(column.head) > _SURE_RISE or not column.labels
    only_rises = (
        (steps > 0).all() and len(steps) >= min(_SURE_EVEN, len(column.head) - 1) and is_long
    )
    is_unix = axis.is_absolute and max(np.mean(steps > 0), np.mean(steps < 0)) >= _ONE_WAY
    is_even = _is_even(steps) and np.mean(steps > 0) >= _ONE_WAY and not is_steady
    return axis if only_rises or is_unix or is_even else None
