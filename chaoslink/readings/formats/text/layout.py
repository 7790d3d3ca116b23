"""What the first lines of a text show: which lines are its rows, and what their cells are.

`table_layout.py` finds this for cells that are known by their places, and `labelled.py` for cells
that carry their own names.
"""

from chaoslink.readings.formats.text.cells import EMPTY
from chaoslink.readings.formats.text.dialect import Dialect, is_comment, with_first_cell_quoted
from chaoslink.readings.formats.text.rows import Cell, Row, Syntax


class TextLayout:
    start: int  # the line of the first row, from 0
    rows: list[Row]  # the first ones
    example: Row  # one that has every column
    example_line: str
    kinds: dict[int, str]  # of the places that hold numbers or stamps
    labels: list[tuple[str, ...]]  # for each place: its name and its unit, as far as they are given

    def __init__(self, dialect: Dialect, syntax: Syntax | None = None) -> None:
        self.dialect, self.syntax = dialect, syntax
        self.heading_lines: list[str] = []
        self.other_names: list[str] = []  # of values on lines that are not read
        self.notices: list[str] = []
        self.is_whole = False  # every row and cell is wanted, and not only those of one channel
        self.ragged = False  # rows may have more or fewer cells
        self.keyed = False  # rows begin with an empty cell, so text there makes a line `key, value`

    def has_row_width(self, line: str) -> bool:
        return len(self.dialect.split(line)) == len(self.example.cells) > 1

    def is_empty_row(self, line: str) -> bool:
        """True for ",,", which has every cell of a row, unlike a blank line."""
        return self.is_whole and self.has_row_width(line) and not any(self.dialect.split(line))

    def is_marked_row(self, line: str) -> bool:
        """True if it looks like a comment only because the text in its first column does."""
        if not (self.is_whole and is_comment(line)) or 0 in self.kinds or self.keyed:
            return False
        quoted = with_first_cell_quoted(line)
        found = self.dialect.kinds(quoted)
        if quoted == line or len(found) != len(self.example.cells):
            return False
        return {found[i] == own for i, own in self.kinds.items() if found[i] != EMPTY} == {True}

    def cells(self, place: int) -> list[Cell]:
        """Of the first rows."""
        return [row.cells[place] for row in self.rows if place < len(row.cells)]
