"""What each column of a text table usually holds."""

from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from chaoslink.readings.formats.text.cells import (
    EMPTY,
    TEXT,
)

_FEW_ROWS = 3  # among more, a width that only one row has is a fault
_SPARSEST_CHANNEL = 20  # empty cells for each value; a sparser column holds stray notes


def later_rows(rows: list[list[str]]) -> list[list[str]]:
    """The rows that are least likely to be header or footer."""
    return rows[len(rows) // 2 : len(rows) - len(rows) // 10] if len(rows) > 2 else rows[-1:]


def usual_kinds(rows: Sequence[Sequence[str]]) -> list[str]:
    """A message among the rows must not give them a column for a number that it mentions."""
    usual = [_usual(kinds) for kinds in zip_longest(*rows, fillvalue=EMPTY)]
    filled = (i for i in range(len(usual)) if 2 * sum(_has_value(r, i) for r in rows) > len(rows))
    if (lead := next(filled, None)) is None:
        return usual
    widths = Counter(map(len, rows))
    odd = {width for width, count in widths.items() if count == 1 and len(rows) > _FEW_ROWS}
    rows = [row for row in rows if row[lead:][:1] != [TEXT] and len(row) not in odd] or rows
    return [_usual(kinds) for kinds in zip_longest(*rows, fillvalue=EMPTY)]


def _has_value(row: Sequence[str], place: int) -> bool:
    return place < len(row) and row[place] not in (TEXT, EMPTY)


def _usual(kinds: Sequence[str]) -> str:
    """A channel stays a channel when most of its cells are empty."""
    counts = Counter(kinds)
    empty = counts.pop(EMPTY, 0)
    if not counts:
        return EMPTY
    usual, count = counts.most_common(1)[0]
    return usual if count > (empty if usual == TEXT else empty / _SPARSEST_CHANNEL) else EMPTY
