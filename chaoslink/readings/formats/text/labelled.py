"""The layout of readings that carry their own names: "left: 0.11", JSON, or a protocol's lines."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

from chaoslink.errors import InputError, printable
from chaoslink.readings.formats.table import STUDIED_ROWS, WIDEST_TABLE, listed
from chaoslink.readings.formats.text.cells import (
    EMPTY,
    NUMBER,
    TEXT,
    label_and_unit,
    means_no_value,
)
from chaoslink.readings.formats.text.dialect import DECIMALS, Dialect, find_dialect
from chaoslink.readings.formats.text.documents import json_row
from chaoslink.readings.formats.text.layout import TextLayout
from chaoslink.readings.formats.text.lists import channel_lists
from chaoslink.readings.formats.text.naming import (
    columns_called,
    first_common,
    heading_names,
    is_position,
    names_clock,
)
from chaoslink.readings.formats.text.protocols import influx_row, nmea_row
from chaoslink.readings.formats.text.rows import BrokenLine, Cell, Row, Syntax, kind_of, split_row
from chaoslink.readings.formats.text.survey import INFLUX, JSON, NMEA, Survey
from chaoslink.readings.settings import ReadingSettings

_PROTOCOLS: dict[tuple[str, ...], Syntax] = {INFLUX: influx_row, NMEA: nmea_row}
_NUMERIC_SHARE = 0.1  # of a column's cells; the others may be another sensor's words


class LabelledLayout(TextLayout):
    def __init__(
        self, head: Sequence[str], survey: Survey, settings: ReadingSettings, whole: bool
    ) -> None:
        """With `whole`, every set of labels that recurs adds its columns."""
        super().__init__(
            Dialect(",", DECIMALS[settings.decimal or "point"]), _PROTOCOLS.get(survey.labels)
        )
        self.wanted, self._clock_names = settings.channel, settings.clock_names
        lines = survey.readings(whole)
        if survey.labels == JSON:
            self.syntax = partial(
                json_row, wanted=channel_lists(lines, settings, self.notices, whole)
            )
        if self.syntax is None:
            self.dialect = find_dialect(lines, settings.decimal)
        readings = set(lines)
        parsed = {i: self._row(line) for i, line in enumerate(head) if line in readings}
        rows = {i: row for i, row in parsed.items() if row and self._has_numbers(row)}
        if not rows:
            raise InputError("it has no rows of numbers; save the samples as CSV, WAV or NPY")
        keys, key = self._choose(list(rows.values()), settings.series)
        counts = Counter(row.keys for row in rows.values())
        members = {
            i: row
            for i, row in rows.items()
            if _is_like(row, keys, key) or (whole and row.keys and counts[row.keys] > 1)
        }
        usual = next(i for i, row in members.items() if set(row.keys) == set(keys))
        self.example_line = head[usual]
        self.example = members[usual]
        if self.example.keys and (self.syntax or whole):
            self.example = _widest(self.example, list(members.values()))
        self.start = min(members)
        while self.start and re.search("[a-z]", head[self.start - 1], re.IGNORECASE):
            if not means_no_value(head[self.start - 1].strip()):
                break
            self.start -= 1
        self.rows = [self._aligned(row) for row in islice(members.values(), STUDIED_ROWS)]
        self.kinds = self._find_kinds(key)
        self.labels = self._find_labels(head[: self.start])
        others = [
            key
            for row in rows.values()
            for key, cell in zip(row.keys, row.cells, strict=False)
            if key and key not in self.example.keys and not names_clock(key)
            if kind_of(cell, self.dialect.decimal) == NUMBER
        ]
        recurring = [other for other, count in Counter(others).items() if count > 1]
        self.other_names = recurring or ([] if whole else survey.other_labels())
        if not self.wanted and self.other_names:
            self.notices.append(
                f"the lines with {listed(filter(None, self.example.keys), ', ')} were read; "
                f"--column takes others: {listed(self.other_names, ', ')}"
            )

    def _row(self, line: str) -> Row | None:
        with suppress(BrokenLine):
            return self.syntax(line) if self.syntax else split_row(line, self.dialect)
        return None

    def _has_numbers(self, row: Row) -> bool:
        if len(row.cells) > WIDEST_TABLE:
            raise InputError(f"it has over {WIDEST_TABLE} columns; save one sample a row")
        return any(kind_of(cell, self.dialect.decimal) in (NUMBER, EMPTY) for cell in row.cells)

    def _choose(self, rows: list[Row], series: str | None) -> tuple[tuple[str, ...], str]:
        """The keys of the readings, and the one that the user asked for, if it is among them."""
        rows = [row for row in rows if series and series in row.cells] or rows
        key = ""
        if self.wanted and not is_position(self.wanted):
            keys = list(dict.fromkeys(key for row in rows for key in row.keys if key))
            found = [keys[i] for i in columns_called(self.wanted, [(key,) for key in keys])]
            is_one_list = found[:1] == [f"{self.wanted}.1"]
            if len(found) > 1 and not is_one_list:
                raise InputError(
                    f"several columns are called {printable(self.wanted)}; "
                    f"give --column {listed(found)}"
                )
            key = found[0] if found else ""
        fitting = [row.keys for row in rows if not key or key in row.keys]
        usual = first_common(map(frozenset, fitting))
        return next(keys for keys in fitting if frozenset(keys) == usual), key

    def _aligned(self, row: Row) -> Row:
        keys = self.example.keys
        if row.keys == keys and len(row.cells) == len(self.example.cells):
            return row
        return Row(keys, row.in_order_of(keys, "") or [""] * len(self.example.cells))

    def _find_kinds(self, key: str) -> dict[int, str]:
        kinds = {}
        for place in range(len(self.example.cells)):
            counts = Counter(kind_of(cell, self.dialect.decimal) for cell in self.cells(place))
            del counts[EMPTY]
            words = counts.pop(TEXT, 0)
            if counts.total() > _NUMERIC_SHARE * words:
                kinds[place] = counts.most_common(1)[0][0]
        if not kinds:
            raise InputError("no column holds numbers throughout; save the samples as CSV")
        return self._of_one_length(kinds, key)

    def _of_one_length(self, kinds: dict[int, str], key: str) -> dict[int, str]:
        sizes = {i: len(cell) for i in kinds if isinstance(cell := self.example.cells[i], list)}
        own = self.example.keys.index(key) if key else None
        if not sizes or (own is not None and own not in sizes):
            return {place: kind for place, kind in kinds.items() if place not in sizes}
        # Beside a block of samples, a lone number is its time, its counter or no channel at all.
        size = max(sizes.values()) if own is None else sizes[own]
        timed = any(
            names_clock(self._own_name(i)) or kinds[i] != NUMBER for i in sizes if sizes[i] == size
        )
        return {
            place: kind
            for place, kind in kinds.items()
            if sizes.get(place) == size or self._own_name(place) in self._clock_names
            or (place not in sizes and not timed and len(self.rows) > 1
                and (kind != NUMBER or names_clock(self._own_name(place))))
        }  # fmt: skip

    def _own_name(self, place: int) -> str:
        return self.example.key(place).rpartition(".")[2]

    def _find_labels(self, above: Sequence[str]) -> list[tuple[str, ...]]:
        """A heading may name the cells that have no label of their own."""
        cells = self.example.cells
        names = heading_names(above[-1]) if above and self.syntax is None else None
        if names and len(names) == len(cells) > 1 and not all(self.example.keys):
            self.heading_lines = [above[-1]]
        labels = []
        for place, cell in enumerate(cells):
            name = self.example.key(place) or (names[place] if names and self.heading_lines else "")
            unit = label_and_unit(cell)[1] if isinstance(cell, str) else ""
            labels.append(tuple(x for x in (name, unit) if x not in ("", str(place + 1))))
        return labels


def _widest(example: Row, rows: Sequence[Row]) -> Row:
    """A line may leave a key out where it has no value."""
    known = {"", *example.keys}
    more: dict[str, Cell] = {}
    for row in rows:
        if row.keys != example.keys and len(known) < WIDEST_TABLE:
            more |= {k: c for k, c in zip(row.keys, row.cells, strict=True) if k not in known}
            known.update(row.keys)
    return Row((*example.keys, *more), [*example.cells, *more.values()])


def _is_like(row: Row, keys: tuple[str, ...], key: str) -> bool:
    if key and key in row.keys:
        return True
    own, usual = set(row.keys), set(keys)
    return own == usual or (own - {""} != set() and (own < usual or own > usual))
