"""Whether a line is one of the readings, a reading that is lost, or something else.

1. A reading that cannot be read, or a word for no value, is a lost sample.
2. Any other line without the shape of the readings is no sample.
"""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher
from math import isnan, nan
from typing import NamedTuple

from chaoslink.readings.formats.table import WIDEST_TABLE
from chaoslink.readings.formats.text.cells import EMPTY, NUMBER, TEXT, UNIT, means_no_value, unit_of
from chaoslink.readings.formats.text.dialect import SPACES, is_comment
from chaoslink.readings.formats.text.documents import json_row
from chaoslink.readings.formats.text.framing import unwrap
from chaoslink.readings.formats.text.layout import TextLayout
from chaoslink.readings.formats.text.rows import BrokenLine, Cell, Row, kind_of, split_row, value_of
from chaoslink.readings.formats.text.stamps import CLOCK, DATE, STAMP

_ALIKE = 0.7  # difflib's ratio between a garbled line and a whole one, their numbers aside
_COMPARED = 200  # characters of each; bounds the time
_RAGGED, _RECENT = 3, 12  # so many odd widths within so many rows are the table's habit
_SHORTEST_LABEL = 4  # letters; a shorter one that lacks a letter is another label

_JUNK = re.compile(r"[\0-\x08\x0e-\x1a\x1c-\x1f\x7f-\x9f\ufffd]")
_WORD = re.compile(r"[^\W\d_]{3,}")
_NUMBERS = re.compile(r"[-+]?\d[\d.]*")
_RULE = re.compile(r"[-–—=*._+]{5,}")
_COUNT_OF_THINGS = re.compile(r"\d+%? +([^\W\d_]{3,}(?: [^\W\d_]+)*)[.!]*")
_SEVERAL_NUMBERS = re.compile(r"\d+(\.\d+){3}(:\d+)?|[-\d.]++([,; ] ?[-\d.]++){2,}")
_GARBLED_START = re.compile(r"[\W_]{0,3}\d|[^vV]\d*\.\d")  # "v1.2" is a version
_STAMPED = re.compile(r"([-\d/.]{6,10}[ T])?\d+:\d\d")
_FAILURE = re.compile(r"\b(err(or)?|fail\w*|fault|time[d ]*out|invalid|no \w+)\b", re.IGNORECASE)
_TITLE = re.compile(r"([-*=_]{2,}) .* \1")
_ROUGH_VALUE = re.compile(r"(about|approx\.?|around|ca\.?|circa) ?[-+]?\d", re.IGNORECASE)
_QUOTED_KEY = re.compile(r'"([\w ]{1,40})"\s*:')


class Match(NamedTuple):
    cells: Sequence[Cell]  # in the shape's order; none where the whole line is unreadable
    garbled: bool = False


_GARBLED = Match((), garbled=True)
_NO_VALUE = Match(())


