"""How a text file separates its cells and writes its decimals."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from chaoslink.errors import InputError, printable
from chaoslink.readings.formats.text.cells import EMPTY, NUMBER, TEXT, kind, means_no_value
from chaoslink.readings.formats.text.framing import between_marks, unwrap
from chaoslink.readings.formats.text.spaced import split_at_spaces

SPACES = " "
WHOLE_LINE = "\n"
NOTHING = "#"  # a comment, which keeps the place of a line that was taken out
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
DECIMALS = {"point": ".", "comma": ","}
_TRIAL_LINES = 100  # each dialect is tried on about this many, to keep the search quick
_TRIAL_CELLS = 200  # of each line, likewise
_LINE_BREAK = "\u2028"  # stands in for one, which the csv module refuses outside quotes
_STRAY = 2  # lines with points for each with a decimal comma, if the commas are to be ignored

_GROUP_OR_FRACTION = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}(?: ?[^\W\d]{1,5}| ?[%°]\w?)?")
_PAIR = re.compile(r"([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)")
_LABELLED_PAIR = re.compile(rf"[^:=,]{{1,40}}[:=] ?{_PAIR.pattern}(?: ?[^\d\s,]{{1,5}})?")


class AmbiguousDecimal(InputError):
    """More lines may settle it."""


class Dialect(NamedTuple):
    separator: str
    decimal: str

    def split(self, line: str) -> list[str]:
        stamp, line = unwrap(line, self.separator)
        return [stamp, *self._cells(line)] if stamp else self._cells(line)

    def _cells(self, line: str) -> list[str]:
        if self.separator == SPACES:
            return split_at_spaces(line)
        if self.separator == WHOLE_LINE:
            return [line.strip().strip('"').strip()]
        if '"' in line and len(line) < csv.field_size_limit():
            line = line.replace("\r", " ").replace("\n", _LINE_BREAK)
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            if _LINE_BREAK in line:
                cells = [cell.replace(_LINE_BREAK, "\n") for cell in cells]
        else:
            cells = line.split(self.separator)
        return [cell if cell[:1].isalpha() else cell.strip("'") for cell in map(str.strip, cells)]

    def kinds(self, line: str) -> list[str]:
        return [kind(cell, self.decimal) for cell in self.split(line)]


def is_comment(line: str) -> bool:
    text = line.lstrip()
    if not text.startswith(("#", "%", "//", "!")) or between_marks(text):
        return False
    first = re.split(r"[\s,;|]", text, maxsplit=1)[0]
    return len(first) < 4 or not means_no_value(first)  # a spreadsheet's #N/A is a cell


def with_first_cell_quoted(line: str) -> str:
    """So that a row which begins with "#1" or "#ff0000" is no comment."""
    return re.sub(r'^[#%!/][^,;\t"]*(?=[,;\t])', r'"\g<0>"', line)


def is_filled(line: str) -> bool:
    return line.strip() == '""' or (bool(line.strip(' \t,;|"\x1a')) and not is_comment(line))


def find_dialect(lines: Sequence[str], decimal: str | None, has_columns: bool = False) -> Dialect:
    """The dialect that leaves the fewest digits unexplained in the later lines. `has_columns` says
    that the user has named more than one."""
    filled = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    body = filled[len(filled) // 2 :]
    body = body[:: max(1, len(body) // _TRIAL_LINES)]
    best = _likeliest_dialect(body, decimal)
    if decimal:
        return best
    if best.separator == "," and has_columns:
        return best._replace(decimal=_settle_decimal(best, filled[len(filled) // 2 :]))
    if best.separator == "," and _is_one_column(lines, body):
        return Dialect(WHOLE_LINE, ",")
    labelled = [_LABELLED_PAIR.fullmatch(line.strip()) for line in body if "," in line]
    if best.separator == "," and all(labelled) and any(map(_is_no_pair, filter(None, labelled))):
        return Dialect(WHOLE_LINE, ",")
    return best._replace(decimal=_settle_decimal(best, filled[len(filled) // 2 :]))


def _likeliest_dialect(rows: Sequence[str], decimal: str | None) -> Dialect:
    """Where the rows read either way, a comma is a separator and a point marks the decimals."""
    bare = [unwrap(line, SPACES)[1] for line in rows]
    present = [s for s in _SEPARATORS if 2 * sum(s in line for line in bare) > len(rows)]
    marks = [DECIMALS[decimal]] if decimal else [".", ","]
    candidates = [Dialect(s, mark) for s in (*present, WHOLE_LINE) for mark in marks]
    if decimal == "comma":
        whole = Dialect(WHOLE_LINE, ",")
        if not _unexplained(whole, [line for line in rows if "," in line]):
            candidates = [dialect for dialect in candidates if dialect.separator != ","]
    best = min(candidates, key=lambda dialect: _unexplained(dialect, rows))
    if best.decimal == "," and not decimal and _commas_are_stray(best, rows):
        return best._replace(decimal=".")
    return best


def reads_either_way(cell: str) -> bool:
    """True for "1,234" and "1,234 V", whose comma marks either decimals or thousands."""
    return _GROUP_OR_FRACTION.fullmatch(cell) is not None


def _unexplained(dialect: Dialect, body: Sequence[str]) -> int:
    cells = _cells_of(dialect, body)
    text = "".join(cell for cell in cells if kind(cell, dialect.decimal) == TEXT)
    return sum(character.isdigit() for character in text)


def _is_one_column(lines: Sequence[str], body: Sequence[str]) -> bool:
    """Lines such as "3,25" are one number with a decimal comma, or two whole numbers."""
    pairs = [_PAIR.fullmatch(line.strip()) for line in body if "," in line]
    found = [pair for pair in pairs if pair]
    if len(found) < len(pairs):
        return False
    if any(map(_is_no_pair, found)):
        return True
    above = [line for line in lines if Dialect(",", ".").kinds(line)[0] == TEXT]
    if above and Dialect(",", ".").kinds(above[-1]).count(TEXT) < 2:
        if not is_comment(above[-1]) and len(above[-1].split()) < 3:
            return True
    elif above:
        return False
    firsts = [int(pair[1][:30]) for pair in found]
    if firsts == sorted(set(firsts)):
        return False
    raise AmbiguousDecimal(
        f"{printable(found[0][0])} is either one number or two columns; "
        "give --decimal comma for one number, or --decimal point for two columns"
    )


def _is_no_pair(pair: re.Match[str]) -> bool:
    """Nobody writes a whole number as "-0", "05" or "5e3"."""
    return pair[1] == "-0" or re.match(r"0\d|\d+[eE]", pair[2]) is not None


def may_have_decimal_comma(line: str) -> bool:
    """True for "21,5" and "Temp: 21,5", which are one number or two."""
    return bool(_PAIR.fullmatch(line) or _LABELLED_PAIR.fullmatch(line))


def _needs_comma(cell: str) -> bool:
    return "," in cell and kind(cell, ".") == TEXT and kind(cell, ",").startswith(NUMBER)


def _has_point(cell: str) -> bool:
    return "." in cell and kind(cell, ".").startswith(NUMBER)


def _commas_are_stray(dialect: Dialect, lines: Sequence[str]) -> bool:
    """A message such as "+CSQ: 21,0" must not turn every "1.262" into 1262."""
    rows = (_cells_of(dialect, [line]) for line in lines[-_TRIAL_LINES:])
    marks = Counter((any(map(_has_point, row)), any(map(_needs_comma, row))) for row in rows)
    return not marks[True, True] and marks[True, False] > _STRAY * marks[False, True]


def column_decimal(cells: Sequence[str], usual: str) -> str:
    """A column may keep its points in a table of decimal commas: "1.216" beside "0.752"."""
    if usual == "." or any("," in cell for cell in cells):
        return usual
    points = (cell for cell in cells if _has_point(cell))
    is_sure = any(not reads_either_way(x.strip("()").replace(".", ",")) for x in points)
    return "." if is_sure else usual


def _cells_of(dialect: Dialect, lines: Sequence[str]) -> list[str]:
    return [cell for line in lines for cell in dialect.split(line)[:_TRIAL_CELLS]]


def _settle_decimal(dialect: Dialect, body: Sequence[str]) -> str:
    """A cell such as "1,234" reads either way, so the other cells decide."""
    cells = _cells_of(dialect, body)
    with_comma = [cell for cell in cells if "," in cell]
    if dialect.decimal == "," or not with_comma:
        return dialect.decimal
    numbers = [cell for cell in cells if kind(cell, ".") not in (TEXT, EMPTY)]
    if any(_needs_comma(cell) for cell in with_comma):
        mostly_points = 2 * sum("." in cell for cell in numbers) > len(cells)
        return "." if mostly_points or _commas_are_stray(dialect, body) else ","
    doubtful = [cell for cell in with_comma if reads_either_way(cell)]
    if not doubtful or any("." in c or c.count(",") > 1 for c in numbers if ":" not in c):
        return "."
    raise AmbiguousDecimal(
        f"{doubtful[0]} has either a decimal comma or a thousands separator; "
        "give --decimal comma or --decimal point"
    )
