"""What one cell of a text table holds: a number, a timestamp, a mark for "no value", or text."""

import re
from functools import lru_cache
from math import isfinite, nan

from chaoslink.readings.formats.text.stamps import stamp_kind

NUMBER, EMPTY, TEXT = "number", "empty", "text"
OVERRANGE = 9e37
"""SCPI instruments write 9.9e37 for infinity and 9.91e37 for "not a number"."""
PREFIXES = {
    "f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3,
    "": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9,
}  # fmt: skip

NO_VALUE_WORDS = (
    r"[-+]?(?:nan(?:\(\w*\))?|inf(?:inity)?|∞|over(?:load|flow|range)?|under(?:flow|range)?"
    r"|1[.,]#\w+|o\.?l\.?)|n[./]?[ad]\.?|k\.a\.|nat|null|none|nil|\\n|missing|invalid|ovf|ovld"
    r"|err(?:or)?|burnout|time ?out|unavail(?:able)?|unknown|undef(?:ined)?|unset|void|empty|blank"
    r"|no[ _-]?(?:data|value|reading|signal)|not[ _-]?(?:available|a number|measured|ready)"
    r"|out of range|bad|fail(?:ed|ure)?|fault|offline|disconnected|lost|(?-i:MM)"
    r"|#(?:n/?a|nv|[a-zà-ü/0]+[!?])"
)
_SCALED_UNITS = r"[VAWsSgT]|Hz|Pa|Ω|[oO]hm|°[CF]?|%|dBm?|lx|[CFK]"
_OTHER_UNITS = (
    r"[cmµuk]?m(?:/s(?:\^?2|²)?|/h)?|hPa|m?bar|psi|mmHg|pp[mb]|rpm|bpm|BPM|rad(?:/s)?|deg(?:/s|C)?"
    r"|°/s|lux|N|% ?RH|\*[CF]|[Vv]olts?|V ?[DA]C|dBFS|dBA"
)
UNIT = re.compile(rf"(?P<prefix>[fpnuµμmkKMG]?)(?P<unit>{_SCALED_UNITS})|(?P<other>{_OTHER_UNITS})")
# "Probe 1=" is a label, but "Mon 10:15:00" is none.
LABEL = re.compile(r"(?P<label>[^\W\d][\w .()\[\]/%°-]{0,40}?)\s*(?:=|:(?!(?<=\d:)\d\d:))\s*")

_NO_VALUE = re.compile(
    rf"[-–—+*?#._]*|[\[(<]?(?:{NO_VALUE_WORDS})[\])>]?(?: (?-i:{UNIT.pattern}))?", re.IGNORECASE
)
_ALSO_NAMES = re.compile(
    r"err(or)?|fault|fail\w*|lost|missing|timeout|over\w*|under\w*|bad|blank|void|(?-i:Na|Nd|MM)",
    re.IGNORECASE,
)
PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# Spreadsheets and accounts write a negative number as (0.25) or 0.25-.
_LABELLED_NUMBER = re.compile(
    rf"(?:{LABEL.pattern})?(?P<bracket>\((?=[.,\d]))?"
    r"(?P<number>[-+]?[.,]?\d[\d.,' ]{0,40}?(?:[eEdD][-+]?\d+)?)(?(bracket)\)|(?P<minus>-)?)"
    rf"\s*(?:{UNIT.pattern})?"
)
_LOOSE_BRACKETS = re.compile(r"^\( *+([\d.,]++(?:[eE][-+]?\d+)?)([^()]*)\)$")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?"),
}
_SWAPPED_MARKS = str.maketrans(",.", ".,")
_TYPOGRAPHY = str.maketrans("−–\u00a0\u202f’－．０１２３４５６７８９", "--  '-.0123456789")
# In characters; no number is longer, and it bounds the time that the patterns take.
_LONGEST_CELL = 120
_COMPACT_STAMP = len("20260304101500")


def means_no_value(cell: str) -> bool:
    return _NO_VALUE.fullmatch(cell) is not None


@lru_cache(maxsize=256)
def scale_of(word: str) -> float | None:
    """0.001 for "mV", 1 for "V", and None for a word that is no unit."""
    unit = UNIT.fullmatch(word)
    return PREFIXES[unit["prefix"] or ""] if unit else None


def number(cell: str, decimal: str = ".") -> float | None:
    """The cell's value, NaN for a mark that means "no value", None for anything else."""
    if len(cell) > _LONGEST_CELL:
        return None
    digits, _, unit = cell.partition(" ")
    if (scale := scale_of(unit) if unit else 1.0) and "_" not in digits:
        try:  # nearly every cell is a plain number
            plain = float(digits if decimal == "." else digits.translate(_SWAPPED_MARKS))
        except ValueError:
            pass
        else:
            return plain * scale if isfinite(plain) else nan
    if (value := _bare(cell, decimal)) is not None:
        return value
    if means_no_value(cell):
        return nan
    labelled = _LABELLED_NUMBER.fullmatch(_tidied(cell))
    if labelled is None or (value := _bare(labelled["number"].strip(), decimal)) is None:
        return None
    if labelled["bracket"] or labelled["minus"]:
        if labelled["number"].startswith(("-", "+")):
            return None
        value = -value
    return value * PREFIXES[labelled["prefix"] or ""]


def _tidied(cell: str) -> str:
    """In plain characters, with its sign or its brackets right beside the digits."""
    text = cell.translate(_TYPOGRAPHY)
    if text.startswith("("):
        return _LOOSE_BRACKETS.sub(r"(\1)\2", text)
    return text[0] + text[1:].lstrip() if text.startswith(("- ", "+ ")) else text


def _bare(text: str, decimal: str) -> float | None:
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(r"[,' ]" if decimal == "." else r"[.' ]", "", text)
    text = text.replace(decimal, ".").replace("D", "e")  # Fortran writes 1.0D+00
    return float(text) if PLAIN.fullmatch(text) else None


def label_and_unit(cell: str) -> tuple[str, str]:
    """The label and the base unit of a number written like "x=1.2 mV"."""
    labelled = _LABELLED_NUMBER.fullmatch(_tidied(cell))
    if labelled is None:
        return "", ""
    return labelled["label"] or "", labelled["unit"] or labelled["other"] or ""


def unit_of(cell: str) -> str:
    """The base unit of "1.2 mV", and of "nan mV" too."""
    if len(cell) > _LONGEST_CELL or cell[-1:].isdigit():
        return ""
    found = _LABELLED_NUMBER.fullmatch(_tidied(cell)) or _NO_VALUE.fullmatch(cell)
    return (found["unit"] or found["other"] or "") if found else ""


def could_be_name(cell: str) -> bool:
    """A column may be called "error" or "lost", but never "nan"."""
    return kind(cell, ".") == TEXT or _ALSO_NAMES.fullmatch(cell) is not None


def kind(cell: str, decimal: str) -> str:
    """Cells of one column share a kind. A number's label and unit are part of it."""
    if len(cell) > _LONGEST_CELL:
        return TEXT
    if (decimal == "." and PLAIN.fullmatch(cell)) or _bare(cell, decimal) is not None:
        return (len(cell) == _COMPACT_STAMP and stamp_kind(cell)) or NUMBER
    if means_no_value(cell):
        return EMPTY
    if number(cell, decimal) is None:
        return stamp_kind(cell) or TEXT
    label, unit = label_and_unit(cell)
    return f"{NUMBER} {label} {unit}" if label or unit else NUMBER