class Shape:
    def __init__(self, layout: TextLayout, value: int, decimal: str) -> None:
        """`value` is the place of the signal, and `decimal` the mark in that column."""
        self.dialect, self.syntax = layout.dialect._replace(decimal=decimal), layout.syntax
        self.example, self.line, self.ragged = layout.example, layout.example_line, layout.ragged
        self.value, self.places = value, sorted({*layout.kinds, value})
        self._is_whole = layout.is_whole
        self._key = self.example.key(self.value)
        self._labels = set(self.example.keys) - {""}
        self._kinds = self.example.kinds(self.dialect.decimal)
        self._is_alone = sum(self._kinds[place] in (NUMBER, EMPTY) for place in self.places) == 1
        cell = self.example.cells[self.value]
        self._unit = unit_of(str(cell)) or ("" if self._kinds[self.value] == NUMBER else None)
        last = str(self.example.cells[self.places[-1]])
        self._endings = (*"0123456789", *re.findall(r"(?<=\d)\D+$", last[-_COMPARED:]))
        self.left_out: set[str] = set()  # labels or numbers of cells that the example lacks
        self._rows, self._odd_rows = 0, [-_RECENT] * _RAGGED

    def read(self, line: str) -> Match | None:
        """None for a line that is no sample. Blank lines are the caller's business."""
        self._rows += 1
        try:
            row = None if self.syntax is None else self.syntax(line)
        except BrokenLine:
            known = {part for key in self._labels for part in key.split(".")}
            is_ours = known.issuperset(_QUOTED_KEY.findall(line[:_COMPARED]))
            return _GARBLED if is_ours else self._if_alike(line)
        if row is None:
            row = split_row(line, self.dialect)
            if self.syntax:
                return self._lone_mark(row, line) or self._fragment(line)
        if row.keys == self.example.keys and len(row.cells) == len(self.example.cells):
            cells, lead, last = row.cells, row.cells[self.places[0]], row.cells[self.places[-1]]
            usual = self.syntax is not None or (
                str(lead).lstrip("-+.")[:1].isdigit() and str(last).endswith(self._endings)
            )
            cell, decimal = cells[self.value], self.dialect.decimal
            if usual and not isinstance(cell, list) and value_of(cell, decimal) is not None:
                return Match(cells)
        return self._examine(row, line)

    def _examine(self, row: Row, line: str) -> Match | None:
        if self.syntax is None:
            if is_comment(line) or all(_RULE.fullmatch(str(c)) for c in row.cells if c != ""):
                return _NO_VALUE if line.strip() == '""' else None
            if line.lstrip().startswith(("{", "[")) and (match := self._stray_json(line)):
                return match
        elif not row.keys and isinstance(row.cells[0] if row.cells else None, list):
            return self._block(row) if isinstance(self.example.cells[self.value], list) else None
        if match := self._lone_mark(row, line):
            return match
        cells = self._by_label(row) if self._key else self._by_place(row)
        if cells is None:
            return self._if_damaged(row, line)
        if self._key or self.syntax:
            return self._valued(cells)
        return self._in_a_table(cells, line)

    def _lone_mark(self, row: Row, line: str) -> Match | None:
        """A word for no value, in place of a whole reading. Dashes may just divide readings."""
        text = unwrap(line, SPACES)[1].strip().strip('"')
        if not means_no_value(text) or text == "":
            return None
        if self._unit and unit_of(text) not in ("", self._unit):
            return None
        if self._is_alone and not self._labels:
            return Match([*row.cells[: self.value], nan] if self.value else ())
        return _NO_VALUE if any(map(str.isalpha, text)) else None

    def _stray_json(self, line: str) -> Match | None:
        """Among bare numbers, a list is a block of them, and {"x": null} a lost one."""
        try:
            row = json_row(line) if len(self.example.cells) == 1 and not self._labels else None
        except BrokenLine:
            return None
        if row is None or len(row.cells) != 1:
            return None
        if not row.keys:
            return self._block(row)
        return _NO_VALUE if row.kinds(".") == [EMPTY] else None

    def _block(self, row: Row) -> Match | None:
        if kind_of(row.cells[0], self.dialect.decimal) not in (NUMBER, EMPTY):
            return None
        return self._valued([*[nan] * self.value, row.cells[0]])

    def _fragment(self, line: str) -> Match | None:
        """The end of a JSON object whose beginning is gone."""
        if line.rstrip().endswith("}") and ":" in line and not is_comment(line):
            return _GARBLED
        return self._if_alike(line) if _JUNK.search(line) else None

    def _by_place(self, row: Row) -> list[Cell] | None:
        if row.keys and not self._labels and len(row.cells) < len(self.example.cells):
            return None
        if all(row.key(place) == self.example.key(place) for place in self.places):
            return row.cells
        is_cut = self._labels and row.keys == self.example.keys[: len(row.keys)] and row.keys
        return row.cells if is_cut else None

    def _by_label(self, row: Row) -> list[Cell] | None:
        """Labels may change their order, and come and go."""
        if row.keys == self.example.keys:
            return row.cells
        found = {key: cell for key, cell in zip(row.keys, row.cells, strict=False) if key}
        if self._key not in found and not (found and found.keys() <= self._labels):
            return None
        unlabelled = [cell for i, cell in enumerate(row.cells) if not row.key(i)]
        before = unlabelled[: row.keys.index(self._key)] if self._key in found else unlabelled
        if TEXT not in self._kinds and any(_is_wordy(cell) for cell in before):
            return None  # such as "Battery volt: 3.3" among "volt: 0.11"
        if len(self.left_out) < WIDEST_TABLE:
            self.left_out |= found.keys() - self._labels
        return row.in_order_of(self.example.keys, nan)

    def _if_damaged(self, row: Row, line: str) -> Match | None:
        """A line with other labels is another sensor's, unless these are ours with a fault."""
        if _JUNK.search(line):
            return self._if_alike(line)
        if len(self._key) >= _SHORTEST_LABEL and len(row.cells) == len(self.example.cells):
            shortened = {self._key[:i] + self._key[i + 1 :] for i in range(len(self._key) - 1)}
            if self.syntax is None and row.key(self.value) in shortened:
                return _GARBLED
        if self._key and not row.keys and line.lstrip(">").startswith(self._key):
            return self._if_alike(line)  # its colon is gone
        return None

    def _if_alike(self, line: str) -> Match | None:
        ours, theirs = (_NUMBERS.sub("0", _JUNK.sub("", x[:_COMPARED])) for x in (self.line, line))
        return _GARBLED if SequenceMatcher(None, ours, theirs, False).ratio() >= _ALIKE else None

    def _in_a_table(self, cells: list[Cell], line: str) -> Match | None:
        """A row that is known only by where its numbers are."""
        decimal = self.dialect.decimal
        kinds = {i: kind_of(cells[i], decimal) for i in self.places if i < len(cells)}
        texts = [place for place, kind in kinds.items() if kind == TEXT]
        lead = self.places[0]
        if not kinds or self._is_stamped_message(cells) or self._is_worded_number(cells, line):
            return None
        fits = len(kinds) == len(self.places) and not any(
            kind_of(cell, decimal) == NUMBER for cell in cells[len(self.example.cells) :]
        )
        stamp, text = unwrap(line, SPACES)
        if TEXT not in self._kinds and counts_things(text):
            return None
        is_dated = self._is_whole and fits and STAMP in kinds.values()  # whatever else it holds
        if texts and not is_dated:
            last = texts[0] + 1 if fits and len(self.places) > 1 and not stamp else None
            failed = last and texts == [self.value] and _FAILURE.search(str(cells[self.value]))
            if (lead in texts or stamp) and not failed and _is_message(cells[texts[0] : last]):
                return None
            if not fits and self.value in texts and _is_wordy(cells[self.value]):
                return None
        if len(cells) == 1 and not fits and unit_of(str(cells[0])) not in ("", self._unit):
            return None
        if not fits and not self._takes_odd_width(len(cells)):
            return _GARBLED
        beyond = range(len(self.example.cells), min(len(cells), WIDEST_TABLE))
        self.left_out.update(str(place + 1) for place in beyond if cells[place] != "")
        return self._valued(cells)

    def _is_stamped_message(self, cells: Sequence[Cell]) -> bool:
        lead = self.places[0]
        kinds = [kind_of(cell, self.dialect.decimal) for cell in cells[lead : lead + 2]]
        is_stamped = kinds[0] in (STAMP, CLOCK) or kinds == [DATE, CLOCK]
        return is_stamped and self._kinds[lead] == NUMBER

    def _is_worded_number(self, cells: Sequence[Cell], line: str) -> bool:
        """Between spaces, "ERROR 404" and "-- 5 --" begin like a row with no value."""
        if self.dialect.separator != SPACES:
            return False
        if len(cells) != len(self.example.cells) and _TITLE.fullmatch(line.strip()[:_COMPARED]):
            return True
        kinds = [kind_of(cell, self.dialect.decimal) for cell in cells]
        stray = any(k == NUMBER and i not in self.places for i, k in enumerate(kinds))
        return self._is_alone and stray and kinds[self.value :][:1] == [EMPTY]

    def _takes_odd_width(self, width: int) -> bool:
        """A lone short or long row is a line that was cut, or two that ran together."""
        if width == 1 and len(self.places) > 2:
            return False
        self._odd_rows = [*self._odd_rows[1:], self._rows]
        self.ragged |= self._rows - self._odd_rows[0] < _RECENT
        return self.ragged

    def _valued(self, cells: list[Cell]) -> Match | None:
        cell = cells[self.value] if self.value < len(cells) else nan
        if isinstance(cell, list):
            values = [value_of(item, self.dialect.decimal) for item in cell]
            return Match(cells, garbled=None in values)
        if (value := value_of(cell, self.dialect.decimal)) is None:
            return Match(cells, garbled=True)
        if isinstance(cell, str) and self._is_alone and (unit := unit_of(cell)):
            self._unit = unit if self._unit is None else self._unit
            is_ours = unit == self._unit or (self._key and isnan(value))
            if not is_ours and (self._unit or len(cells) <= 2):
                return None  # another quantity, such as "-61 dBm" among volts
        return Match(cells)


def counts_things(line: str) -> bool:
    """True for a message that starts like a reading, such as "3 sensors found"."""
    things = _COUNT_OF_THINGS.fullmatch(line.strip()[:_COMPARED])
    return things is not None and not (means_no_value(things[1]) or UNIT.fullmatch(things[1]))


def _is_wordy(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_WORD.search(cell)) and kind_of(cell, ".") == TEXT


def _is_message(cells: Sequence[Cell]) -> bool:
    """Tells "WiFi connected", an address and line noise from a garbled "0.4x3"."""
    cell, text = str(cells[0]), " ".join(map(str, cells))[:_COMPARED]
    clean = _JUNK.sub("", cell)
    if _ROUGH_VALUE.match(text):
        return False
    if 2 * len(clean) < len(cell) or _SEVERAL_NUMBERS.fullmatch(cell[:_COMPARED]):
        return True
    if not _GARBLED_START.match(clean):
        return True
    return len(_WORD.findall(text)) > (0 if _STAMPED.match(clean) else 1)
