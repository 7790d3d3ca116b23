"""The layout of a file whose readings carry their own names: "left: 0.11", or JSON."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice, pairwise
from math import isfinite

from chaoslink.errors import InputError, printable
from sender.parsing.cells import EMPTY, NUMBER, TEXT, label_and_unit, means_no_value
from sender.parsing.dialect import DECIMALS, Dialect, find_dialect
from sender.parsing.documents import BrokenJson, json_row
from sender.parsing.naming import Headings, columns_called, is_position, names_clock
from sender.parsing.rows import Row, kind_of, split_row
from sender.parsing.series import first_common
from sender.recording.survey import Survey
from sender.recording.table import STUDIED_ROWS, WIDEST_TABLE

_MOST_LABELS = 8  # that a notice lists


class LabelledLayout:
    def __init__(
        self, head: Sequence[str], survey: Survey, decimal: str | None, wanted: str
    ) -> None:
        self.notices: list[str] = []
        self.wanted = wanted
        self.json_paths: list[str] | None = None
        if survey.is_json:
            self.dialect = Dialect(",", DECIMALS[decimal or "point"])
            self.json_paths = [wanted] if wanted else []
            if not wanted and _lists_are_rows(survey.readings()):
                self.json_paths = ["1"]
        else:
            self.dialect = find_dialect(survey.readings(), decimal)
        readings = set(survey.readings())
        parsed = {i: self.row(line) for i, line in enumerate(head) if line in readings}
        rows = {i: row for i, row in parsed.items() if row and self._has_numbers(row)}
        if not rows:
            raise InputError("it has no rows of numbers; save the samples as CSV, WAV or NPY")
        keys, key = self._choose(rows)
        members = {i: row for i, row in rows.items() if _is_like(row, keys, key)}
        usual = [i for i, row in members.items() if set(row.keys) == set(keys)]
        self.example_line = head[usual[0]]
        self.example = self._widest(members[usual[0]], list(members.values()))
        self.start = min(members)
        while self.start and re.search("[a-z]", head[self.start - 1], re.IGNORECASE):
            if not means_no_value(head[self.start - 1].strip()):
                break
            self.start -= 1
        self.rows = [self._aligned(row) for row in islice(members.values(), STUDIED_ROWS)]
        self.kinds = self._find_kinds(key)
        self.names = self._find_names(head)
        self.labels = {place: self._labels_of(place) for place in self.kinds}
        self.ragged = self.keyed = False
        self.sparse: set[int] = set()
        others = [k for row in rows.values() for k in row.keys if k and k not in self.example.keys]
        recurring = [other for other, count in Counter(others).items() if count > 1]
        if not wanted and (others := recurring or survey.other_labels()):
            ours = ", ".join(filter(None, self.example.keys[:_MOST_LABELS]))
            self.notices.append(
                f"the lines with {printable(ours)} were read; "
                f"--column takes others: {printable(', '.join(others[:_MOST_LABELS]))}"
            )
        if not self.example.keys and len(self.rows) > 1:
            self.notices.append(
                "each list is taken as a block of samples; --column 1 takes its first"
            )
        self.other_names = recurring or survey.other_labels()

    def row(self, line: str) -> Row | None:
        if self.json_paths is None:
            return split_row(line, self.dialect)
        with suppress(BrokenJson):
            return json_row(line, self.json_paths)
        return None

    def _has_numbers(self, row: Row) -> bool:
        if len(row.cells) > WIDEST_TABLE:
            raise InputError(f"it has over {WIDEST_TABLE} columns; save one sample a row")
        return any(kind_of(cell, self.dialect.decimal) in (NUMBER, EMPTY) for cell in row.cells)

    def _choose(self, rows: dict[int, Row]) -> tuple[tuple[str, ...], str]:
        """The keys of the readings, and the one that the user asked for, if it is among them."""
        key = ""
        if self.wanted and not is_position(self.wanted):
            keys = list(dict.fromkeys(key for row in rows.values() for key in row.keys if key))
            found = [keys[i] for i in columns_called(self.wanted, [(key,) for key in keys])]
            if len(found) > 1:
                raise InputError(
                    f"several columns are called {printable(self.wanted)}; "
                    f"give --column {printable(' or '.join(found[:_MOST_LABELS]), 200)}"
                )
            key = found[0] if found else ""
        fitting = [row.keys for row in rows.values() if not key or key in row.keys]
        usual = first_common(map(frozenset, fitting))
        self.wanted = key or self.wanted
        return next(keys for keys in fitting if frozenset(keys) == usual), key

    def _widest(self, example: Row, rows: Sequence[Row]) -> Row:
        """A JSON object may leave a key out where it has no value."""
        if self.json_paths is None or not example.keys:
            return example
        cells = dict(zip(example.keys, example.cells, strict=True))
        for row in rows:
            if row.keys != example.keys and len(cells) < WIDEST_TABLE:
                cells |= {k: c for k, c in zip(row.keys, row.cells, strict=True) if k not in cells}
        return Row(tuple(cells), list(cells.values()))

    def _aligned(self, row: Row) -> Row:
        keys = self.example.keys
        if row.keys == keys and len(row.cells) == len(self.example.cells):
            return row
        found = dict(zip(row.keys, row.cells, strict=False))
        cells = [found.get(key, "") if key else "" for key in keys]
        return Row(keys, cells or [""] * len(self.example.cells))

    def _find_kinds(self, key: str) -> dict[int, str]:
        kinds = {}
        for place in range(len(self.example.cells)):
            cells = (row.cells[place] for row in self.rows if place < len(row.cells))
            counts = Counter(kind_of(cell, self.dialect.decimal) for cell in cells)
            del counts[EMPTY]
            if counts and (usual := counts.most_common(1)[0][0]) != TEXT:
                kinds[place] = usual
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
            if sizes.get(place) == size
            or (place not in sizes and not timed and len(self.rows) > 1
                and (kind != NUMBER or names_clock(self._own_name(place))))
        }  # fmt: skip

    def _own_name(self, place: int) -> str:
        return self.example.key(place).rpartition(".")[2]

    def _find_names(self, head: Sequence[str]) -> list[str]:
        headings = Headings([self.wanted] if self.wanted else [])
        for line in head[: self.start] if self.json_paths is None else ():
            headings.note(line)
        names = headings.over(Row((), self.example.cells), self.dialect)
        return [
            self.example.key(place) or (names[place] if place < len(names) else "")
            for place in range(len(self.example.cells))
        ]

    def _labels_of(self, place: int) -> tuple[str, ...]:
        cell, name = self.example.cells[place], self.names[place]
        unit = label_and_unit(cell)[1] if isinstance(cell, str) else ""
        return tuple(label for label in (name, unit) if label not in ("", str(place + 1)))


def _is_like(row: Row, keys: tuple[str, ...], key: str) -> bool:
    if key and key in row.keys:
        return True
    own, usual = set(row.keys), set(keys)
    return own == usual or (own - {""} != set() and (own < usual or own > usual))


def _lists_are_rows(lines: Sequence[str]) -> bool:
    """Lists such as [0.11, 20] are rows if their numbers follow on downwards, and else blocks."""
    lists = []
    for line in lines:
        with suppress(BrokenJson):
            if (row := json_row(line)) and not row.keys and row.cells:
                block = row.cells[0] if isinstance(row.cells[0], list) else []
                lists.append([x if isinstance(x, float) and isfinite(x) else 0.0 for x in block])
    if len(lists) < 2 or len({len(each) for each in lists}) > 1 or len(lists[0]) < 2:
        return False
    down = [abs(b - a) for one, other in pairwise(lists) for a, b in zip(one, other, strict=True)]
    along = [abs(b - a) for a, b in pairwise(x for each in lists for x in each)]
    return 2 * sum(down) / len(down) < sum(along) / len(along)
