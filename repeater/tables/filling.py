"""`fill`: reads a table, fills each of its series, and puts the rows together again."""

import logging
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from chaoslink.arrays import Floats, Integers
from chaoslink.errors import printable
from chaoslink.readings.formats.table import listed
from chaoslink.readings.views.table import WholeTable
from repeater.lab.runs.progress import progress
from repeater.tables.clock_cells import clock_cells
from repeater.tables.columns import OutputTable
from repeater.tables.gaps import FilledSeries, GapFiller
from repeater.tables.inputs import array_table, as_array, file_table
from repeater.tables.names import FILLED, sigma_name
from repeater.tables.result import ChannelReport, FillResult
from repeater.tables.settings import FillSettings

log = logging.getLogger(__name__)


def fill(data: Any, **keywords: Any) -> FillResult:
    """Fill the gaps of a table, from both sides and across its channels. Notices are also logged.

    Parameters
    ----------
    data : a path, a pandas DataFrame or Series, or an array of rows, or of rows by channels, with
        NaN where a reading is lost. It is never changed.
    max_gap : a longer gap is left as it was: a number of rows, or a time such as "2h". By default
        a file's gaps are filled while that beats guessing the mean, and any other's are all filled.
    field, column : the channels, under either keyword. Default: all columns of numbers.
    timestamp, counter : the columns of the clock, or "none". Default: those that are found.
    dt : the time between rows. Seconds, or text such as "10ms".
    by : the columns that name each row's device or sensor, or "none". Default: those found.
    series : which device or sensor to take. Default: all.
    missing : numbers that stand for no value, or "none".
    decimal, lists : for a file that reads in two ways, as in `read_recording`.
    """
    given = {name: value for name, value in keywords.items() if value is not None}
    return fill_with(data, FillSettings.parse(given), shown=False)


def fill_with(data: Any, settings: FillSettings, shown: bool) -> FillResult:
    source, as_frame, is_flat = None, None, False
    pandas = sys.modules.get("pandas")  # whoever has its objects has imported it
    with np.errstate(all="ignore"):
        if isinstance(data, str | PathLike):
            source, table = Path(data), file_table(data, settings)
        elif pandas and isinstance(data, pandas.DataFrame | pandas.Series):
            from repeater.tables.frames import FrameInput

            frame = FrameInput(data)
            table, as_frame, is_flat = frame.table(settings), frame.frame, data.ndim == 1
        else:
            array = as_array(data)
            table, is_flat = array_table(array, settings), array.ndim == 1
    notices: list[str] = []

    def notify(notice: str) -> None:
        notices.append(notice)
        log.warning("%s%s", f"{printable(source, 300)}: " if source else "", notice)

    for notice in table.notices:
        notify(notice)
    is_timed = settings.max_gap is not None and settings.max_gap.is_time
    if table.axes and not (table.axes[0].is_unit_sure or settings.dt) and is_timed:
        notify(table.axes[0].doubt)
    earlier = _EarlierFill(table)
    parts = _fill_each(table, earlier, GapFiller(settings.max_gap, source is not None), shown)
    if outages := sum(part.outages for part in parts):
        notify(f"gaps that are far longer than the readings were left as they were ({outages:,})")
    output = _merged(table, earlier, parts, notify)
    _notify_of_new_names(output, notify)
    reports = tuple(_report(name, i, parts) for i, name in enumerate(output.channel_names))
    values, sigma = (own[:, 0] if is_flat else own for own in (output.values, output.sigma))
    added = int(np.count_nonzero(output.is_added))
    return FillResult(values, sigma, added, reports, tuple(notices), output, source, as_frame)


class _EarlierFill:
    """The marks in a table that `fill` wrote. Its estimates stay, with their error bars."""

    def __init__(self, table: WholeTable) -> None:
        names, self._values = table.cells.names, table.cells.values
        marks = {names[index]: index for index in table.ignored}
        self._sigmas = [marks.get(sigma_name(names[index])) for index in table.channels]
        self._filled = marks.get(FILLED)
        self.columns = {index for index in (*self._sigmas, self._filled) if index is not None}

    def sigma(self, rows: Integers) -> Floats:
        return np.column_stack([self._cells(index, rows) for index in self._sigmas])

    def filled(self, rows: Integers) -> Integers:
        return self._cells(self._filled, rows).astype(np.int64)

    def _cells(self, index: int | None, rows: Integers) -> Floats:
        return np.zeros(len(rows)) if index is None else np.nan_to_num(self._values[index][rows])


