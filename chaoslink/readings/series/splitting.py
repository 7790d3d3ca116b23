"""Rows of several devices or sensors in one table: the columns that tell them apart, and the rows
of each."""

import re
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from chaoslink.arrays import Floats, Integers
from chaoslink.errors import InputError
from chaoslink.readings.formats.table import Column, listed
from chaoslink.readings.formats.text.header import names_time
from chaoslink.readings.formats.text.naming import names_clock, names_series

MOST_SERIES = 1000

Key: TypeAlias = tuple[str, ...]  # of a series: its word in each of the columns

_TAKING_TURNS = 1 / 3  # share of the rows that follow one of another series
_ALL_BUT_FEW = 0.9  # share of steps
# Steps within a series, as a share of those between neighbouring rows: the share that shows series,
# and the one that rules them out. Whole numbers may well be a channel, so they have to show more.
_BY_WORDS, _BY_NUMBERS = (0.7, 1.4), (0.3, 1.0)
_MOST_TRIED = 64  # columns; bounds the time
_MAY_NAME_A_MESSAGE = re.compile(r"(.*\.)?(id|name|ch|channel|table)", re.IGNORECASE)
_MAY_BE_A_SIGNAL = re.compile(r"sensor|probe|variable|quantity|metric", re.IGNORECASE)


def series_columns(
    columns: Sequence[Column], channel: Column | None, is_live: bool
) -> list[Column]:
    """Those whose name says so, and those by which the other columns fall into order."""
    candidates = [c for c in columns if c is not channel and _could_name_series(c, is_live)]
    found = [c for c in candidates if is_called_series(c) or _leads_a_value(c, columns)]
    doubtful = [c for c in candidates if c not in found and _recurs(c)][:_MOST_TRIED]
    for candidate in 2 * doubtful:  # a room may show only among the rows of one quantity
        others = [c for c in columns if c.vocabulary is None and c not in (candidate, *found)]
        if not _takes_turns(candidate):  # so only a time that starts again can show it
            others = [c for c in others if c.origin is not None or names_time(c.name)]
        if candidate not in found and _sorts_rows(candidate, found, others[:_MOST_TRIED], channel):
            found.append(candidate)
    if any(column.name == "table" for column in found):
        # InfluxDB numbers its series. Their tags change just as the number does, and say more.
        count = len(set(_groups(found, 0)))
        tags = [c for c in doubtful if c.vocabulary and c not in found and len(set(c.head)) > 1]
        found += [c for c in tags if len(set(_groups([*found, c], 0))) == count]
    return sorted(found, key=lambda column: column.index)


def _could_name_series(column: Column, is_live: bool) -> bool:
    """Its values must come back. A live fleet's first rows may each be from another device."""
    values = column.head[~np.isnan(column.head)]
    if column.stamped or 2 * len(values) <= len(column.head) or (values % 1).any():
        return False
    names_devices = is_called_series(column) and not _MAY_NAME_A_MESSAGE.fullmatch(column.name)
    return len(np.unique(values)) <= (len(values) + 1) // 2 or (is_live and names_devices)


def is_called_series(column: Column) -> bool:
    is_doubtful = column.holds_numbers and _MAY_BE_A_SIGNAL.fullmatch(column.name)
    return bool(column.labels) and names_series(column.name) and not is_doubtful


def _leads_a_value(column: Column, columns: Sequence[Column]) -> bool:
    """As "left" does in "left,0.11": one word with no heading, before the first number."""
    before = [c for c in columns if c.index < column.index and not c.stamped]
    words = sum(c.vocabulary is not None for c in columns)
    return column.vocabulary is not None and not column.labels and not before and words == 1


def _recurs(column: Column) -> bool:
    is_clock = column.holds_numbers and names_clock(column.name)
    return 3 * len(np.unique(column.head)) <= len(column.head) and not is_clock


def _takes_turns(column: Column) -> bool:
    """Numbers must change often and come back, as the parts of a date do not."""
    changes = np.count_nonzero(np.diff(column.head))
    is_often = changes > max(_TAKING_TURNS * len(column.head), 3 * len(np.unique(column.head)) - 1)
    return bool(is_often) or not column.holds_numbers


