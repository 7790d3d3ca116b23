"""Rows of several sensors in one table, told apart by a word in each: "left,0.11", "right,20"."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from math import isfinite
from typing import TypeVar

from sender.parsing.cells import EMPTY, NUMBER, TEXT
from sender.parsing.rows import Cell, Row, value_of

_Item = TypeVar("_Item")

_MOST_SERIES = 32  # a column with more different words holds notes or serial numbers
_LONG_PHASE = 20  # rows with one word, such as "rest" or "walk"
_RARE = 5  # times less often than the commonest
_SMOOTHER = 0.7  # steps within a series, as a share of those between neighbouring rows
_SERIES_NAMES = re.compile(
    r"(.*\.)?((sensor|channel|ch|device|dev|node|probe|entity|station)[ _]?(id|name)?"
    r"|name|topic|variable|metric|quantity|_field)",
    re.IGNORECASE,
)
_NUMBERING_NAMES = re.compile(
    r"(.*\.)?((\w*[ _]|sensor|device|node)?id|ch|channel|node|device|(?P<doubtful>sensor|probe))",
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
_DECORATION = re.compile(r"\x1b\[[\d;]{0,20}m|</?(?:b|i|br|em|span) ?/?>|&nbsp;|[\s\0*]")
_ZONES = re.compile(r"GMT|[CEW]ES?T|[CEMP][SD]T|[BIJK]ST")


def names_series(label: str) -> bool:
    return _SERIES_NAMES.fullmatch(label) is not None


def plain_word(cell: Cell) -> str:
    """A sensor's name without the marks that editors and terminals leave; "" if there is none."""
    if not isinstance(cell, str):
        return f"{cell:g}" if isinstance(cell, float) and isfinite(cell) else ""
    word = unicodedata.normalize("NFKC", _DECORATION.sub("", cell))
    return word.casefold() if len(word) > 2 else word  # "T" and "t" are two quantities


def shown_word(cell: Cell) -> str:
    return cell if isinstance(cell, str) else plain_word(cell)


def first_common(items: Iterable[_Item]) -> _Item:
    """The first item that is not rare beside the commonest, as a status line would be."""
    counts = Counter(items)
    most = max(counts.values())
    return next(
        item for item, count in counts.items() if _RARE * count >= most and count > (most > 1)
    )


def word_places(row: Row, names: Sequence[str], decimal: str) -> list[int]:
    """Where the row has a word that could name a sensor. A note after the numbers cannot."""
    kinds = row.kinds(decimal)
    last = max((place for place, kind in enumerate(kinds) if kind in (NUMBER, EMPTY)), default=0)
    return [
        place
        for place, (kind, cell) in enumerate(zip(kinds, row.cells, strict=True))
        if (place < last or row.key(place))
        and (_could_name(cell) if kind == TEXT else _could_number(cell, "".join(names[place:][:1])))
    ]


def _could_name(cell: Cell) -> bool:
    return isinstance(cell, str) and not (_STATES.fullmatch(cell) or _ZONES.fullmatch(cell))


def _could_number(cell: Cell, name: str) -> bool:
    """A column called "channel" may number the sensors, but one called "sensor" may be a signal."""
    found = _NUMBERING_NAMES.fullmatch(name)
    digits = "" if found is None else plain_word(cell)
    return found is not None and digits.isdecimal() and (len(digits) == 1 or not found["doubtful"])


def tag_places(rows: Sequence[Row], names: Sequence[str], decimal: str) -> list[int]:
    """Where rows of one shape name their sensor. `names` are those of the columns."""
    places, typical = [], rows[len(rows) // 2]
    for place in word_places(typical, names, decimal):
        words = [plain_word(row.cells[place]) for row in rows]
        if len(set(words)) > min(_MOST_SERIES, max(len(words) - 1, 1)):
            continue
        name = names[place]
        is_sure = names_series(name) if name else _is_label(typical, place, words, decimal)
        others = [row.cells[:place] + row.cells[place + 1 :] for row in rows]
        if (is_sure and not words[0].isdecimal()) or _interleaves(others, words, decimal):
            places.append(place)
    return places


def _is_label(row: Row, place: int, words: Sequence[str], decimal: str) -> bool:
    """A word before the numbers names them, unless a table keeps to it for a long phase."""
    kinds = row.kinds(decimal)
    if NUMBER in kinds[:place]:
        return False
    runs = 1 + sum(a != b for a, b in pairwise(words))
    return kinds.count(NUMBER) <= 1 or bool(row.keys) or len(words) < _LONG_PHASE * runs


def _interleaves(rows: Sequence[Sequence[Cell]], words: Sequence[str], decimal: str) -> bool:
    """True if some column is far smoother when the rows are sorted by their words."""
    if sum(a != b for a, b in pairwise(words)) < 2:
        return False
    for column in zip(*rows, strict=False):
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
