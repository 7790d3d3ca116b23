"""What one cell of a text table holds: a number, a timestamp, a mark for "no value", or text."""

import re
from math import nan

from sender.recording.stamps import stamp_kind

NUMBER, EMPTY, TEXT = "number", "empty", "text"
OVERRANGE = 9e37
"""SCPI instruments write 9.9e37 for infinity and 9.91e37 for "not a number"."""
PREFIXES = {
    "f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3,
    "": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9,
}  # fmt: skip

_NO_VALUE = re.compile(
    r"[-–—+*?#._]*|[-+]?(nan(\(\w*\))?|inf(inity)?|∞|over(load|flow|range)?|under(flow|range)?"
    r"|1[.,]#\w+|o\.?l\.?)|n[./]?a\.?|<na>|nat|null|none|nil|missing|invalid|ovf|ovld|err(or)?"
    r"|burnout|timeout|#(n/?a|nv|[a-zà-ü/0]+[!?])",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_LABELLED_NUMBER = re.compile(
    r"(?:(?P<label>[^\W\d][\w .()\[\]/]{0,40}?)\s*[:=]\s*)?"
    r"(?P<number>[-+]?[.,]?\d[\d.,' ]{0,40}?(?:[eEdD][-+]?\d+)?)"
    r"\s*(?:(?P<prefix>[fpnuµμmkKMG]?)(?P<unit>[VAWsSgT]|Hz|Pa|Ω|[oO]hm|°[CF]?|%|dBm?|lx|[CFK]))?"
)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?"),
}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "’": "'"})
# In characters; no number is longer, and it bounds the time that the patterns take.
_LONGEST_CELL = 120


def means_no_value(cell: str) -> bool:
    return _NO_VALUE.fullmatch(cell) is not None


def number(cell: str, decimal: str = ".") -> float | None:
    """The cell's value, NaN for a mark that means "no value", None for anything else."""
    if len(cell) > _LONGEST_CELL:
        return None
    if (value := _bare(cell, decimal)) is not None:
        return value
    if means_no_value(cell):
        return nan
    labelled = _LABELLED_NUMBER.fullmatch(cell.translate(_TYPOGRAPHY))
    if labelled is None or (value := _bare(labelled["number"].strip(), decimal)) is None:
        return None
    return value * PREFIXES[labelled["prefix"] or ""]


def _bare(text: str, decimal: str) -> float | None:
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(r"[,' ]" if decimal == "." else r"[.' ]", "", text)
    text = text.replace(decimal, ".").replace("D", "e")  # Fortran writes 1.0D+00
    return float(text) if _PLAIN.fullmatch(text) else None


def label_and_unit(cell: str) -> tuple[str, str]:
    """The label and the base unit of a number written like "x=1.2 mV"."""
    labelled = _LABELLED_NUMBER.fullmatch(cell.translate(_TYPOGRAPHY))
    return (labelled["label"] or "", labelled["unit"] or "") if labelled else ("", "")


def kind(cell: str, decimal: str) -> str:
    """Cells of one column share a kind. A number's label and unit are part of it."""
    if len(cell) > _LONGEST_CELL:
        return TEXT
    if _bare(cell, decimal) is not None:
        return NUMBER
    if means_no_value(cell):
        return EMPTY
    if number(cell, decimal) is None:
        return stamp_kind(cell) or TEXT
    label, unit = label_and_unit(cell)
    return f"{NUMBER} {label} {unit}" if label or unit else NUMBER


dressing = label_and_unit  # its released name
