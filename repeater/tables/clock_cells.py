"""The cells of the clock's columns: dates in ISO 8601, and in added rows evenly between their
neighbours. Every clock of a table goes on, and not only the one that showed the gap."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from math import ceil, isnan, log10
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers
from chaoslink.readings.formats.table import Column, Texts, packed, unpacked
from chaoslink.readings.formats.text.columns import as_written
from chaoslink.readings.formats.text.iso_dates import in_iso_8601, later_stamp, resolution
from chaoslink.readings.formats.text.stamps import DAY
from chaoslink.readings.series.axes import Axis
from chaoslink.readings.views.ordered_series import OrderedSeries
from chaoslink.readings.views.table import WholeTable, joined
from repeater.tables.digits import decimals, rounded_text

_LARGEST_EXACT = 2.0**53  # whole number in a float
_AGREEMENT = 0.1  # relative, between the gaps that two clocks show
_STAMP_UNITS = (60, 1, 1e-3, 1e-6)  # seconds
_HALF_A_MONTH = 15 * DAY
_WHOLE = re.compile(r"-?\d{1,30}", re.ASCII)
_PADDED = re.compile(r"0\d+", re.ASCII)
_LOOKED_AT = 1000  # cells, for zeros on the left


class ClockCells(NamedTuple):
    given: Texts  # for each row of the table
    added: Texts  # for each added row, series by series


class _Advance(NamedTuple):
    """For each added row."""

    rows: Integers  # an earlier row, whose clock can be read
    offsets: Floats  # from that reading; NaN if the clock leaves no room for this row


def clock_cells(
    table: WholeTable, added: Sequence[Integers], notify: Callable[[str], None]
) -> dict[int, ClockCells]:
    """By the indices of the columns. `added` has the places of each series' added rows."""
    cells: dict[int, ClockCells] = {}
    for axis in table.axes:
        readings = _readings(table, axis)
        parts = [
            _advance(series, places, readings, axis, is_leading=axis is table.axes[0])
            for series, places in zip(table.series, added, strict=True)
        ]
        rows, offsets = map(np.concatenate, zip(*parts, strict=True))
        if axis.column.origin is not None:
            offsets = _by_months(axis.column.origin + readings, rows, offsets)
        if axis.date:
            near = np.column_stack([table.cells.values[c.index][rows] for c in axis.columns])
            seconds = np.nan_to_num(readings[rows] + offsets)
            unit = 10.0 ** -min(decimals(readings - np.nanmin(readings)), 6)
            moves = (axis.date.parts(np.round(seconds / unit) * unit, near) - near).T
            moves[:, np.isnan(offsets)] = np.nan
        else:
            moves = offsets[None]
        step = np.inf if axis.date else _finest_step(table, axis)
        for column, own in zip(axis.columns, moves, strict=True):
            if column.stamped:
                cells |= _stamps(table, column, _Advance(rows, own), step, notify)
            else:
                cells[column.index] = _numbers(table, column, _Advance(rows, own), step)
    return cells


def _readings(table: WholeTable, axis: Axis) -> Floats:
    """Times in nanoseconds count from the first, which keeps their last digits."""
    values = axis.marks(np.column_stack([table.cells.values[c.index] for c in axis.columns]))
    texts = table.cells.texts.get(axis.column.index)
    if axis.date or texts is None or not (np.abs(values) > _LARGEST_EXACT).any():
        return values
    first = int(values[np.isfinite(values)][0])
    pairs = zip(unpacked(texts), values.tolist(), strict=True)
    return np.array([(int(t) if _WHOLE.fullmatch(t) else v) - first for t, v in pairs], np.float64)


def _finest_step(table: WholeTable, axis: Axis) -> float:
    """That the digits must show. Only --dt can make it finer than those of the readings."""
    paces = [series.pace for series in table.series if series.pace and series.shared == 1]
    steps = [pace.step for pace in paces if pace.is_steady and not pace.is_rounded]
    is_free = axis is table.axes[0] and axis.is_named and not axis.counts
    return min(steps, default=np.inf) if is_free else np.inf


