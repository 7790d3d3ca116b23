"""How a name or a number from the user finds a column, and how a heading lies over the columns."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TypeVar

from chaoslink.readings.formats.text.cells import (
    EMPTY,
    NO_VALUE_WORDS,
    NUMBER,
    TEXT,
    could_be_name,
    kind,
)
from chaoslink.readings.formats.text.dialect import SPACES, Dialect
from chaoslink.readings.formats.text.framing import unwrap
from chaoslink.readings.formats.text.header import names_counter, names_time, time_unit, words
from chaoslink.readings.formats.text.rows import Row, kind_of, value_of

NAME_WITH_UNIT = re.compile(r"\S+(?: [(\[][^)\]]{0,60}[)\]])?")  # in a heading with only spaces

_LONGEST_NAME = 200  # characters that are compared, which bounds the time
_LONGEST_HEADING = 10_000  # characters, likewise
_RARE = 5  # times less often than the commonest
_Item = TypeVar("_Item")
_SERIES_NAMES = re.compile(
    r"(.*\.)?((sensor|channel|ch|device|dev|node|probe|entity|station)[ _]?(id|name)?|id"
    r"|mac|dev_?eui|name|topic|variable|metric|quantity|series|sentence|_field|_measurement|table)",
    re.IGNORECASE,
)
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


def names_series(label: str) -> bool:
    return _SERIES_NAMES.fullmatch(label) is not None


def common(items: Iterable[_Item]) -> list[_Item]:
    """Those that are not rare beside the commonest, as a status line would be."""
    counts = Counter(items)
    most = max(counts.values(), default=0)
    return [item for item, count in counts.items() if _RARE * count >= most and count > (most > 1)]


def first_common(items: Iterable[_Item]) -> _Item:
    return common(items)[0]


def left_out(names: Sequence[str], rows: Sequence[Row], decimal: str) -> int:
    """How many columns on the left a short heading leaves out: those of the time, or of R's row
    names. If they are anything else, it leaves out the last ones."""
    filled = [place for row in rows for place, cell in enumerate(row.cells) if cell != ""]
    count = max(filled, default=0) + 1 - len(names)
    if count < 1:
        return 0
    ordered = count
    if names_clock(names[0]):  # the name must then fall on a clock, with row numbers before it
        if count > 1 or not all(str(row.cells[0]).removesuffix(".0").isdecimal() for row in rows):
            return 0
        ordered += 1
    return count if all(_orders_the_rows(rows, place, decimal) for place in range(ordered)) else 0


def _orders_the_rows(rows: Sequence[Row], place: int, decimal: str) -> bool:
    cells = [c for row in rows for c in row.cells[place : place + 1] if not isinstance(c, list)]
    if kind_of(cells[0], decimal) not in (NUMBER, EMPTY):
        return True
    values = [value for cell in cells if (value := value_of(cell, decimal)) is not None]
    forward = sum(a <= b for a, b in pairwise(values))
    return len(values) > 1 and forward >= _RISING * (len(values) - 1) and values[-1] > values[0]


def heading_names(line: str) -> list[str] | None:
    """None unless the line holds only words."""
    text = unwrap(line[:_LONGEST_HEADING], SPACES)[1].lstrip("#%/ ")
    separator = next((mark for mark in "\t;,|" if mark in text.rstrip(";")), SPACES)
    if separator == SPACES:
        cells = NAME_WITH_UNIT.findall(text.replace('"', ""))
    else:
        cells = Dialect(separator, ".").split(text)
    while cells and not cells[-1]:
        cells.pop()
    has_text = any(kind(cell, ".") == TEXT for cell in cells)
    only_names = all(cell in ("", "#") or could_be_name(cell) for cell in cells)
    return cells if has_text and only_names and not _VALUE_IN_TEXT.search(text) else None