def _fill_each(
    table: WholeTable, earlier: _EarlierFill, filler: GapFiller, shown: bool
) -> list[FilledSeries]:
    parts, done = [], 0
    total = sum(len(series.rows) for series in table.series)
    with progress("filling", 0, total, shown, "rows") as advance:

        def reach(count: float) -> None:
            nonlocal done
            advance(round(count) - done)
            done = round(count)

        for series in table.series:
            start, size = done, len(series.rows)
            is_estimate = earlier.sigma(series.rows) > 0
            parts.append(filler.fill(series, is_estimate, lambda x: reach(start + x * size)))  # noqa: B023
            reach(start + size)
    return parts


def _merged(
    table: WholeTable, earlier: _EarlierFill, parts: Sequence[FilledSeries],
    notify: Callable[[str], None],
) -> OutputTable:  # fmt: skip
    order = _order(table, parts)

    def joined(arrays: Sequence[Any]) -> Any:
        return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)[order]

    rows, is_added = joined([p.rows for p in parts]), joined([p.is_added for p in parts])
    values, sigma = joined([p.values for p in parts]), joined([p.sigma for p in parts])
    filled = np.count_nonzero(sigma > 0, axis=1)
    if earlier.columns:
        filled += np.where(is_added, 0, earlier.filled(rows))
        sigma = np.where(sigma == 0, earlier.sigma(rows), sigma)
    numbers = joined([np.full(len(part.rows), i) for i, part in enumerate(parts)])
    marks = joined([part.marks if table.axes else 1.0 * part.places for part in parts])
    added_before = np.cumsum(np.concatenate([part.is_added for part in parts]))[order] - 1
    added = [part.places[part.is_added] for part in parts]
    with np.errstate(all="ignore"):
        clocks = {
            index: np.concatenate(cells)[np.where(is_added, len(cells.given) + added_before, rows)]
            for index, cells in clock_cells(table, added, notify).items()
        }
    return OutputTable(
        table, earlier.columns, rows, is_added, numbers, marks, values, sigma, filled, clocks
    )


def _order(table: WholeTable, parts: Sequence[FilledSeries]) -> Integers:
    """Series that came one after another stay so. Those that took turns are merged by their times,
    or else take the same turns again."""
    spans = sorted((series.rows.min(), series.rows.max()) for series in table.series)
    take_turns = any(later[0] < earlier[1] for earlier, later in pairwise(spans))
    if take_turns and table.axes and not table.axes[0].counts:
        keys = [np.maximum.accumulate(part.marks) for part in parts]
    else:
        keys = [
            np.interp(np.arange(len(part.rows)), np.flatnonzero(~part.is_added), np.sort(own.rows))
            for own, part in zip(table.series, parts, strict=True)
        ]
    return np.argsort(np.concatenate(keys), kind="stable")


def _notify_of_new_names(output: OutputTable, notify: Callable[[str], None]) -> None:
    wished = [output.table.cells.names[index] for index in output.indices]
    wished += [*map(sigma_name, output.channel_names), FILLED]
    if changed := [new for old, new in zip(wished, output.names, strict=True) if new != old]:
        notify(f"a name that the table already has gets a number: {listed(changed, ', ')}")


def _report(name: str, channel: int, parts: Sequence[FilledSeries]) -> ChannelReport:
    """The scores of the series count by their fills."""
    readings = filled = left = 0
    weights, figures, methods = [], [], Counter[str]()
    for part in parts:
        sigma, score = part.sigma[:, channel], part.scores[channel]
        count, given = int(np.count_nonzero(sigma > 0)), int(np.count_nonzero(sigma == 0))
        readings, filled = readings + given, filled + count
        if given or len(parts) == 1:  # else this device has no such channel
            left += len(sigma) - given - count + part.missing
        if score and count:
            weights.append(count)
            figures.append((score.error, score.line_error, score.covered))
            methods[score.method] += count
    if not weights:
        return ChannelReport(name, readings, filled, left)
    error, line_error, covered = np.average(figures, axis=0, weights=weights).tolist()
    method = methods.most_common(1)[0][0]
    return ChannelReport(name, readings, filled, left, error, line_error, covered, method)
