"""The names and units above the columns of a text table."""

import re
from collections.abc import Sequence

from chaoslink.errors import InputError, printable
from chaoslink.readings.formats.text.cells import (
    EMPTY,
    NUMBER,
    TEXT,
    could_be_name,
    kind,
    label_and_unit,
)
from chaoslink.readings.formats.text.dialect import NOTHING, SPACES, WHOLE_LINE
from chaoslink.readings.formats.text.header import is_unit
from chaoslink.readings.formats.text.layout import TextLayout
from chaoslink.readings.formats.text.naming import (
    NAME_WITH_UNIT,
    columns_called,
    left_out,
    names_clock,
)
from chaoslink.readings.formats.text.rows import Row
from chaoslink.readings.formats.text.stamps import CLOCK, DATE

LABEL_ROWS = 3  # at most: a name, a unit, and a note on each channel
_REMARKS = 10  # lines that are searched for a heading which names the wanted column


class HeadingReader:
    """Adds its notices, and the lines that it takes for names or units, to the layout."""

    def __init__(self, layout: TextLayout, wanted: str) -> None:
        self._layout, self._wanted = layout, wanted
        self.dialect, self.kinds, self.rows = layout.dialect, layout.kinds, layout.rows

    def read(self, lines: Sequence[str]) -> list[tuple[str, ...]]:
        """All that stands above each cell."""
        start, width = self._layout.start, len(self._layout.example.cells)
        first_row = self.dialect.split(lines[min(start, len(lines) - 1)])
        above = [line for line in lines[:start] if re.search(r"[\w#]", line) and line != NOTHING]
        rows: list[list[str]] = []
        for line in reversed(above[-LABEL_ROWS:]):
            cells = self._label_cells(line, first_row, numbers_allowed=bool(rows))
            if cells is None and not rows:
                cells = self._short_heading(line)
            if cells is None:
                break
            rows.insert(0, cells)
            self._layout.heading_lines.insert(0, line)
            filled = [cells[i] for i in self.kinds if cells[i]]
            partial = len(filled) < len(self.kinds) - 1  # such as how each channel was sampled
            if not partial and not any(is_unit(cell) for cell in filled):
                break
        if not rows and (far := self._far_heading(above)):
            rows = [far]
        labels = []
        for i in range(width):
            found = [row[i] for row in rows if i < len(row)]
            if self.kinds.get(i, "").startswith(f"{NUMBER} ") and i < len(first_row):
                found += label_and_unit(first_row[i])
            labels.append(tuple(label.replace("\n", " ") for label in found if label))
        return labels

    def _far_heading(self, above: Sequence[str]) -> list[str] | None:
        """Remarks may stand between a short heading and its rows."""
        for line in reversed(above[-_REMARKS:]) if self._wanted else ():
            if self._wanted.casefold() in map(str.casefold, self.dialect.split(line)):
                self._layout.heading_lines.append(line)
                return self._short_heading(line)
        return None

    def _short_heading(self, line: str) -> list[str] | None:
        """Names for only some of the columns, each in its place."""
        text = re.sub(r"^\s*(#+|%|//)\s*", "", line)
        names = self.dialect.split(text)
        if self.dialect.separator == SPACES:
            names = NAME_WITH_UNIT.findall(text.replace('"', ""))
        while names and not names[-1]:
            names.pop()
        width = max(*self.kinds, *map(_last_filled, self.rows)) + 1
        if not width / 2 <= len(names) < width or re.search(r"[:=]|^\S+ \S+ \S+$", names[0]):
            return None
        if not all(map(could_be_name, names)):
            return None
        # Between spaces, one name stands over a date and its time of day.
        times = [
            i for i, own in self.kinds.items() if own == CLOCK and self.kinds.get(i - 1) == DATE
        ]
        places = [i for i in range(width) if self.dialect.separator != SPACES or i not in times]
        rows = [Row((), [c for i, c in enumerate(row.cells) if i in places]) for row in self.rows]
        unnamed = left_out(names, rows, self.dialect.decimal)
        is_sure = len(names) > 1 and (self.dialect.separator != SPACES or names_clock(names[0]))
        if not is_sure and not (
            self._wanted and columns_called(self._wanted, [[n] for n in names])
        ):
            return None
        if len(names) < len(places):
            self._layout.notices.append(
                f"the heading has {len(names)} names for {len(places)} columns, "
                f"and is taken to start at column {places[unnamed] + 1}"
            )
        named = dict(zip(places[unnamed:], names, strict=False))
        return [named.get(place, "") for place in range(width)]

    def _label_cells(
        self, line: str, first_row: Sequence[str], numbers_allowed: bool
    ) -> list[str] | None:
        """The line as one label a column, or None where it is some other header line."""
        width = max(self.kinds) + 1
        text = re.sub(r"^\s*(#+|%|//)\s*(?=[^\s,;])", "", line)
        cells = self.dialect.split(text)
        if self.dialect.separator == SPACES:
            ways = (NAME_WITH_UNIT.findall(text), re.split(r"\s{2,}|\t|,", text))
            fitting = ([c.strip(' ",') for c in way if c.strip()] for way in (cells, *ways))
            cells = next((way for way in fitting if len(way) == len(first_row)), [])
        elif self.dialect.separator == WHOLE_LINE and re.search(r"[:=,]\s*[-+.\d]", text):
            return None
        if len(cells) == width < len(first_row) and cells[-1] == first_row[-1] == "":
            return None  # it is short, and ends in a separator as the rows do
        kinds = [kind(cell, self.dialect.decimal) for cell in cells]
        if self.dialect.separator == "," and TEXT in kinds and not numbers_allowed:
            counted = len(first_row) == len(cells) + 1 and left_out(cells, self.rows, ".")
            if not counted or len({str(row.cells[0]) for row in self.rows}) < len(self.rows):
                _refuse_split_decimals(cells, first_row)
        if len(cells) < width or (
            self._layout.keyed and kinds[0] != EMPTY and TEXT not in kinds[1:]
        ):
            return None
        named = [
            kinds[i] == TEXT or cells[i] == "#" or (TEXT in kinds and could_be_name(cells[i]))
            for i in self.kinds
            if cells[i]
        ]
        if not any(named) or (not all(named) and not numbers_allowed and len(named) < 3):
            return None
        return cells if len(named) > 1 or len(self.kinds) < 3 else None  # else it is a title


def _last_filled(row: Row) -> int:
    """A channel counts although it has no value yet. A note at the end of a row does not."""
    cells = enumerate(map(str, row.cells))
    return max((i for i, cell in cells if cell and kind(cell, ".") == EMPTY), default=0)


def _refuse_split_decimals(names: Sequence[str], row: Sequence[str]) -> None:
    count, cells = sum(map(bool, names)), [cell for cell in row if cell]
    whole = all(re.fullmatch(r"[-+]?\d+([eE][-+]?\d+)?", cell) for cell in cells)
    if whole and 1 < count < len(cells) <= 2 * count and not re.search(r"^[-+\d]", names[1]):
        raise InputError(
            f"the row {printable(','.join(row))} has more cells than the {count} names above it, "
            "as if commas marked both decimals and columns; save it with semicolons or tabs"
        )
