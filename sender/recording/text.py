"""A text file as a table, read a chunk of lines at a time."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from math import nan
from typing import IO

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError, printable
from chaoslink.textfile import guess_encoding
from sender.recording.cells import NUMBER, TEXT, number
from sender.recording.dialect import SPACES, WHOLE_LINE, find_dialect, is_comment
from sender.recording.header import code_page, seconds_in, stated_interval, stated_time_unit
from sender.recording.layout import Layout
from sender.recording.stamps import CLOCK, DATE, STAMP, StampReader
from sender.recording.table import CHUNK_ROWS, Column, Header

# Read to learn the layout; far past the longest header.
_HEAD_LINES, _HEAD_CHARACTERS = 4000, 400_000
_LONGEST_LINE = 1 << 24  # characters; holds a million samples saved along one line
_CHUNK_CHARACTERS = 1 << 21  # at a time, to bound memory when lines are long
_WIDEST_TABLE = 1024  # columns; no instrument has more channels
_SIDE_HEADER_ROWS = 40  # some instruments write their settings beside the first rows
_ENCODING_BYTES = 1 << 16  # read to guess the encoding; covers the header, where the words are
_BINARY_SAMPLE = 20_000  # characters searched for control codes
_STRAY_CODES, _CHARACTERS_A_CODE = 10, 50  # a serial log has a few; random bytes have 1 in 12


class TextTable:
    def __init__(self, file: IO[bytes], decimal: str | None) -> None:
        encoding = guess_encoding(opening := file.read(_ENCODING_BYTES))
        encoding = code_page(opening) if encoding == "cp1252" else encoding
        self._text = io.TextIOWrapper(file, encoding, errors="replace")
        self.notices: list[str] = []
        self._row_wise = False
        head = self._head()
        if _is_one_long_row(head):
            self._row_wise = True
            head = self._head()
        if any(len(re.findall(r"[,;\t|]|\S +", line)) > 2 * _WIDEST_TABLE for line in head[-2:]):
            raise InputError(f"it has over {_WIDEST_TABLE} columns; save one sample a row")
        self._layout = layout = Layout(head, find_dialect(head, decimal))
        body = head[layout.start :]
        if layout.stray is not None:
            self.notices.append(
                f"the rows start on line {layout.start + 1}; "
                f"the numbers from line {layout.stray + 1} are taken as part of the header"
            )
        self._oddities: dict[str, tuple[int, int, str]] = {}
        # A date, a time of day and its milliseconds are one timestamp, in the date's column.
        self._fractions = {i: unit for i in layout.kinds if (unit := self._fraction_unit(i, body))}
        indices = [
            i for i in layout.kinds if not self._follows_date(i) and i not in self._fractions
        ]
        values = self._parse(body, 0, indices, StampReader()).T
        self.columns: Sequence[Column] = [
            Column(i, first, layout.labels[i], not layout.kinds[i].startswith(NUMBER))
            for i, first in zip(indices, values, strict=True)
        ]
        self.header = self._read_header(head[: layout.start], body[:_SIDE_HEADER_ROWS])

    def _lines(self) -> Iterator[str]:
        self._text.seek(0)
        while line := self._text.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE:
                raise InputError("a line is over 16 million characters; save one sample a row")
            line = line.strip("\n\0\ufeff")
            if line.startswith('{"') and line.rstrip(", ").endswith("}"):
                yield re.sub(r'["{}]', "", line)  # a flat JSON object is a row of labelled numbers
            elif self._row_wise and _LONG_ROW.match(line):
                yield from _row_cells(line)
            else:
                yield line

    def _head(self) -> list[str]:
        head = _take(self._lines(), _HEAD_LINES, _HEAD_CHARACTERS)
        sample = "".join(head)[:_BINARY_SAMPLE]
        codes = len(re.findall("[\0-\x08\x0e-\x19\ufffd]", sample))
        if codes > _STRAY_CODES + len(sample) / _CHARACTERS_A_CODE:
            raise InputError("it is a binary file; export it as CSV, WAV or NPY")
        return head

    def _follows_date(self, index: int) -> bool:
        kinds = self._layout.kinds
        return kinds.get(index) == CLOCK and kinds.get(index - 1) == DATE

    def _fraction_unit(self, index: int, body: list[str]) -> float | None:
        """Seconds in a unit of this column, if it holds what the clock on its left leaves out."""
        layout = self._layout
        unit = seconds_in(layout.labels[index][0]) if layout.labels[index] else None
        if not unit or unit >= 1 or layout.kinds.get(index - 1) not in (CLOCK, STAMP):
            return None
        cells = [cell for line in body for cell in layout.dialect.split(line)[index : index + 1]]
        return unit if all((number(cell) or 0) * unit < 1 for cell in cells) else None

    def _read_header(self, above: list[str], first_rows: list[str]) -> Header:
        dialect = self._layout.dialect
        beside = [line for line in first_rows if TEXT in dialect.kinds(line)]
        lines = above + beside
        mentions: dict[str, int] = {}
        for line in lines:
            for index, cell in enumerate(dialect.split(line)):
                mentions.setdefault(cell.casefold(), index)
        return Header(stated_interval(lines, dialect), stated_time_unit(lines), mentions)

    def chunks(self, columns: Sequence[Column]) -> Iterator[Floats]:
        indices, stamps = [column.index for column in columns], StampReader()
        self._oddities.clear()
        done = self._layout.start
        lines = islice(self._lines(), done, None)
        while chunk := _take(lines, CHUNK_ROWS, _CHUNK_CHARACTERS):
            values = self._parse_plain(chunk, indices)
            yield self._parse(chunk, done, indices, stamps) if values is None else values
            done += len(chunk)
        for what, (count, line, text) in self._oddities.items():
            example = f": {printable(text, 40)}" if text.strip() else ""
            self.notices.append(f"{what} ({count:,}, the first on line {line}{example})")

    def _parse_plain(self, lines: list[str], indices: list[int]) -> Floats | None:
        """The fast way, for a chunk in which every line is a row of bare numbers."""
        layout, (separator, decimal) = self._layout, self._layout.dialect
        text = "\n".join(lines)
        if layout.keyed and re.search(rf"^[^{separator} ]", text, re.MULTILINE):
            return None
        if decimal == ",":
            if separator == "," or "." in text:
                return None
            lines = text.replace(",", ".").split("\n")
        try:
            with warnings.catch_warnings(action="ignore"):
                values = np.loadtxt(
                    lines, delimiter=None if separator in (SPACES, WHOLE_LINE) else separator,
                    usecols=[layout.first, *indices], comments=None, quotechar='"', ndmin=2,
                )  # fmt: skip
        except ValueError:
            return None
        if separator == WHOLE_LINE and len(text.split()) != len(lines):
            return None
        return values[:, 1:] if len(values) == len(lines) else None

    def _parse(
        self, lines: list[str], done: int, indices: list[int], stamps: StampReader
    ) -> Floats:
        layout = self._layout
        timed = next((i for i in indices if not layout.kinds[i].startswith(NUMBER)), None)
        readers = [self._reader(i, stamps if i == timed else StampReader()) for i in indices]
        is_first_readable = self._reader(layout.first, StampReader())
        rows, blank = [], []
        for line_number, line in enumerate(lines, done + 1):
            if not layout.is_filled(line):
                blank += [] if is_comment(line) else [line_number]
                continue
            cells = layout.dialect.split(line)
            row = [read(cells) for read in readers]
            lead = row[0] if indices[0] == layout.first else is_first_readable(cells)
            is_garbled_row = lead is None and re.match(r"[-+.]?\d", cells[layout.first])
            if (layout.keyed and cells[0]) or (lead is None and not is_garbled_row):
                self._count("lines of text among or after the rows were skipped", line_number, line)
                continue
            if None in row:
                self._count("cells that are not numbers count as lost", line_number, line)
            if len(indices) == 1:  # with no time column, nothing tells whether a sample is missing
                for skipped in blank:
                    self._count("blank rows were skipped; nan marks a lost sample", skipped, "")
            blank.clear()
            rows.append([nan if value is None else value for value in row])
        return np.array(rows, np.float64).reshape(-1, len(indices))

    def _reader(self, index: int, stamps: StampReader) -> Callable[[list[str]], float | None]:
        decimal = self._layout.dialect.decimal
        if self._layout.kinds[index].startswith(NUMBER):
            return lambda cells: number(cells[index], decimal) if index < len(cells) else nan
        stop = index + 1 + self._follows_date(index + 1)
        unit = self._fractions.get(stop)

        def read(cells: list[str]) -> float | None:
            seconds = stamps.seconds(" ".join(cells[index:stop])) if cells[index:] else nan
            if seconds is None or unit is None:
                return seconds
            return seconds + unit * (number(cells[stop]) or 0) if cells[stop:] else nan

        return read

    def _count(self, what: str, line_number: int, line: str) -> None:
        count, first, text = self._oddities.get(what, (0, line_number, line))
        self._oddities[what] = count + 1, first, text


_LONG_ROW = re.compile(r"[\[\s]*(?:[-+.\d][-+.\deE]*[,;\s]+){15}")


def _is_one_long_row(head: Sequence[str]) -> bool:
    """Some programs save a signal along one line."""
    rows = [line for line in head if re.match(r"[\[\s]*[-+.\d]", line)]
    return len(rows) == 1 and _LONG_ROW.match(rows[0]) is not None


def _row_cells(line: str) -> Iterator[str]:
    pattern = r"[^;\s\[\]]+" if re.search(r"[;\t]", line) else r"[^,\s\[\]]+"
    return (cell[0] for cell in re.finditer(pattern, line))


def _take(lines: Iterator[str], count: int, characters: int) -> list[str]:
    taken = []
    for line in islice(lines, count):
        taken.append(line)
        characters -= len(line)
        if characters < 0:
            break
    return taken
