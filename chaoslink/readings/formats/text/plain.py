"""The quick way through a table: one pattern that splits every ordinary row."""

import re
from collections.abc import Sequence

from chaoslink.readings.formats.text.cells import NUMBER
from chaoslink.readings.formats.text.dialect import SPACES, WHOLE_LINE
from chaoslink.readings.formats.text.layout import Layout

_STAMP = r"\d[-+\d:/.TZ{}]*[\dZ]"
_WIDEST = 200  # columns; a longer pattern takes more time to compile than it saves


def plain_pattern(layout: Layout, places: Sequence[int]) -> re.Pattern[str] | None:
    """It has a group for each of `places`, which are in order, and a last one that takes any other
    line whole. None if the table's rows are not that plain."""
    (separator, decimal), line = layout.dialect, layout.example_line
    spaced = separator in (SPACES, WHOLE_LINE)
    width = len(layout.example.cells)
    if width > _WIDEST or separator == decimal:
        return None
    mark = re.escape(decimal)
    number = rf"[-+]?+{mark}?+\d++{mark}?+\d*+(?:[eE][-+]?+\d++)?"
    between = r"[ \t]++" if spaced else re.escape(separator)
    before, after = ('"?+', '"?+') if '"' in line else ("", "")
    if not spaced and re.search(rf"(?:^|{between}) | (?:$|{between})", line):
        before, after = f" *+{before}", f"{after} *+"
    cells = []
    for place in range(width):
        kind = layout.kinds.get(place)
        if place == layout.first and kind == NUMBER:
            cell = number
        elif kind == NUMBER:
            cell = f"{number}|NAN|NaN|nan" + ("" if spaced else "|")
        elif kind:
            cell = _STAMP.format("" if spaced else " ")
        elif spaced:
            cell = r"""[^\s"':=]++"""
        else:
            word = rf"""[^\s"':={between}]++"""
            cell = "" if layout.keyed and not place else f"{word}(?: {word})*|"
        cells.append(f"{before}({'' if place in places else '?:'}{cell}){after}")
    row = f" *+{between.join(cells)}[ \t]*+" if spaced else between.join(cells)
    pattern = re.compile(rf"(?![#%!/<>\[($]){row}\n|(.*\n)", re.ASCII)
    found = pattern.findall(f"{line}\n")[0]
    return pattern if list(found[:-1]) == [layout.example.cells[i] for i in places] else None
