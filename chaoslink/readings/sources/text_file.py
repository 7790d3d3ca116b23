"""The lines of a text file, whatever its encoding, with one reading on each."""

import io
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import IO

from chaoslink.errors import InputError
from chaoslink.readings.formats.table import CHUNK_ROWS
from chaoslink.readings.formats.text.dialect import NOTHING
from chaoslink.readings.formats.text.documents import Joiner
from chaoslink.readings.formats.text.header import code_page
from chaoslink.textfile import guess_encoding

# Read to learn the layout; far past the longest header.
_HEAD_LINES, _HEAD_CHARACTERS = 4000, 400_000
_FIRST_CHARACTERS, _CHUNK_CHARACTERS = 1 << 15, 1 << 19  # at a time, to bound memory
_LONGEST_LINE = 1 << 24  # characters; holds a million samples saved along one line
_ENCODING_BYTES = 1 << 16  # read to guess the encoding; covers the header, where the words are
_BINARY_SAMPLE = 20_000  # characters searched for control codes
_STRAY_CODES, _CHARACTERS_A_CODE = 10, 50  # a serial log has a few; random bytes have 1 in 12
_LONGEST_NOTE = 20  # lines in one cell
_OPEN_CELL = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*+$')
_CLOSING = re.compile(r'(?:[^"]|"")*+(?<![,;\t])"(?:[,;\t]|$)')
_LONG_ROW = re.compile(r"[\[\s]*(?:[-+.\d][-+.\deE]*[,;\s]+){15}")


class TextLines:
    def __init__(self, file: IO[bytes], whole: bool = False) -> None:
        """With `whole`, a cell of several lines is looked for beyond the first lines too."""
        encoding = guess_encoding(opening := file.read(_ENCODING_BYTES))
        encoding = code_page(opening) if encoding == "cp1252" else encoding
        self._text = io.TextIOWrapper(file, encoding, errors="replace")
        self._row_wise = self._indented = self._has_long_cells = False
        self.head = self._head()
        """The first lines, from which the layout is learned."""
        self._row_wise = _is_one_long_row(self.head)
        self._indented = any(line.strip() in ("{", "[", "[{") for line in self.head)
        self._has_long_cells = any(map(_opens_a_cell, self.head))
        if self._row_wise or self._indented or self._has_long_cells:
            self.head = self._head()
        self._has_long_cells |= whole

    def __iter__(self) -> Iterator[str]:
        if self._indented:
            return self._joined()
        return _with_whole_cells(self._lines()) if self._has_long_cells else self._lines()

    def chunks(self, start: int) -> Iterator[list[str]]:
        """The lines from that one on, a bounded number at a time."""
        if self._indented or self._has_long_cells or self._row_wise:
            lines = islice(self, start, None)
            yield from iter(lambda: _take(lines, CHUNK_ROWS, _CHUNK_CHARACTERS), [])
            return
        for block in self._blocks():
            for first in range(start, len(block), CHUNK_ROWS):
                yield block[first : first + CHUNK_ROWS]
            start = max(start - len(block), 0)

    def _blocks(self) -> Iterator[list[str]]:
        self._text.seek(0)
        size = _FIRST_CHARACTERS
        while text := self._text.read(size):
            text += (rest := self._text.readline(_LONGEST_LINE))
            if len(rest) == _LONGEST_LINE:
                raise InputError("a line is over 16 million characters; save one sample a row")
            lines = text.removesuffix("\n").split("\n")
            size = min(CHUNK_ROWS * len(text) // len(lines), _CHUNK_CHARACTERS)
            is_padded = "\0" in text or "\ufeff" in text
            yield [line.strip("\0\ufeff") for line in lines] if is_padded else lines

    def _lines(self) -> Iterator[str]:
        for line in chain.from_iterable(self._blocks()):
            if self._row_wise and _LONG_ROW.match(line):
                yield from _row_cells(line)
            else:
                yield line

    def _joined(self) -> Iterator[str]:
        joiner = Joiner(_LONGEST_LINE)
        for line in self._lines():
            yield from joiner.add(line) or [NOTHING]
        yield from joiner.finish()

    def _head(self) -> list[str]:
        head: list[str] = []
        lines = iter(self)
        # The lines of one indented object leave only its last filled.
        while sum(line != NOTHING for line in head) < _HEAD_LINES // 100 and (
            more := _take(lines, max(_HEAD_LINES, len(head)), _HEAD_CHARACTERS)
        ):
            head += more
            if not self._indented or len(head) > _LONGEST_LINE // 4:
                break
        sample = "".join(head)[:_BINARY_SAMPLE]
        codes = len(re.findall("[\0\1\4-\x08\x0e-\x19\ufffd]", sample))
        if codes > _STRAY_CODES + len(sample) / _CHARACTERS_A_CODE and not _has_clean_lines(head):
            raise InputError("it is a binary file; export it as CSV, WAV or NPY")
        return head


def _take(lines: Iterator[str], count: int, characters: int) -> list[str]:
    taken = []
    for line in islice(lines, count):
        taken.append(line)
        characters -= len(line)
        if characters < 0:
            break
    return taken


def _opens_a_cell(line: str) -> bool:
    return line.count('"') % 2 == 1 and "{" not in line and _OPEN_CELL.search(line) is not None


def _with_whole_cells(lines: Iterator[str]) -> Iterator[str]:
    """A spreadsheet's note may run over several lines, between quotes."""
    held: list[str] = []
    for line in lines:
        if not held and not _opens_a_cell(line):
            yield line
            continue
        held.append(line)
        if len(held) > 1 and _CLOSING.match(line):
            yield from ("\n".join(held), *[NOTHING] * (len(held) - 1))
            held = []
        elif len(held) > _LONGEST_NOTE:  # it was a stray quote
            yield from held
            held = []
    yield from held


def _has_clean_lines(head: Sequence[str]) -> bool:
    """A serial log may open with noise, while the device still speaks at another baud rate."""
    later = head[len(head) // 2 :]
    return len(later) > 2 and all(line.replace("\t", "").isprintable() for line in later)


def _is_one_long_row(head: Sequence[str]) -> bool:
    """Some programs save a signal along one line."""
    rows = [line for line in head if re.match(r"[\[\s]*[-+.\d]", line)]
    return len(rows) == 1 and _LONG_ROW.match(rows[0]) is not None


def _row_cells(line: str) -> Iterator[str]:
    pattern = r"[^;\s\[\]]+" if re.search(r"[;\t]", line) else r"[^,\s\[\]]+"
    return (cell[0] for cell in re.finditer(pattern, line))
