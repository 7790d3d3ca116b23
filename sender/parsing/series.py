"""Rows of several sensors in one table, told apart by a word in each: "left,0.11", "right,20"."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from math import isfinite
from typing import TypeVar

from sender.parsing.cells import EMPTY, NUMBER, TEXT
from sender.parsing.rows import Cell, Row, value_of

_Item = TypeVar("_Item")

_MOST_SERIES = 32  # a column with more different words holds notes or serial numbers
_LONG_PHASE = 20  # rows with one word, such as "rest" or "walk"
_SMOOTHER = 0.7  # steps within a series, as a share of those between neighbouring rows
_SERIES_NAMES = re.compile(
    r"(.*\.)?((sensor|channel|ch|device|dev|node|probe|entity|station)[ _]?(id|name)?"
    r"|name|topic|variable|metric|quantity|_field)",
    re.IGNORECASE,
)
# Words that tell the state of one sensor, or the date, and so never name a sensor.
_STATES = re.compile(
    r"[\[<]?(ok(ay)?|good|true|false|on|off|yes|no|high|low|pass|normal|alarm|(un)?stable|st|us"
    r"|gs|nt|debug|info|warn(ing)?|measured|regenerated|predicted|[ap]m"
    r"|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?"
    r"|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[\]>:]?",
    re.IGNORECASE,
)
_ZONES = re.compile(r"GMT|[CEW]ES?T|[CEMP][SD]T|[BIJK]ST")


def names_series(label: str) -> bool:
    return _SERIES_NAMES.fullmatch(label) is not None


def first_common(items: Iterable[_Item]) -> _Item:
    """The first item that comes at least half as often as the commonest, and not just once."""
    counts = Counter(items)
    most = max(counts.values())
    return next(item for item, count in counts.items() if 2 * count >= most and count > (most > 1))


def word_places(row: Row, decimal: str) -> list[int]:
    """Where the row has a word that could name a sensor. A note after the numbers cannot."""
    kinds = row.kinds(decimal)
    last = max((place for place, kind in enumerate(kinds) if kind in (NUMBER, EMPTY)), default=0)
    return [
        place
        for place, (kind, cell) in enumerate(zip(kinds, row.cells, strict=True))
        if kind == TEXT and (place < last or row.key(place)) and _could_name(cell)
    ]


def _could_name(cell: Cell) -> bool:
    return isinstance(cell, str) and not (_STATES.fullmatch(cell) or _ZONES.fullmatch(cell))


def tag_places(rows: Sequence[Row], names: Callable[[int], str], decimal: str) -> list[int]:
    """Where rows of one shape name their sensor. `names` gives what a column is called."""
    places = []
    for place in word_places(rows[len(rows) // 2], decimal):
        words = [str(row.cells[place]) for row in rows]
        if len(set(words)) > min(_MOST_SERIES, max(len(words) - 1, 1)):
            continue
        labels = not names(place) and _is_label(rows[len(rows) // 2], place, words, decimal)
        if labels or names_series(names(place)) or _interleaves(rows, words, decimal):
            places.append(place)
    return places


def _is_label(row: Row, place: int, words: Sequence[str], decimal: str) -> bool:
    """A word before the numbers names them, unless a table keeps to it for a long phase."""
    kinds = row.kinds(decimal)
    if NUMBER in kinds[:place]:
        return False
    runs = 1 + sum(a != b for a, b in pairwise(words))
    return kinds.count(NUMBER) <= 1 or bool(row.keys) or len(words) < _LONG_PHASE * runs


def _interleaves(rows: Sequence[Row], words: Sequence[str], decimal: str) -> bool:
    """True if some column is far smoother when the rows are sorted by their words."""
    if sum(a != b for a, b in pairwise(words)) < 2:
        return False
    for column in zip(*(row.cells for row in rows), strict=False):
        values = [None if isinstance(cell, list) else value_of(cell, decimal) for cell in column]
        pairs = [
            (w, v) for w, v in zip(words, values, strict=True) if v is not None and isfinite(v)
        ]
        across = [abs(b - a) for (_, a), (_, b) in pairwise(pairs)]
        by_word = pairwise(sorted(pairs, key=lambda pair: pair[0]))
        within = [abs(b - a) for (one, a), (other, b) in by_word if one == other]
        if within and sum(within) / len(within) < _SMOOTHER * sum(across) / len(across):
            return True
    return False
