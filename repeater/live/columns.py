"""The columns that go out: the input's, any `unix_time`, a sigma for each channel, `filled`."""

import re
from collections.abc import Callable, Mapping, Sequence

from chaoslink.readings.formats.table import unique_names
from chaoslink.readings.formats.text.cells import number
from chaoslink.readings.views.live.row_clock import RowClock
from chaoslink.readings.views.live.row_format import RowFormat
from repeater.tables.digits import rounded_text, sigma_text
from repeater.tables.names import FILLED, sigma_name
from repeater.tables.rows import json_number, json_text

UNIX_TIME = "unix_time"
TIME_DECIMALS = 6

_CODE = re.compile(r"0\d")


class LiveColumns:
    def __init__(self, form: RowFormat, always_timed: bool) -> None:
        """Unless it is `always_timed`, only a source with no time gains a `unix_time`."""
        self._own = own = [name for name in form.names if name not in form.ignored]
        has_it = any(map(_is_unix_time, form.clocks))
        self._adds_time = not has_it and (always_timed or form.time is None)
        times = [UNIX_TIME] * self._adds_time
        names = unique_names([*times, *own, *map(sigma_name, form.channels), FILLED])
        names[: len(times) + len(own)] = names[len(times) : len(times) + len(own)] + times
        self.names = names
        measured = {*form.channels, *(name for clock in form.clocks for name in clock.names)}
        writers = dict.fromkeys(form.numbers, _number_or_code)
        writers |= dict.fromkeys(form.numbers & measured, json_number)
        self.as_json: list[Callable[[str], str]] = [writers.get(name, json_text) for name in own]
        self.as_json += [_our_number] * (len(names) - len(own))
        # An earlier fill's estimates keep their marks.
        self._marks = [
            (i, n) for i, n in enumerate(map(sigma_name, form.channels)) if n in form.ignored
        ]

    def row(self, cells: Mapping[str, str], time: float, sigma: Sequence[float]) -> list[str]:
        """`sigma` is 0 for a reading, and NaN where a channel stays empty."""
        row = [cells.get(name, "") for name in self._own]
        if self._adds_time:
            row.append(rounded_text(time, TIME_DECIMALS))
        marks = list(map(sigma_text, sigma))
        for channel, name in self._marks:
            if sigma[channel] == 0:
                marks[channel] = sigma_text(number(cells.get(name, "")) or 0) or "0"
        return [*row, *marks, str(len(marks) - marks.count("0") - marks.count(""))]


def _is_unix_time(clock: RowClock) -> bool:
    axis = clock.axis
    is_in_seconds = axis.is_absolute and axis.seconds == 1 and not axis.column.stamped
    return is_in_seconds and clock.names == [UNIX_TIME]


def _number_or_code(cell: str) -> str:
    """A code such as 007 is text."""
    return json_text(cell) if _CODE.match(cell) else json_number(cell)


def _our_number(cell: str) -> str:
    return "null" if cell in ("", "inf") else cell
