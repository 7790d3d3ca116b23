"""How a name or a number from the user finds a column, and how a heading lies over the columns."""

import re
from collections.abc import Sequence
from itertools import pairwise

from sender.parsing.cells import EMPTY, NO_VALUE_WORDS, NUMBER, TEXT, could_be_name, kind
from sender.parsing.dialect import SPACES, Dialect
from sender.parsing.framing import unwrap
from sender.parsing.header import is_unit, names_counter, names_time, time_unit, words
from sender.parsing.rows import Row, kind_of, value_of

_LONGEST_NAME = 200  # characters that are compared, which bounds the time
_LONGEST_HEADING = 10_000  # characters, likewise
_HEADING_LINES = 4  # that are kept: the names, their units, and a remark or two
_RISING = 0.95  # share of a time's steps that do not go back; a few rows may be garbled
_VALUE_IN_TEXT = re.compile(
    r"""(^|[,;|\t:=])[\s"'(\[]{0,4}[-+.]?\d|\s[-+]?\d+\.\d"""
    rf"|[:=] ?((?i:{NO_VALUE_WORDS})(?!\w)|$)"
)


def is_position(wanted: str) -> bool:
    return wanted.isdecimal() and len(wanted) < 10


def columns_called(wanted: str, labels: Sequence[Sequence[str]]) -> list[int]:
    """The columns whose labels fit the name best."""
    name, path = words(wanted), wanted.casefold().split(".")
    tests = (
        lambda label: label == wanted,
        lambda label: name and words(label) == name,
        lambda label: _leads_to(label.casefold().split("."), path),  # "a0" finds "adc.A0"
        lambda label: name and words(label)[: len(name)] == name,  # "CH1" finds "CH1 (V)"
        lambda label: name and "".join(words(label)) == "".join(name),
        lambda label: name and words(label)[-len(name) :] == name,  # "temp" finds "Oil temp"
    )
    for test in tests:
        found = [i for i, own in enumerate(labels) if any(test(x[-_LONGEST_NAME:]) for x in own)]
        if found:
            return found
    return []


def _leads_to(parts: list[str], path: list[str]) -> bool:
    remaining = iter(parts)
    return parts[-1] == path[-1] and all(part in remaining for part in path)


def after_word(wanted: str, word: str) -> str | None:
    """What is left of "left" or "left.x" once it has chosen the rows with the word "left"."""
    found = re.fullmatch(rf"{re.escape(word.rstrip(':'))}(?:[. ](.+))?", wanted, re.IGNORECASE)
    return None if found is None else found[1] or ""


def place_of(position: int, row: Row, dialect: Dialect) -> int:
    """The cell that a number from 1 means. Between spaces, a word stands for its number."""
    place = position - 1
    if dialect.separator != SPACES or place < 0:
        return place
    if place >= len(row.cells) and all(row.keys):  # it counts every word of the labels
        owners = [i for i, key in enumerate(row.keys) for _ in key.split()]
        return owners[place] if place < len(owners) else place
    if place < len(row.cells) and (row.key(place) or not _is_word(row, place, dialect)):
        return place
    later = range(place, len(row.cells))
    return next((i for i in later if not _is_word(row, i, dialect)), place)


def _is_word(row: Row, place: int, dialect: Dialect) -> bool:
    cell = row.cells[place]
    return kind_of(cell, dialect.decimal) == TEXT or (cell == "" and not row.key(place))


def names_clock(label: str) -> bool:
    return names_time(label) or names_counter(label) or time_unit(label) is not None


def left_out(names: Sequence[str], rows: Sequence[Row], decimal: str) -> int:
    """How many columns on the left a short heading leaves out: those of the time, or of R's row
    names. If they are anything else, it leaves out the last ones."""
    filled = [place for row in rows for place, cell in enumerate(row.cells) if cell != ""]
    count = max(filled, default=0) + 1 - len(names)
    if count < 1 or names_clock(names[0]):
        return 0
    return count if all(_orders_the_rows(rows, place, decimal) for place in range(count)) else 0


def _orders_the_rows(rows: Sequence[Row], place: int, decimal: str) -> bool:
    cells = [c for row in rows for c in row.cells[place : place + 1] if not isinstance(c, list)]
    if kind_of(cells[0], decimal) not in (NUMBER, EMPTY):
        return True
    values = [value for cell in cells if (value := value_of(cell, decimal)) is not None]
    forward = sum(a <= b for a, b in pairwise(values))
    return len(values) > 1 and forward >= _RISING * (len(values) - 1) and values[-1] > values[0]


class Headings:
    """The last lines of words alone, one of which may name the columns of the rows below."""

    def __init__(self, wanted: Sequence[str]) -> None:
        self._wanted = [name for name in wanted if not is_position(name)]
        self._lines: list[list[str]] = []
        self._in_use: list[str] = []

    def note(self, line: str) -> bool:
        """True if the line holds only words."""
        if (names := heading_names(line)) is None:
            return False
        if self._lines[-1:] != [names]:
            self._lines = [*self._lines[1 - _HEADING_LINES :], names]
        return True

    def names_wanted(self, line: str) -> bool:
        names = heading_names(line)
        return names is not None and self._has_wanted(names)

    def renames(self, line: str) -> bool:
        """True for a new heading that has the wanted columns elsewhere."""
        names = heading_names(line) if self._in_use else None
        return bool(names and names != self._in_use and len(names) > 1 and self._has_wanted(names))

    def over(self, row: Row, dialect: Dialect) -> list[str]:
        """The names that fit this row; they may be fewer than its cells."""
        width = max((i + 1 for i, cell in enumerate(row.cells) if cell != ""), default=0)
        lines = [names for names in self._lines if 0 < len(names) <= len(row.cells)]
        asked = [names for names in lines if self._has_wanted(names) and not all(row.keys or [""])]
        whole = [names for names in lines if len(names) >= max(width, 2) and not row.keys]
        if dialect.separator == SPACES:  # where any sentence could pass for a heading
            whole = [names for names in whole if names_clock(names[0])]
        whole = [names for names in whole if not all(map(is_unit, filter(None, names)))] or whole
        self._in_use = (asked or whole or [[]])[-1]
        return self._in_use

    def _has_wanted(self, names: list[str]) -> bool:
        labels = [(name,) for name in names]
        return bool(self._wanted) and all(columns_called(name, labels) for name in self._wanted)


def heading_names(line: str) -> list[str] | None:
    """None unless the line holds only words."""
    text = unwrap(line[:_LONGEST_HEADING], SPACES)[1].lstrip("#%/ ")
    separator = next((mark for mark in "\t;,|" if mark in text.rstrip(";")), SPACES)
    if separator == SPACES:
        cells = re.findall(r"\S+(?: [(\[][^)\]]{0,20}[)\]])?", text.replace('"', ""))
    else:
        cells = Dialect(separator, ".").split(text)
    while cells and not cells[-1]:
        cells.pop()
    has_text = any(kind(cell, ".") == TEXT for cell in cells)
    only_names = all(cell in ("", "#") or could_be_name(cell) for cell in cells)
    return cells if has_text and only_names and not _VALUE_IN_TEXT.search(text) else None
