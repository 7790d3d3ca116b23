"""Where the rows of a text table begin, what its columns hold, and what they are called."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice, pairwise, zip_longest
from math import isnan, nan

from chaoslink.errors import InputError, printable
from sender.parsing.cells import (
    EMPTY,
    NUMBER,
    TEXT,
    could_be_name,
    kind,
    label_and_unit,
    number,
    unit_of,
)
from sender.parsing.dialect import SPACES, WHOLE_LINE, Dialect, is_comment
from sender.parsing.framing import unwrap
from sender.parsing.header import is_unit
from sender.parsing.naming import columns_called, left_out, names_clock
from sender.parsing.rows import Row, split_row
from sender.parsing.series import first_common
from sender.parsing.shape import counts_things
from sender.recording.table import STUDIED_ROWS

_SURE_RUN = 8  # this many rows of numbers in a row are no header
_CHECKED_LINES = 200  # below a heading of 0, 1, 2; enough to show that all others have decimals
_FEW_ROWS = 3  # among more, a width that only one row has is a fault
_COUNT_MARGIN = 8  # times the values below it, for a first row to be a count and no sample
_LABEL_ROWS = 3  # at most: a name, a unit, and a note on each channel
_EVEN_ROWS = 0.9  # share of rows with the usual width; with fewer, it is meant to vary
_SPARSEST_CHANNEL = 20  # empty cells for each value; a sparser column holds stray notes


class Layout:
    """The shape of a table, learned from its first lines. The later of them are taken as rows."""

    def __init__(self, lines: Sequence[str], dialect: Dialect, wanted: str = "") -> None:
        self.dialect, self.wanted = dialect, wanted
        self.json_paths = None
        self.notices: list[str] = []
        self.other_names: list[str] = []
        filled = [i for i, line in enumerate(lines) if self.is_filled(line)]
        rows = [dialect.kinds(lines[i]) for i in filled]
        valued = [row for row in rows if set(row) - {TEXT, EMPTY}]
        if not valued:
            raise InputError("it has no rows of numbers; save the samples as CSV, WAV or NPY")
        usual = _usual_kinds(_later(valued))
        if sum(column_kind.startswith(NUMBER) for column_kind in usual) == 1:
            usual = [self._first_quantity(lines, i, k) for i, k in enumerate(usual)]
        self.kinds = {i: k for i, k in enumerate(usual) if k not in (TEXT, EMPTY)}
        if not self.kinds:
            raise InputError("no column holds numbers throughout; save the samples as CSV")
        self.first = min(self.kinds)
        if wanted:  # it may be a channel of rare events
            events = Counter(i for row in valued for i, k in enumerate(row) if k == NUMBER)
            rare = [i for i, k in enumerate(usual) if i > max(self.kinds) and k == EMPTY]
            self.kinds |= {i: NUMBER for i in rare if events[i] >= _FEW_ROWS}
        self.keyed = self.first == 1 and usual[0] == EMPTY
        """Rows begin with an empty cell, so text there makes a line `key, value`."""
        # Rows reach the second column, unless most of them end before it.
        self._shortest = 1 + max(
            place
            for place in sorted(self.kinds)[:2]
            if place == self.first or 2 * sum(len(row) > place for row in valued) >= len(valued)
        )
        marks = "".join(
            self._mark(lines[i], row, usual) for i, row in zip(filled, rows, strict=True)
        )
        first = _first_run(marks.replace("r?r", "rrr"))  # one garbled row does not end a run
        while lines[filled[first]].strip() == '""' and first + 1 < len(filled):
            first += 1  # a spreadsheet's empty row under a title
        numbers = [i for i, mark in zip(filled, marks, strict=True) if mark == "r"]
        self.start = self._before_messages(lines, numbers, filled[first])
        self.stray = next((a for a, b in pairwise(numbers) if a + 1 == b < self.start), None)
        """A line of the header that looks like a row."""
        if self.stray is not None:
            self.notices.append(
                f"the rows start on line {self.start + 1}; "
                f"the numbers from line {self.stray + 1} are taken as part of the header"
            )
        body = [lines[i] for i in numbers if i >= self.start][:STUDIED_ROWS] or [lines[self.start]]
        self.rows = [split_row(line, dialect) for line in body]
        self._choose_example(body)
        self.sparse = {place for place, column_kind in enumerate(usual) if column_kind == EMPTY}
        self.names = [""] * len(self.example.cells)
        self.labels = self._find_labels(lines)
        whole = sum(len(row.cells) == len(self.example.cells) for row in self.rows)
        self.ragged = any(self.names) or whole < _EVEN_ROWS * len(self.rows) - 1
        if self._numbers_the_columns(lines) or self._counts_the_rows(lines):
            self.start += 1
        elif not self.ragged and len(self.rows[0].cells) <= max(self.kinds) and len(self.rows) > 2:
            self.start += 1
            self.notices.append("the first row was skipped: it seems to be cut short")

    def is_filled(self, line: str) -> bool:
        return is_filled(line)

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

    def _before_messages(self, lines: Sequence[str], rows: Sequence[int], start: int) -> int:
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
            if any(map(self._is_heading, lines[place + 1 : start][-_LABEL_ROWS:])):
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
        cells = self.dialect.split(line)[self.first :]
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

    def _first_quantity(self, lines: Sequence[str], place: int, usual: str) -> str:
        """Lines such as "0.5 V" and "40 %" may take turns."""
        if not usual.startswith(f"{NUMBER}  "):
            return usual
        cells = (cell for line in lines for cell in self.dialect.split(line)[place:][:1])
        units = islice(filter(None, map(unit_of, cells)), _CHECKED_LINES)
        return f"{NUMBER}  {first_common(units)}"

    def _mark(self, line: str, row: Sequence[str], usual: Sequence[str]) -> str:
        """r for a row, ? for a garbled one, and a space for anything else."""
        if TEXT in row and TEXT not in usual and counts_things(line):
            return " "
        if self._is_row(row):
            return "r"
        if TEXT in usual and list(row) == [k if k == TEXT else EMPTY for k in usual]:
            cell = self.dialect.split(line)[self.first]  # as in "left,nan"
            return "r" if cell.strip("-") and not could_be_name(cell) else " "
        return "?" if re.match(r"\s*[-+.]?\d", unwrap(line, self.dialect.separator)[1]) else " "

    def _is_row(self, row: Sequence[str]) -> bool:
        if (self.keyed and row[0] != EMPTY) or len(row) < self._shortest:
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
            if cells is None and not rows:
                cells = self._short_heading(line)
            if cells is None:
                break
            rows.insert(0, cells)
            filled = [cells[i] for i in self.kinds if cells[i]]
            partial = len(filled) < len(self.kinds) - 1  # such as how each channel was sampled
            if not partial and not any(is_unit(cell) for cell in filled):
                break
        self.names = (rows[0] + self.names if rows else self.names)[: len(self.names)]
        labels = {}
        for i, column_kind in self.kinds.items():
            found = [row[i] for row in rows]
            if column_kind.startswith(f"{NUMBER} ") and i < len(first_row):
                found += label_and_unit(first_row[i])
            labels[i] = tuple(label for label in found if label)
        return labels

    def _short_heading(self, line: str) -> list[str] | None:
        """Names for only some of the columns, each in its place."""
        text = re.sub(r"^\s*(#+|%|//)\s*", "", line)
        names = self.dialect.split(text)
        if self.dialect.separator == SPACES:
            names = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", text.replace('"', ""))
        while names and not names[-1]:
            names.pop()
        width = max(self.kinds) + 1
        if not width / 2 <= len(names) < width or re.search(r"[:=]|^\S+ \S+ \S+$", names[0]):
            return None
        if not all(map(could_be_name, names)):
            return None
        rows = [Row((), row.cells[:width]) for row in self.rows]
        unnamed = left_out(names, rows, self.dialect.decimal)
        is_sure = len(names) > 1 and self.dialect.separator != SPACES  # else it may be a title
        if not is_sure and not (self.wanted and columns_called(self.wanted, [[n] for n in names])):
            return None
        self.notices.append(
            f"the heading has {len(names)} names for {width} columns, "
            f"and is taken to start at column {unnamed + 1}"
        )
        return ([""] * unnamed + names + [""] * width)[:width]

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
            counted = len(first_row) == len(cells) + 1 and left_out(cells, self.rows, ".")
            if not counted or len({str(row.cells[0]) for row in self.rows}) < len(self.rows):
                _refuse_split_decimals(cells, first_row)
        if len(cells) < width or (self.keyed and kinds[0] != EMPTY and TEXT not in kinds[1:]):
            return None
        named = [
            kinds[i] == TEXT or cells[i] == "#" or (TEXT in kinds and could_be_name(cells[i]))
            for i in self.kinds
            if cells[i]
        ]
        if not any(named) or (not all(named) and not numbers_allowed and len(named) < 3):
            return None
        return cells if len(named) > 1 or len(self.kinds) < 3 else None  # else it is a title


def is_filled(line: str) -> bool:
    return line.strip() == '""' or (bool(line.strip(' \t,;|"\x1a')) and not is_comment(line))


def _later(rows: list[list[str]]) -> list[list[str]]:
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
