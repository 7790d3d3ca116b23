"""The columns that go out: the input's, any `unix_time`, a sigma for each channel, `filled`."""

from collections.abc import Mapping, Sequence

from chaoslink.readings.formats.table import unique_names
from chaoslink.readings.views.live.row_format import RowFormat
from repeater.tables.digits import rounded_text, sigma_text
from repeater.tables.names import FILLED, sigma_name

UNIX_TIME = "unix_time"
TIME_DECIMALS = 6


class LiveColumns:
    def __init__(self, form: RowFormat, always_timed: bool) -> None:
        """Unless it is `always_timed`, only a source with no time gains a `unix_time`."""
        self._own = own = [name for name in form.names if name not in form.ignored]
        time = form.time
        has_it = time and time.names == [UNIX_TIME] and time.axis.seconds == 1
        has_it = has_it and time and time.axis.is_absolute and not time.axis.column.stamped
        self._adds_time = not has_it and (always_timed or time is None)
        times = [UNIX_TIME] * self._adds_time
        names = unique_names([*times, *own, *map(sigma_name, form.channels), FILLED])
        names[: len(times) + len(own)] = names[len(times) : len(times) + len(own)] + times
        self.names = names
        self.are_numbers = [name in form.numbers for name in own]
        self.are_numbers += [True] * (len(names) - len(own))
        clocks = {name for clock in form.clocks for name in clock.names}
        self.may_be_codes = [name not in {*form.channels, *clocks} for name in own]
        self.may_be_codes += [False] * (len(names) - len(own))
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
                marks[channel] = cells.get(name) or "0"
        return [*row, *marks, str(len(marks) - marks.count("0") - marks.count(""))]