def _advance(
    series: OrderedSeries, added: Integers, readings: Floats, axis: Axis, is_leading: bool
) -> _Advance:
    known = series.is_placed & np.isfinite(readings[series.rows])
    rows, places = series.rows[known], series.places[known]
    if len(rows) < 2 or not len(added):
        return _Advance(np.full(len(added), series.rows[0]), np.full(len(added), np.nan))
    own, spans = readings[rows], np.maximum(np.diff(places), 1)
    steps = np.diff(own)
    shared = series.shared if (steps == 0).any() else 1
    spans = np.ceil(spans / shared)  # in readings of the clock
    usual = float(np.median((steps / spans)[steps > 0])) if (steps > 0).any() else 0.0
    expected = np.diff(series.marks[known]) if is_leading else usual * spans
    jumps = expected - steps
    has_jumped = np.abs(jumps) > 1.5 * usual
    before = np.clip(np.searchsorted(places, added) - 1, 0, len(steps) - 1)
    shares = np.ceil((added - places[before]) / shared) / spans[before]
    if is_leading:
        steps = np.where(has_jumped, expected, steps)
    may_wrap = not (axis.column.stamped or axis.is_absolute) and not has_jumped.all()
    lowest, modulus = _range(own, jumps, ~has_jumped) if may_wrap else (0.0, 0.0)
    if modulus and not is_leading:
        turned = steps + modulus * np.round(jumps / modulus)
        steps = np.where(np.abs(turned - expected) <= usual + _AGREEMENT * expected, turned, steps)
    offsets = shares * steps[before]
    if modulus:
        offsets -= modulus * ((own[before] + offsets - lowest + usual / 4) // modulus)
    has_room = steps >= (spans if axis.counts and not is_leading else 0)
    is_between = (shares > 0) & (shares <= 1) & has_room[before]
    return _Advance(rows[before], np.where(is_between, offsets, np.nan))


def _range(readings: Floats, jumps: Floats, follows_on: Flags) -> tuple[float, float]:
    """The lowest reading and the modulus of a clock that wraps; else a modulus of 0. Only a wrap
    takes a clock back by more than all that it has shown."""
    shown = np.append(readings[:-1][follows_on], readings[1:][follows_on])
    wraps = jumps[(np.diff(readings) < 0) & (jumps > np.ptp(shown))]
    if not len(wraps):
        return 0.0, 0.0
    modulus = float(wraps.min())
    return float(np.clip(0, shown.max() - modulus + 1, shown.min())), modulus


def _by_months(times: Floats, rows: Integers, offsets: Floats) -> Floats:
    """Months differ in length. If all these Unix times are their first days, or their last, then
    so are those of the added rows."""

    def month_start(seconds: Floats) -> Floats:
        moments = seconds.astype("datetime64[s]").astype("datetime64[M]")
        return np.where(np.isnan(seconds), np.nan, moments.astype("datetime64[s]").astype(float))

    for days in (times, times + DAY):
        if np.array_equal(month_start(days), days, equal_nan=True):
            return month_start(days[rows] + offsets + _HALF_A_MONTH) - days[rows]
    return offsets


def step_digits(step: float) -> int:
    """The decimals that show it."""
    return ceil(-log10(min(step, 1)) - _AGREEMENT)


def later_number(text: str, value: float, offset: float, digits: int, width: int = 0) -> str:
    """After the cell with this text and value. A whole number keeps all its digits."""
    if isnan(offset):
        return ""
    if not digits and _WHOLE.fullmatch(text):
        return str(int(text) + round(offset)).zfill(width)
    return rounded_text(value + offset, digits)


def padded_width(texts: Iterable[str]) -> int:
    """Of numbers with zeros on the left; else 0."""
    return min((len(text) for text in texts if _PADDED.fullmatch(text)), default=0)


def _numbers(table: WholeTable, column: Column, advance: _Advance, step: float) -> ClockCells:
    values = table.cells.values[column.index]
    given = table.cells.texts.get(column.index)
    given = packed(map(as_written, values.tolist())) if given is None else given
    digits = max(decimals(values), step_digits(step))
    width = padded_width(unpacked(given[:: 1 + len(given) // _LOOKED_AT]))
    written = partial(later_number, digits=digits, width=width)
    rows, offsets = advance
    added = map(written, unpacked(given[rows]), values[rows].tolist(), offsets.tolist())
    return ClockCells(given, packed(added))


def stamp_unit(stamps: Sequence[str], step: float) -> float:
    """The seconds in the last digit of a new stamp among these, which must show such a step."""
    unit = resolution(stamps)
    if step < (1 - _AGREEMENT) * unit:
        return next((finer for finer in _STAMP_UNITS if finer <= step), _STAMP_UNITS[-1])
    return unit


def _stamps(
    table: WholeTable, column: Column, advance: _Advance, step: float, notify: Callable[[str], None]
) -> dict[int, ClockCells]:
    index, texts = column.index, table.cells.texts
    given = joined(texts[index], texts[index + 1]) if index in table.cells.dated else texts[index]
    stamps = in_iso_8601(unpacked(given), notify)
    unit = stamp_unit(list({len(stamp): stamp for stamp in stamps}.values()), step)
    offsets = np.round(advance.offsets / unit) * unit
    added = [
        "" if isnan(offset) else later_stamp(stamps[row], offset, unit)
        for row, offset in zip(advance.rows.tolist(), offsets.tolist(), strict=True)
    ]
    if index not in table.cells.dated:
        return {index: ClockCells(packed(stamps), packed(added))}
    (dates, times), (added_dates, added_times) = _apart(stamps), _apart(added)
    return {index: ClockCells(dates, added_dates), index + 1: ClockCells(times, added_times)}


def _apart(stamps: Sequence[str]) -> tuple[Texts, Texts]:
    """The dates, and the times of day."""
    parts = [re.split("[T ]|$", stamp, maxsplit=1) for stamp in stamps]
    return packed(part[0] for part in parts), packed(part[1] for part in parts)
