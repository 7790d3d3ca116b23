"""Where the header of a text table ends, although it may hold numbers too."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import isnan, nan

from chaoslink.errors import InputError
from chaoslink.readings.formats.text.cells import could_be_name, number
from chaoslink.readings.formats.text.dialect import SPACES, Dialect
from chaoslink.readings.formats.text.heading import LABEL_ROWS
from chaoslink.readings.formats.text.naming import names_clock

_SURE_RUN = 8  # this many rows of numbers in a row are no header
_CHECKED_LINES = 200  # below a heading of 0, 1, 2; enough to show that all others have decimals
_COUNT_MARGIN = 8  # times the values below it, for a first row to be a count and no sample


def first_run(marks: str) -> int:
    """`marks` has an r for each line that looks like a row."""
    longest = max(map(len, re.findall("r+", marks)), default=0)
    if not longest:
        raise InputError("its rows do not share a shape; save the samples as CSV")
    return marks.index("r" * min(longest, _SURE_RUN))


@dataclass
class FirstRow:
    dialect: Dialect
    kinds: dict[int, str]  # of the columns that hold numbers or stamps

    def before_messages(self, lines: Sequence[str], rows: Sequence[int], start: int) -> int:
        """A message soon after the first readings does not make them a header. They are told from
        a header's numbers by leading up to the rows that follow."""
        if not (earlier := [i for i in rows if i < start]):
            return start
        leads = [self._lead(lines[i]) for i in rows[len(earlier) :][:_CHECKED_LINES]]
        steps = [b - a for a, b in pairwise(lead for lead in leads if not isnan(lead))]
        is_clock = min(steps, default=0) >= 0
        last, last_place = next(
            ((x, i) for x, i in zip(leads, rows[len(earlier) :], strict=False) if not isnan(x)),
            (nan, start),
        )
        for place in reversed(earlier):
            if any(map(self._is_heading, lines[place + 1 : start][-LABEL_ROWS:])):
                break
            if not isnan(lead := self._lead(lines[place])):
                apart = _SURE_RUN if is_clock else min(last_place - place + 1, _SURE_RUN)
                is_near = abs(lead - last) <= apart * max(map(abs, steps), default=0.0)
                if not is_near or (is_clock and lead > last):
                    break
                last, last_place = lead, place
            elif not any(map(str.isalnum, lines[place])):
                break
            start = place
        return start

    def _lead(self, line: str) -> float:
        cells = self.dialect.split(line)[min(self.kinds) :]
        value = number(cells[0], self.dialect.decimal) if cells else None
        return nan if value is None else value

    def _is_heading(self, line: str) -> bool:
        """Between spaces, any message has as many words as some table has columns."""
        cells = self.dialect.split(line)
        if len(cells) <= max(*self.kinds, 1) or not all(map(could_be_name, filter(None, cells))):
            return False
        if any(cell[:1] in tuple("-.0123456789") for cell in cells):
            return False
        return self.dialect.separator != SPACES or names_clock(cells[0])

    def is_no_sample(self, lines: Sequence[str], start: int) -> bool:
        return self._numbers_the_columns(lines, start) or self._counts_the_rows(lines, start)

    def _numbers_the_columns(self, lines: Sequence[str], start: int) -> bool:
        """A data frame with no names is saved under the heading 0, 1, 2."""
        cells = self.dialect.split(lines[start])
        named = cells[1:] if cells[0] == "" and 0 in self.kinds else cells
        if start > 0 or named != [str(i) for i in range(len(named))]:
            return False
        below = [
            cell for line in lines[1:_CHECKED_LINES] if line for cell in self.dialect.split(line)
        ]
        unrounded = all(re.search(r"[.e]|^$", cell) for cell in below)
        return len(named) < len(cells) or (unrounded and any(c.endswith(".0") for c in below))

    def _counts_the_rows(self, lines: Sequence[str], start: int) -> bool:
        """Under their names, some programs write how many samples each channel has."""
        first, *below = (self.dialect.split(line) for line in lines[start : start + 1 + _SURE_RUN])
        counts = {cell for cell in first if cell}
        if not start or len(counts) > 1 or not re.fullmatch(r"[1-9]\d\d+", "".join(counts)):
            return False
        values = [number(cell, self.dialect.decimal) or 0 for row in below for cell in row if cell]
        small = all(_COUNT_MARGIN * abs(value) < float(min(counts)) for value in values)
        return small and any(value % 1 for value in values)
