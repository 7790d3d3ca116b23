"""Cells that are separated by spaces, although labels, units and times may hold spaces too."""

import re

from chaoslink.readings.formats.text.cells import LABEL, NO_VALUE_WORDS, means_no_value, scale_of

# "t = 12 ms", "Probe 1=0.5", "x: nan" and "9:30:00 PM" are each one cell.
_WORD = re.compile(
    r'"([^"]*)"|([^\W\d]\w{0,40}(?: \d{1,3}(?!:\d\d:))?(?: ?[(\[][^\s)\]]{1,8}[)\]])? ?[:=] *'
    rf"(?:[-+.(\d]\S*|(?i:{NO_VALUE_WORDS})(?!\S))(?: [mµunk]?[sVA](?!\S| ?[:=]))?"
    r"|\S+(?: [AP]M\b)?)"
)
_JOINS_WORDS = re.compile(r'[":=]|M\b')
_LONGEST_UNIT = 12  # characters
_NUMBERS_ONLY = re.compile(r"[-+.,\deE\s]*")


def split_at_spaces(line: str) -> list[str]:
    if _NUMBERS_ONLY.fullmatch(line):
        return line.split()
    if _JOINS_WORDS.search(line):
        cells = [quoted or word for quoted, word in _WORD.findall(line)]
    else:
        cells = line.split()
    if cells and cells[0].endswith(":") and cells[0][:-1].isdecimal():  # a count, as in "17: 0.5"
        cells[0] = cells[0][:-1]
    for i in range(1, len(cells)):
        if _is_its_unit(cells[i - 1], cells[i], len(cells) == 2):
            cells[i - 1 : i + 1] = f"{cells[i - 1]} {cells[i]}", ""  # later cells keep their places
    return _with_long_labels(cells) if len(cells) > 3 and ("=" in line or ":" in line) else cells


def _is_its_unit(cell: str, word: str, alone: bool) -> bool:
    if word[:1].isdigit() or not (scale := scale_of(word[:_LONGEST_UNIT])):
        return False
    if not cell[-1:].isdigit():
        value = cell[label.end() :] if (label := LABEL.match(cell)) else cell
        return bool(value) and means_no_value(value) and (not label or scale == 1)
    if cell[0].isalpha():
        return LABEL.match(cell) is not None and scale == 1
    return ":" not in cell and (alone or len(word) > 1 or word in "Vs%")  # "T" may be a flag


def _with_long_labels(cells: list[str]) -> list[str]:
    """Where every label has several words, as in "Air temp: 21 Oil temp: 80", each is one cell."""
    joined: list[str] = []
    words: list[str] = []
    for cell in filter(None, cells):
        if not cell[0].isalpha():
            return cells
        if not LABEL.match(cell):
            words.append(cell)
        elif words:
            joined.append(" ".join([*words, cell]))
            words = []
        else:
            return cells
    return joined if len(joined) > 1 and not words else cells
