"""Which column is the time, and which is the signal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError, printable
from sender.parsing.header import names_axis, names_counter, names_other_unit, names_time, time_unit
from sender.parsing.naming import columns_called
from sender.recording.table import Column, Header, Table
from sender.recording.wrapping import modulus

_UNIX_TIME = 1e9  # seconds: in 2001; timestamps of today lie between it and four times it
_SHEET_DAYS = 36_526, 73_051  # the years 2000 to 2099, as spreadsheets count days
_SURE_COUNTER = 20  # rows that each rise by 1, which no signal does
_ONE_WAY = 0.95  # share of a time column's steps that go one way; a few rows may be garbled
_EVEN_STEP, _EVEN_SHARE = 0.05, 0.7  # an unnamed time has 70% of its steps within 5%, gaps aside
_SURE_EVEN = 3  # equal steps, which a signal seldom takes
_FEW_STEPS = 8
_SURE_RISE = 200  # steps; a named signal may rise for fewer, on one slow swing
_UNIT_TOLERANCE = 0.1  # relative; generous, since the units to choose from are 1,000 apart
_SHEET_STEP = 2e-5  # days, or under 2 s; as seconds it would be an unlikely start for 50 kHz
_RIGHT_SIDE = 9999  # columns, more than any table has: ranks times on the right last


class Axis(NamedTuple):
    """A column that says where each row belongs."""

    column: Column
    seconds: float | None  # in one of its units; None for a counter with no stated interval
    doubt: str = ""  # the notice to give where `seconds` is a guess
    counts: bool = False


def choose(table: Table, wanted: str | int | None) -> tuple[Axis | None, Column]:
    """The axis, if there is one, and the channel that the user asked for."""
    columns = table.columns
    axes = [axis for c in columns if (axis := _labelled_axis(c, table.header))]
    if not axes or axes[0].column is not columns[0]:
        guess = _unlabelled_axis(columns[0], table.header) if len(columns) > 1 else None
        axes += [guess] if guess else []
    if len(axes) == 1 and axes[0].counts and len(columns) > 2 and not columns[1].labels:
        is_clock = _is_another_clock(columns[1], has_axis=True)
        guess = _unlabelled_axis(columns[1], table.header) if is_clock else None
        axes += [guess] if guess else []
    taken = {axis.column.index for axis in axes}
    channels = [c for c in columns if c.index not in taken and not c.stamped]
    if not channels:  # what looked like a second axis is a signal that happens to rise
        channels = [c for c in columns[len(columns) > 1 :] if not c.stamped][-1:]
    if not channels:
        raise InputError("it has times but no column of numbers; save a channel with them")
    varying = (c for c in channels if not _is_another_clock(c, bool(axes)))
    channel = next(varying, channels[0]) if wanted is None else _find(wanted, table, channels)
    if channel.stamped or (channel not in channels and _is_named_axis(channel, axes)):
        raise InputError(
            f"column {printable(channel)} is the time; give --column {_list(channels)}"
        )
    axes = [axis for axis in axes if axis.column is not channel]
    if wanted is not None:
        axes = [axis for axis in axes if not _may_rise_by_chance(axis)]
    return min(axes, key=lambda axis: _rank(axis, channel), default=None), channel


def choices(
    table: Table, wanted: str | int | None, axis: Axis | None, channel: Column
) -> list[str]:
    """Notices of what `choose` took, where something else could have been."""
    notices = []
    clocks = [c for c in table.columns if c.stamped or _labelled_axis(c, table.header)]
    rest = [c for c in table.columns if c is not channel and not (axis and c is axis.column)]
    if wanted is None and (others := [c for c in rest if c not in clocks]):
        notices.append(f"column {printable(channel)} was read; --column also takes {_list(others)}")
    if wanted is None and channel in clocks and not (axis or rest):
        notices.append(
            f"column {printable(channel)} was read, but it looks like a counter or a time; "
            "no other has numbers, so check that the values were saved"
        )
    if axis and (unused := [c for c in rest if c in clocks or _is_another_clock(c, True)]):
        notices.append(f"the time is column {printable(axis.column)}, and not {_list(unused)}")
    return notices


def _is_another_clock(column: Column, has_axis: bool) -> bool:
    """Loggers often write a counter or a second time before the signal."""
    steps = _steps(column)
    if len(steps) >= _SURE_COUNTER - 1 and np.mean(steps == 1) > _ONE_WAY:  # it may wrap
        return True
    if column.labels or not has_axis or len(steps) < _SURE_EVEN:
        return False
    if np.mean(steps >= 0) < _ONE_WAY:
        return False
    return _is_even(steps) or bool(
        len(steps) >= _SURE_COUNTER and (steps >= 0).all() and steps.any()
    )


def _may_rise_by_chance(axis: Axis) -> bool:
    """A few unnamed values in uneven steps are no reason to resample the wanted column."""
    steps = _steps(axis.column)
    if axis.column.labels or not axis.doubt or len(steps) >= _FEW_STEPS or not steps.all():
        return False
    multiples = steps / steps.min()
    return bool(np.abs(multiples - np.round(multiples)).max() > _EVEN_STEP)


def _is_even(steps: Floats) -> bool:
    typical = np.median(steps)
    return bool(
        typical > 0 and np.mean(np.abs(steps - typical) < _EVEN_STEP * typical) > _EVEN_SHARE
    )


def _is_named_axis(column: Column, axes: Sequence[Axis]) -> bool:
    timed = any(axis.column is column and not axis.counts for axis in axes)
    return timed and any(names_time(label) or time_unit(label) for label in column.labels)


def _rank(axis: Axis, channel: Column) -> tuple[bool, bool, bool, int]:
    """Time beats a counter, and a device's own clock beats the stamps of the program that logged
    it. Where each channel has its own time, that is the nearest on its left."""
    distance = channel.index - axis.column.index
    unlabelled = bool(axis.doubt) and not axis.column.labels
    return (
        axis.counts,
        unlabelled,
        axis.column.stamped,
        distance if distance > 0 else _RIGHT_SIDE - distance,
    )


def _steps(column: Column) -> Floats:
    """Those of a counter that wraps are all positive."""
    values = column.head[np.isfinite(column.head)]
    steps: Floats = np.diff(values)
    return steps % by if (by := modulus([values])) else steps


def _labelled_axis(column: Column, header: Header) -> Axis | None:
    steps = _steps(column)
    if column.stamped:
        return Axis(column, 1.0) if steps.any() else None
    labels = column.labels
    unit = next((unit for label in reversed(labels) if (unit := time_unit(label))), None)
    named = any(names_time(label) or names_axis(label) for label in labels)
    # Time that runs backwards is still time, and is refused by name; "t" may be a temperature.
    one_way = max(np.sum(steps >= 0), np.sum(steps <= 0)) >= _ONE_WAY * len(steps)
    if not one_way or not steps.any():
        return None
    with_gaps = steps.min() == 1 and (steps % 1 == 0).all()
    if any(names_counter(label) for label in labels) and (with_gaps or _counts(column)):
        return Axis(column, header.interval, counts=True)
    if unit and (named or np.median(steps) > 0 or column.index == 0):
        return Axis(column, unit)
    if named and not any(names_other_unit(label) for label in labels):
        return _axis_without_unit(column, header, "has no unit")
    return None


def _counts(column: Column) -> bool:
    steps = _steps(column)
    return bool(len(steps) and (steps % 1 == 0).all() and np.median(steps) == 1)


def _unlabelled_axis(column: Column, header: Header) -> Axis | None:
    steps = _steps(column)
    if column.stamped or len(steps) == 0 or any(map(names_other_unit, column.labels)):
        return None
    rising = np.count_nonzero(steps > 0)
    only_rises = (steps >= 0).all() and rising >= min(3, len(steps))
    if not (_is_even(steps) or (only_rises and (len(steps) >= _SURE_RISE or not column.labels))):
        return None
    axis = _axis_without_unit(column, header, "only increases")
    return axis._replace(counts=True) if _counts(column) else axis


def _axis_without_unit(column: Column, header: Header, reason: str) -> Axis:
    steps = _steps(column)
    step = abs(float(np.median(steps) or np.mean(steps)))
    if header.interval and step:
        for unit in (1.0, 1e-3, 1e-6, 1e-9, 1e-12):
            if abs(step * unit / header.interval - 1) < _UNIT_TOLERANCE:
                return Axis(column, unit)
        if _counts(column):
            return Axis(column, header.interval, counts=True)
    start = np.nanmin(column.head)
    unit, name = 1.0, "time in seconds"
    if header.time_unit:
        unit, name = header.time_unit, f"time in the header's unit of {header.time_unit:g} s"
    dated = any("dat" in label.lower() for label in column.labels)
    if _SHEET_DAYS[0] <= start < _SHEET_DAYS[1] and (step < _SHEET_STEP or (dated and step < 1)):
        unit, name = 86400.0, "a spreadsheet's date in days"
    for power, prefix in enumerate(("", "milli", "micro", "nano")):
        if 1 <= start / (_UNIX_TIME * 1000**power) < 4:
            unit, name = 1000.0**-power, f"Unix time in {prefix}seconds"
    doubt = f"column {printable(column)} {reason} and is taken as {name}; --dt overrides that"
    return Axis(column, unit, doubt)


def _find(wanted: str | int, table: Table, channels: Sequence[Column]) -> Column:
    text = str(wanted).strip()
    others = [printable(name, 40) for name in table.header.other_series[:8]]
    remedy = f"give --column {' or '.join([_list(channels), *others])}"
    if text.lstrip("-").isdecimal() and len(text) < 10:
        for column in table.columns:
            if column.index + 1 == int(text):
                return column
        raise InputError(f"it has no numbers in column {text}, counting from 1; {remedy}")
    found = [table.columns[i] for i in columns_called(text, [c.labels for c in table.columns])]
    found = [c for c in found if c in channels] or found
    if len(found) > 1:
        raise InputError(f"several columns are called {printable(text)}; {remedy}")
    if found:
        return found[0]
    mentioned = table.header.mentions.get(text.casefold(), 0)
    is_only = len(table.columns) == 1 and text.casefold() in table.header.mentions
    for column in channels if mentioned or is_only else ():
        if column.index >= mentioned:
            return column
    raise InputError(f"it has no column called {printable(text)}; {remedy}")


def _list(channels: Sequence[Column]) -> str:
    shown = " or ".join(printable(channel, 40) for channel in channels[:8])
    return shown + (" ..." if len(channels) > 8 else "")