def _sorts_rows(
    candidate: Column, found: Sequence[Column], others: Sequence[Column], channel: Column | None
) -> bool:
    """True if a clock rises only within each of its words, or the signal is far smoother so."""
    coarse, fine = _groups(found, len(candidate.head)), _groups([*found, candidate], 0)
    changes = _steps_within(candidate.head, coarse) != 0
    if not changes.any():
        return False
    restarts, ratios = False, {}
    for column in others:
        across, within = _steps_within(column.head, coarse), _steps_within(column.head, fine)
        known = within[~np.isnan(within)]
        if len(known) < 2 or not known.any() or np.isnan(across).all():
            continue
        if np.mean(known > 0) >= _ALL_BUT_FEW:
            restarts |= bool(np.mean(across[changes] <= 0) >= _TAKING_TURNS)
        elif not column.stamped:
            ratios[column] = np.abs(known).mean() / np.nanmean(np.abs(across))
    ratio = ratios[channel] if channel in ratios else np.median(list(ratios.values()) or [1.0])
    smoother, rougher = _BY_NUMBERS if candidate.holds_numbers else _BY_WORDS
    takes_turns = changes.mean() > _TAKING_TURNS
    return bool((restarts and ratio <= rougher) or (takes_turns and ratio < smoother))


def _groups(columns: Sequence[Column], rows: int) -> Integers:
    if not columns:
        return np.zeros(rows, np.int64)
    return _distinct(np.column_stack([column.head for column in columns]))[1]


def _distinct(cells: Floats) -> tuple[Integers, Integers]:
    """The first row of each kind, and the kind of each row."""
    kinds = np.zeros(len(cells), np.int64)
    for column in cells.T:
        codes = np.unique(column, return_inverse=True)[1]
        _, firsts, kinds = np.unique(kinds * len(cells) + codes, True, True)
    return firsts, kinds


def _steps_within(values: Floats, groups: Integers) -> Floats:
    order = np.argsort(groups, kind="stable")
    steps: Floats = np.diff(values[order])[np.diff(groups[order]) == 0]
    return steps


class Splitter:
    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = columns
        self.rows: dict[Key, int] = {}  # how many each series has had, in the order of their first
        self._by_letters: dict[Key, Key] = {}

    def split(self, cells: Floats) -> Iterator[tuple[Key, Integers]]:
        """From rows by its columns, each series with the numbers of its rows."""
        if not len(cells):
            return
        if not self.columns:
            yield (), np.arange(len(cells))
            return
        firsts, kinds = _distinct(cells)
        rows = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
        parts: dict[Key, list[Integers]] = {}
        unnamed = None
        for kind in np.argsort(firsts):
            key = tuple(map(Column.word, self.columns, cells[firsts[kind]].tolist()))
            if any(key):
                parts.setdefault(self._known(key), []).append(rows[kind])
            else:
                unnamed = rows[kind]
        if unnamed is not None:  # they belong to the only series, if there is no other
            key = next(iter(self.rows)) if len(self.rows) == 1 else ("",) * len(self.columns)
            parts.setdefault(key, []).append(unnamed)
        for key, own in parts.items():
            if key in self.rows:
                self.rows[key] += sum(map(len, own))
            yield key, np.sort(np.concatenate(own))

    def _known(self, key: Key) -> Key:
        """The spelling that came first. "T" and "t" are two quantities, but "Left" is "left"."""
        letters = tuple(word.casefold() if len(word) > 2 else word for word in key)
        if letters not in self._by_letters:
            if len(self.rows) == MOST_SERIES:
                raise InputError(
                    f"column {listed(self.columns, ' with ')} names over {MOST_SERIES:,} series; "
                    "give another --by, or --by none"
                )
            self._by_letters[letters], self.rows[key] = key, 0
        return self._by_letters[letters]

    def names(self) -> dict[Key, str]:
        """For --series: the fewest words that tell all series apart."""
        keys = list(self.rows)
        varying = [i for i in range(len(self.columns)) if len({key[i] for key in keys}) > 1]
        texts = [i for i in varying if not self.columns[i].holds_numbers]
        for places in (*([i] for i in texts), texts, *([i] for i in varying)):
            names = {key: ",".join(key[i] for i in places) for key in keys}
            parts = {key[i] for key in keys for i in places}
            others = {word for key in keys for i, word in enumerate(key) if i not in places}
            if len(set(names.values())) == len(keys) and places and not parts & {"", *others}:
                return names
        return {key: ",".join(key) for key in keys}


def is_called(key: Key, wanted: str) -> bool:
    """By all its words, by some of them, or by a tag's value, as "lab" in "air,room=lab"."""
    if wanted in key or wanted == ",".join(key):
        return True
    own = {part for word in key for part in (word, *word.split(","), *re.split("[,=]", word))}
    own = {word.rstrip(":").casefold() for word in own if len(word) > 1} | own
    parts = [part.casefold() if len(part) > 1 else part for part in wanted.split(",")]
    return len(set(parts)) == len(parts) and own.issuperset(parts)
