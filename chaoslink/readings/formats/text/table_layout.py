"""The layout of a table, whose cells are known by their places."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice, pairwise, zip_longest

from chaoslink.errors import InputError
from chaoslink.readings.formats.table import STUDIED_ROWS
from chaoslink.readings.formats.text.cells import EMPTY, NUMBER, TEXT, could_be_name, kind, unit_of
from chaoslink.readings.formats.text.dialect import SPACES, Dialect, is_filled
from chaoslink.readings.formats.text.first_row import FirstRow, first_run
from chaoslink.readings.formats.text.framing import unwrap
from chaoslink.readings.formats.text.heading import HeadingReader
from chaoslink.readings.formats.text.layout import TextLayout
from chaoslink.readings.formats.text.naming import first_common
from chaoslink.readings.formats.text.rows import Row, split_row
from chaoslink.readings.formats.text.shape import counts_things

_UNITS_COUNTED = 200  # lines; enough to show which of several quantities comes first
_DIGITS_ALIKE = str.maketrans("23456789", "11111111")
_EVEN_ROWS = 0.9  # share of rows with the usual width; with fewer, it is meant to vary
_FEW_ROWS = 3  # among more, a width that only one row has is a fault
_SPARSEST_CHANNEL = 20  # empty cells for each value; a sparser column holds stray notes


class TableLayout(TextLayout):
    """The shape of a table, learned from its first lines. The later of them are taken as rows."""

    def __init__(self, lines: Sequence[str], dialect: Dialect, wanted: str = "") -> None:
        super().__init__(dialect)
        filled = [i for i, line in enumerate(lines) if is_filled(line)]
        rows = _kinds_of([lines[i] for i in filled], dialect)
        valued = [row for row in rows if set(row) - {TEXT, EMPTY}]
        if not valued:
            raise InputError("it has no rows of numbers; save the samples as CSV, WAV or NPY")
        usual = _usual_kinds(_later_rows(valued))
        if sum(column_kind.startswith(NUMBER) for column_kind in usual) == 1:
            usual = [self._first_quantity(lines, i, k) for i, k in enumerate(usual)]
        self.kinds = {i: k for i, k in enumerate(usual) if k not in (TEXT, EMPTY)}
        if not self.kinds:
            raise InputError("no column holds numbers throughout; save the samples as CSV")
        self.first = min(self.kinds)
        later = (dialect.split(lines[i]) for i in filled[len(filled) // 2 :])
        leads = (cell for cells in later for cell in cells[:1])
        # A first column of "NA" has no values either, but its rows are no `key, value` lines.
        self.keyed = self.first == 1 and usual[0] == EMPTY and "" in leads
        # Rows reach the second column, unless most of them end before it.
        self._shortest = 1 + max(
            place
            for place in sorted(self.kinds)[:2]
            if place == self.first or 2 * sum(len(row) > place for row in valued) >= len(valued)
        )
        marks = "".join(
            self._mark(lines[i], row, usual) for i, row in zip(filled, rows, strict=True)
        )
        first = first_run(marks.replace("r?r", "rrr"))  # one garbled row does not end a run
        while lines[filled[first]].strip() == '""' and first + 1 < len(filled):
            first += 1  # a spreadsheet's empty row under a title
        first_row = FirstRow(dialect, self.kinds)
        numbers = [i for i, mark in zip(filled, marks, strict=True) if mark == "r"]
        self.start = first_row.before_messages(lines, numbers, filled[first])
        stray = next((a for a, b in pairwise(numbers) if a + 1 == b < self.start), None)
        if stray is not None:
            self.notices.append(
                f"the rows start on line {self.start + 1}; "
                f"the numbers from line {stray + 1} are taken as part of the header"
            )
        body = [lines[i] for i in numbers if i >= self.start][:STUDIED_ROWS] or [lines[self.start]]
        self.rows = [split_row(line, dialect) for line in body]
        self._choose_example(body)
        self.labels = HeadingReader(self, wanted).read(lines)
        whole = sum(len(row.cells) == len(self.example.cells) for row in self.rows)
        self.ragged = bool(self.heading_lines) or whole < _EVEN_ROWS * len(self.rows) - 1
        if first_row.is_no_sample(lines, self.start):
            self.start += 1
        elif not self.ragged and len(self.rows[0].cells) <= max(self.kinds) and len(self.rows) > 2:
            self.start += 1
            self.notices.append("the first row was skipped: it seems to be cut short")

    def add_rare_columns(self, lines: Sequence[str]) -> None:
        """The heading may name a last column, such as one of notes, that most rows end before."""
        named = max((len(self.dialect.split(line)) for line in self.heading_lines), default=0)
        more = min(named, max(len(row.cells) for row in self.rows)) - len(self.example.cells)
        if more > 0 and self.dialect.separator != SPACES:
            keys, cells = self.example
            self.example = Row(keys and (*keys, *[""] * more), [*cells, *[""] * more])
            self.heading_lines = []
            self.labels = HeadingReader(self, "").read(lines)

    def _choose_example(self, body: Sequence[str]) -> None:
        """A row of the usual width that has every column."""
        widths = Counter(len(row.cells) for row in self.rows if len(row.cells) > max(self.kinds))
        width = widths.most_common(1)[0][0] if widths else None
        fitting = [i for i, row in enumerate(self.rows) if len(row.cells) == width] or [0]
        later = fitting[len(fitting) // 2 :]
        whole = (i for i in later if self._is_whole(self.dialect.kinds(body[i])))
        self.example_line, row = body[place := next(whole, later[0])], self.rows[place]
        cells = row.cells + [""] * (max(self.kinds) + 1 - len(row.cells))
        keys = tuple(row.key(i) if i in self.kinds else "" for i in range(len(cells)))
        self.example = Row(keys if any(keys) else (), cells)

    def _is_whole(self, row: Sequence[str]) -> bool:
        return all(row[i : i + 1] == [k] for i, k in self.kinds.items())

    def _first_quantity(self, lines: Sequence[str], place: int, usual: str) -> str:
        """Lines such as "0.5 V" and "40 %" may take turns."""
        if not usual.startswith(f"{NUMBER}  "):
            return usual
        cells = (cell for line in lines for cell in self.dialect.split(line)[place:][:1])
        units = islice(filter(None, map(unit_of, cells)), _UNITS_COUNTED)
        return f"{NUMBER}  {first_common(units)}"

    def _mark(self, line: str, row: Sequence[str], usual: Sequence[str]) -> str:
        """r for a row, ? for a garbled one, and a space for anything else."""
        if TEXT in row and TEXT not in usual and counts_things(line):
            return " "
        if self._is_row(row):
            return "r"
        if TEXT in usual and len(row) == len(usual) and {row[i] for i in self.kinds} == {EMPTY}:
            cell = self.dialect.split(line)[self.first]  # as in "left,nan"
            return "r" if cell.strip("-") and not could_be_name(cell) else "?"
        return "?" if re.match(r"\s*[-+.]?\d", unwrap(line, self.dialect.separator)[1]) else " "

    def _is_row(self, row: Sequence[str]) -> bool:
        if len(row) < self._shortest or (self.keyed and row[0] != EMPTY):
            return False
        if row[self.first] != EMPTY:
            return row[self.first] == self.kinds[self.first]
        found = {row[i] == k for i, k in self.kinds.items() if i < len(row) and row[i] != EMPTY}
        return found == {True} or set(row) == {EMPTY}


def _kinds_of(lines: Sequence[str], dialect: Dialect) -> list[list[str]]:
    """Cells that differ only in their digits have one kind, so few have to be examined."""
    known: dict[str, str] = {}

    def of_cell(cell: str) -> str:
        pattern = cell.translate(_DIGITS_ALIKE)
        if known.get(pattern, TEXT) == TEXT:  # as a date with a month of 13 is
            known[pattern] = kind(cell, dialect.decimal)
        return known[pattern]

    return [list(map(of_cell, dialect.split(line))) for line in lines]


def _later_rows(rows: list[list[str]]) -> list[list[str]]:
    """The rows that are least likely to be header or footer."""
    return rows[len(rows) // 2 : len(rows) - len(rows) // 10] if len(rows) > 2 else rows[-1:]


def _usual_kinds(rows: Sequence[Sequence[str]]) -> list[str]:
    """A message among the rows must not give them a column for a number that it mentions."""
    usual = [_usual(kinds) for kinds in zip_longest(*rows, fillvalue=EMPTY)]
    filled = (i for i in range(len(usual)) if 2 * sum(_has_value(r, i) for r in rows) > len(rows))
    if (lead := next(filled, None)) is None:
        return usual
    widths = Counter(map(len, rows))
    odd = {width for width, count in widths.items() if count == 1 and len(rows) > _FEW_ROWS}
    rows = [row for row in rows if row[lead:][:1] != [TEXT] and len(row) not in odd] or rows
    return [_usual(kinds) for kinds in zip_longest(*rows, fillvalue=EMPTY)]


def _has_value(row: Sequence[str], place: int) -> bool:
    return place < len(row) and row[place] not in (TEXT, EMPTY)


def _usual(kinds: Sequence[str]) -> str:
    """A channel stays a channel when most of its cells are empty."""
    counts = Counter(kinds)
    empty = counts.pop(EMPTY, 0)
    if not counts:
        return EMPTY
    usual, count = counts.most_common(1)[0]
    return usual if count > (empty if usual == TEXT else empty / _SPARSEST_CHANNEL) else EMPTY
