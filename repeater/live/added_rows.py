"""The cells of the rows that a gap lacks: the series as it is, and each clock evenly between."""

from collections.abc import Sequence
from math import isnan
from typing import NamedTuple

import numpy as np

from chaoslink.readings.formats.text.cells import PLAIN
from chaoslink.readings.formats.text.iso_dates import later_stamp
from chaoslink.readings.views.live.row_clock import Cells, NumberCell, RowClock, StampCells
from chaoslink.readings.views.live.row_format import RowFormat
from repeater.tables.clock_cells import later_number, padded_width, stamp_unit, step_digits
from repeater.tables.digits import decimals_of


class GapEnd(NamedTuple):
    """The message on one side of a gap."""

    cells: Cells
    place: int  # of its first row
    size: int


def added_cells(
    form: RowFormat, before: GapEnd, after: GapEnd, earlier: GapEnd | None
) -> list[Cells]:
    """`earlier` is the message before `before`, which shows the step of a clock that wraps."""
    places = range(before.place + before.size, after.place)
    rows = [{name: after.cells.get(name, "") for name in form.by} for _ in places]
    # The rows of a block share one reading of the clock.
    counts = [(place - before.place) // before.size for place in places]
    span = (after.place - before.place) / before.size
    for clock in form.clocks:
        first, last = clock.read(before.cells), clock.read(after.cells)
        step = (last - first) / span
        marks = [first + count * step for count in counts]
        if step < 0 and earlier and not clock.axis.is_absolute:
            usual = (
                (first - clock.read(earlier.cells)) / (before.place - earlier.place) * earlier.size
            )
            if usual > 0:  # else the newest row came first
                step, marks = usual, _through_zero(first, last, counts, span, usual)
        if clock.axis.counts and abs(step) < 1 and clock is not form.clocks[0]:
            continue  # it did not skip
        if abs(step) > 0:
            _write(clock, rows, (before.cells, after.cells), first, marks, abs(step))
    return rows


def _through_zero(
    first: float, last: float, counts: Sequence[int], span: float, step: float
) -> list[float]:
    """The clock has wrapped or restarted. It counts on, until it can begin again at 0."""
    back = [last - (span - count) * step for count in counts]
    return [own if own >= 0 else first + n * step for own, n in zip(back, counts, strict=True)]


def _write(
    clock: RowClock, rows: Sequence[Cells], ends: tuple[Cells, Cells], first: float,
    marks: Sequence[float], step: float,
) -> None:  # fmt: skip
    values = [part.read(ends[0]) for part in clock.parts]
    if clock.axis.date:
        seconds = np.round(np.nan_to_num(marks) - clock.origin, 3 if step < 1 else 0)
        near = np.tile(values, (len(rows), 1))
        moves = (clock.axis.date.parts(seconds, near) - near).T.tolist()
    else:
        moves = [[mark - first for mark in marks]]
    finest = 1.0 if clock.axis.counts or clock.axis.date else step
    for part, value, offsets in zip(clock.parts, values, moves, strict=True):
        if isinstance(part, StampCells):
            _write_stamps(part, rows, ends, offsets, np.inf if clock.axis.date else step)
        else:
            _write_numbers(part, rows, ends, value, offsets, finest)


def _write_stamps(
    part: StampCells, rows: Sequence[Cells], ends: tuple[Cells, Cells], offsets: Sequence[float],
    step: float,
) -> None:  # fmt: skip
    stamps = list(map(part.text, ends))
    unit = stamp_unit(stamps, step)
    for row, offset in zip(rows, offsets, strict=True):
        if not isnan(offset):
            part.write(row, later_stamp(stamps[0], round(offset / unit) * unit, unit))


def _write_numbers(
    part: NumberCell, rows: Sequence[Cells], ends: tuple[Cells, Cells], value: float,
    offsets: Sequence[float], step: float,
) -> None:  # fmt: skip
    (name,) = part.names
    texts = [cells[name] for cells in ends if PLAIN.fullmatch(cells[name])]
    digits = max([step_digits(step), *map(decimals_of, texts)])
    if digits and decimals_of(f"{step:.{digits + 3}f}") == digits + 1:  # as 0.25 between 1.5 and 2
        digits += 1
    for row, offset in zip(rows, offsets, strict=True):
        row[name] = later_number(ends[0][name], value, offset, digits, padded_width(texts))
