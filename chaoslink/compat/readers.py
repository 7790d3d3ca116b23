"""The parts of the first release's readers, each as a thin layer over today's."""

import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import KW_ONLY, dataclass
from math import inf, nan
from typing import IO, NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError
from chaoslink.readings.clocks.clock import SeriesClock
from chaoslink.readings.clocks.pace_finder import ClockSettings
from chaoslink.readings.clocks.timeline import ClockKind
from chaoslink.readings.formats.table import CHUNK_ROWS, Column, Table
from chaoslink.readings.formats.text.cells import means_no_value
from chaoslink.readings.formats.text.dialect import is_filled
from chaoslink.readings.formats.text.format import TextFormat
from chaoslink.readings.formats.text.table_layout import TableLayout
from chaoslink.readings.series.axes import Axis
from chaoslink.readings.series.roles import Roles
from chaoslink.readings.settings import NONE, ReadingSettings
from chaoslink.readings.sources.files import TextFile
from chaoslink.readings.sources.settings import SensorSettings
from chaoslink.readings.views import grid as views
from chaoslink.readings.views.live_text import PADDING
from chaoslink.readings.views.sensor import live_roles
from chaoslink.readings.views.spool import Spool


class TextTable(TextFile):
    def __init__(
        self, file: IO[bytes], decimal: str | None, wanted: str | int | None = None
    ) -> None:
        super().__init__(file, ReadingSettings.parse({"decimal": decimal, "column": wanted}))
        self.columns = [column for column in self.columns if column.index in self.layout.kinds]


def choose(table: Table, wanted: str | int | None) -> tuple[Axis | None, Column]:
    roles = Roles(table, ReadingSettings.parse({"column": wanted, "by": NONE}))
    return roles.axis, roles.channel


class ReleasedLayout(TableLayout):
    def is_filled(self, line: str) -> bool:
        return is_filled(line)


class ReleasedSpool(Spool):
    def tail(self, count: int) -> Floats:
        self._file.seek(8 * self._width * max(self.rows - count, 0))
        return np.frombuffer(self._file.read()).reshape(-1, self._width)

    def drop_last(self) -> None:
        self.rows -= 1
        self._file.truncate(8 * self._width * self.rows)


class Grid(NamedTuple):
    step: float  # in the time column's unit
    length: int
    method: str  # "rows", "coarse" (also the rows as they are), "gaps" or "resample"
    hole: float = inf  # a longer step is not interpolated across
    base: float = 1.0  # gaps are counted in this step, which is not rounded


def find_grid(spool: Spool, stated: float | None, wanted: float | None, counts: bool) -> Grid:
    """For rows of time and value, in order of time."""
    times, values = np.concatenate([rows for _, rows in spool.chunks()]).T
    if (np.diff(times) < 0).any() or not times[-1] > times[0]:
        raise InputError("its time goes back or does not advance; give --dt")
    settings = ClockSettings(ClockKind(counts), False, True, 1.0, stated or wanted)
    clock, count = SeriesClock(settings, lambda _: None), len(times)
    messages = np.column_stack((times, np.full(count, nan), np.arange(count), np.ones(count)))
    with closing(views.OrderedRows()) as rows, np.errstate(all="ignore"):
        found = clock.add(messages, is_last=True)
        rows.add(np.column_stack((found.places, times, values)))
        spacing, pace, length = views.Spacing(rows, clock.pace), clock.pace, int(rows.last) + 1
        step = spacing.interval()
        if not spacing.is_even and not pace.is_rounded and spacing.needs_resampling:
            step, hole = wanted or step, (1 + pace.slack) * pace.step
            return Grid(step, views.resampled_length(spacing, step), "resample", hole)
        if length > count:
            return Grid(step, length, "gaps", base=pace.step)
        return Grid(step, count, "coarse" if spacing.scatter > 0.2 * step else "rows")


def on_grid(spool: Spool, grid: Grid) -> Iterator[Floats]:
    times, values = np.concatenate([rows for _, rows in spool.chunks()])[:, [0, -1]].T
    if grid.method in ("rows", "coarse"):
        yield from np.split(values, range(CHUNK_ROWS, len(values), CHUNK_ROWS))
        return
    steps, is_resampled = np.diff(times, prepend=times[0]), grid.method == "resample"
    places = np.cumsum(1 + (steps > grid.hole) if is_resampled else np.round(steps / grid.base))
    along = (views.MARK, times[0], grid.step) if is_resampled else (views.PLACE, 0.0, 1.0)
    with closing(views.OrderedRows()) as rows:
        rows.add(np.column_stack((places, times, values)))
        yield from views.samples(rows, grid.length, *along)


@dataclass
class Reading:
    samples: list[float]  # NaN where the sensor had no value
    mark: float = nan  # the counter or the time of the first sample
    stamped: bool = False  # the mark came from a date or a time of day, so it is in seconds
    _: KW_ONLY
    sigma: list[float] | None = None
    source: str | None = None


class Unreadable(ValueError):
    """A line that is no reading. The text gives the cause and the remedy."""


class ReadingParser:
    """Reads each line by itself, under the last heading."""

    def __init__(self, settings: SensorSettings, decimal: str | None = None) -> None:
        self._settings = settings.model_copy(update={"decimal": decimal or "point", "by": NONE})
        self._heading: list[str] = []
        self._first_line: list[str] = []  # stamps are in seconds since its own

    def parse(self, text: str) -> Reading:
        text = text.strip(PADDING)
        if means_no_value(text.strip()):
            return Reading([nan])
        form = None
        try:
            form = TextFormat([*self._heading, text], self._settings)
            roles = live_roles(form, self._settings)
        except InputError as error:
            if text[0] in "+-.0123456789" and len(text.split()) == 1 and "," not in text:
                return Reading([nan])  # garbled
            self._heading = [text] if not any(map(str.isdigit, text)) else self._heading
            if form and (absent := re.search("no column called (.*?);", str(error))):
                names = ", ".join(column.name for column in form.columns)
                raise Unreadable(f"it has no field {absent[1]}; choose from {names}") from None
            raise Unreadable(str(error)) from None
        axis = roles.axis if roles.axis and roles.axis.is_named else None
        rows = form.rows([*([axis.column] if axis else []), roles.channel])
        rows.read(self._first_line)
        cells = rows.read([text])
        if not len(cells):
            raise Unreadable("it is not a number")
        if axis is None:
            return Reading(cells[:, -1].tolist())
        self._first_line = self._first_line or [text]
        return Reading(cells[:, -1].tolist(), float(cells[0, 0]), axis.column.stamped)
