"""Where the rows of a text table begin, what its columns hold, and what they are called."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from chaoslink.errors import InputError, printable
from sender.recording.cells import EMPTY, NUMBER, TEXT, kind, label_and_unit, number
from sender.recording.dialect import SPACES, WHOLE_LINE, Dialect, is_comment
from sender.recording.header import is_unit

_SURE_RUN = 8  # this many rows of numbers in a row are no header
_CHECKED_LINES = 200  # below a heading of 0, 1, 2; enough to show that all others have decimals
_COUNT_MARGIN = 8  # times the values below it, for a first row to be a count and no sample
_LABEL_ROWS = 3  # at most: a name, a unit, and a note on each channel
_SPARSEST_CHANNEL = 20  # empty cells for each value; a sparser column holds stray notes


class Layout:
    """The shape of a table, learned from its first lines. The later of them are taken as rows."""

    def __init__(self, lines: Sequence[str], dialect: Dialect) -> None:
        self.dialect = dialect
        filled = [i for i, line in enumerate(lines) if self.is_filled(line)]
        rows = [dialect.kinds(lines[i]) for i in filled]
        valued = [row for row in rows if set(row) - {TEXT, EMPTY}]
        if not valued:
            raise InputError("it has no rows of numbers; save the samples as CSV, WAV or NPY")
        usual = [_usual(kinds) for kinds in zip_longest(*_later(valued), fillvalue=EMPTY)]
        self.kinds = {i: k for i, k in enumerate(usual) if k not in (TEXT, EMPTY)}
        if not self.kinds:
            raise InputError("no column holds numbers throughout; save the samples as CSV")
        self.first = min(self.kinds)
        self.keyed = self.first == 1 and usual[0] == EMPTY
        """Rows begin with an empty cell, so text there makes a line `key, value`."""
        # A letter for each line: r for a row, ? for a garbled one, and a space for anything else.
        marks = "".join(
            "r" if self._is_row(row) else "?" if re.match(r"\s*[-+.]?\d", lines[i]) else " "
            for i, row in zip(filled, rows, strict=True)
        )
        first = _first_run(marks.replace("r?r", "rrr"))  # one garbled row does not end a run
        while lines[filled[first]].strip() == '""' and first + 1 < len(filled):
            first += 1  # a spreadsheet's empty row under a title
        self.start = filled[first]
        self.stray = filled[marks.index("rr")] if "rr" in marks[:first] else None
        """A line of the header that looks like a row."""
        self.labels = self._find_labels(lines)
        if self._numbers_the_columns(lines) or self._counts_the_rows(lines):
            self.start += 1

    def is_filled(self, line: str) -> bool:
        return line.strip() == '""' or (bool(line.strip(' \t,;|"\x1a')) and not is_comment(line))

    def _is_row(self, row: Sequence[str]) -> bool:
        if (self.keyed and row[0] != EMPTY) or len(row) <= sorted(self.kinds)[:2][-1]:
            return False
        if row[self.first] != EMPTY:
            return row[self.first] == self.kinds[self.first]
        found = {row[i] == k for i, k in self.kinds.items() if i < len(row) and row[i] != EMPTY}
        return found == {True} or set(row) == {EMPTY}

    def _numbers_the_columns(self, lines: Sequence[str]) -> bool:
        """A data frame with no names is saved under the heading 0, 1, 2."""
        cells = self.dialect.split(lines[self.start])
        named = cells[1:] if cells[0] == "" and 0 in self.kinds else cells
        if self.start > 0 or named != [str(i) for i in range(len(named))]:
            return False
        below = [
            cell for line in lines[1:_CHECKED_LINES] if line for cell in self.dialect.split(line)
        ]
        unrounded = all(re.search(r"[.e]|^$", cell) for cell in below)
        return len(named) < len(cells) or (unrounded and any(c.endswith(".0") for c in below))

    def _counts_the_rows(self, lines: Sequence[str]) -> bool:
        """Under their names, some programs write how many samples each channel has."""
        first, *below = (
            self.dialect.split(line) for line in lines[self.start : self.start + 1 + _SURE_RUN]
        )
        counts = {cell for cell in first if cell}
        if not self.start or len(counts) > 1 or not re.fullmatch(r"[1-9]\d\d+", "".join(counts)):
            return False
        values = [number(cell, self.dialect.decimal) or 0 for row in below for cell in row if cell]
        small = all(_COUNT_MARGIN * abs(value) < float(min(counts)) for value in values)
        return small and any(value % 1 for value in values)

    def _find_labels(self, lines: Sequence[str]) -> dict[int, tuple[str, ...]]:
        first_row = self.dialect.split(lines[min(self.start, len(lines) - 1)])
        above = [line for line in lines[: self.start] if re.search(r"[\w#]", line)]
        rows: list[list[str]] = []
        for line in reversed(above[-_LABEL_ROWS:]):
            cells = self._label_cells(line, first_row, numbers_allowed=bool(rows))
            if cells is None:
                break
            rows.insert(0, cells)
            filled = [cells[i] for i in self.kinds if cells[i]]
            partial = len(filled) < len(self.kinds) - 1  # such as how each channel was sampled
            if not partial and not any(is_unit(cell) for cell in filled):
                break
        labels = {}
        for i, column_kind in self.kinds.items():
            found = [row[i] for row in rows]
            if column_kind.startswith(f"{NUMBER} ") and i < len(first_row):
                found += label_and_unit(first_row[i])
            labels[i] = tuple(label for label in found if label)
        return labels

    def _label_cells(
        self, line: str, first_row: Sequence[str], numbers_allowed: bool
    ) -> list[str] | None:
        """The line as one label a column, or None where it is some other header line."""
        width = max(self.kinds) + 1
        text = re.sub(r"^\s*(#+|%|//)\s*(?=[^\s,;])", "", line)
        cells = self.dialect.split(text)
        if self.dialect.separator == SPACES:
            ways = (re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", text), re.split(r"\s{2,}|\t|,", text))
            fitting = ([c.strip(' ",') for c in way if c.strip()] for way in (cells, *ways))
            cells = next((way for way in fitting if len(way) == len(first_row)), [])
        elif self.dialect.separator == WHOLE_LINE and re.search(r"[:=,]\s*[-+.\d]", text):
            return None
        kinds = [kind(cell, self.dialect.decimal) for cell in cells]
        if self.dialect.separator == "," and TEXT in kinds and not numbers_allowed:
            _refuse_split_decimals(cells, first_row)
        if len(cells) < width or (self.keyed and kinds[0] != EMPTY and TEXT not in kinds[1:]):
            return None
        named = [kinds[i] == TEXT or cells[i] == "#" for i in self.kinds if cells[i]]
        if not any(named) or (not all(named) and not numbers_allowed and len(named) < 3):
            return None
        return cells if len(named) > 1 or len(self.kinds) < 3 else None  # else it is a title


def _later(rows: list[list[str]]) -> list[list[str]]:
    """The rows that are least likely to be header or footer."""
    return rows[len(rows) // 2 : len(rows) - len(rows) // 10] if len(rows) > 2 else rows[-1:]


def _usual(kinds: Sequence[str]) -> str:
    """A channel stays a channel when most of its cells are empty."""
    counts = Counter(kinds)
    empty = counts.pop(EMPTY, 0)
    if not counts:
        return EMPTY
    usual, count = counts.most_common(1)[0]
    return usual if count > (empty if usual == TEXT else empty / _SPARSEST_CHANNEL) else EMPTY


def _first_run(marks: str) -> int:
    longest = max(map(len, re.findall("r+", marks)), default=0)
    if not longest:
        raise InputError("its rows do not share a shape; save the samples as CSV")
    return marks.index("r" * min(longest, _SURE_RUN))


def _refuse_split_decimals(names: Sequence[str], row: Sequence[str]) -> None:
    count, cells = sum(map(bool, names)), [cell for cell in row if cell]
    whole = all(re.fullmatch(r"[-+]?\d+([eE][-+]?\d+)?", cell) for cell in cells)
    if whole and 1 < count < len(cells) <= 2 * count and not re.search(r"^[-+\d]", names[1]):
        raise InputError(
            f"the row {printable(','.join(row))} has more cells than the {count} names above it, "
            "as if commas marked both decimals and columns; save it with semicolons or tabs"
        )
