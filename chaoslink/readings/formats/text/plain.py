"""The quick way through lines that are all ordinary rows of a table. `numpy.loadtxt` splits them,
and the numbers of a column are read all at once."""

import re
import warnings
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chaoslink.arrays import Floats
from chaoslink.readings.formats.text.cells import NUMBER
from chaoslink.readings.formats.text.dialect import SPACES, WHOLE_LINE
from chaoslink.readings.formats.text.table_layout import TableLayout

_WIDTH = 40  # characters of a number or a stamp; a longer one needs a closer look
_EXACT_DIGITS = 15  # a float64 holds so many exactly, and the powers of ten up to theirs
_POWERS = 10.0 ** np.arange(_EXACT_DIGITS + 3)


class PlainColumns(NamedTuple):
    """For each place."""

    cells: list[Any]  # an array of numbers, one of stamps as bytes, or a list of words
    texts: list[Any]  # the same, with the numbers still as bytes


class PlainRows:
    def __init__(
        self, layout: TableLayout, places: Sequence[int], numbers: Collection[int]
    ) -> None:
        """`numbers` are those of the places that hold numbers."""
        self._layout, self._places = layout, places
        self._separator, self._decimal = layout.dialect
        self._is_spaced = self._separator in (SPACES, WHOLE_LINE)
        # The first number or stamp shows a line of another kind, such as a footer.
        self._read = sorted({*places, layout.first})
        self._numbers = {*numbers, *(i for i, kind in layout.kinds.items() if kind == NUMBER)}
        is_word = {i: i not in self._numbers and i not in layout.kinds for i in self._read}
        self._types = np.dtype([(str(i), "O" if is_word[i] else f"S{_WIDTH}") for i in self._read])

    def columns(self, lines: Sequence[str]) -> PlainColumns | None:
        """None if a line needs a closer look."""
        text = "\n".join(lines)
        if not self._have_usual_width(text, len(lines)) or not self._begin_as_usual(text):
            return None
        try:
            with warnings.catch_warnings(action="ignore"):
                table = np.loadtxt(
                    lines, self._types, delimiter=None if self._is_spaced else self._separator,
                    usecols=self._read, comments=None, quotechar='"', ndmin=1,
                )  # fmt: skip
                texts = {place: _stripped(table[str(place)]) for place in self._read}
                cells = {
                    place: parse_numbers(own, self._decimal) if place in self._numbers else own
                    for place, own in texts.items()
                }
        except ValueError:
            return None
        leads = cells[self._layout.first]
        is_row = (
            ~np.isnan(leads) if leads.dtype == float else np.strings.isdigit(leads.astype("S1"))
        )
        if len(table) != len(lines) or not is_row.all():
            return None
        return PlainColumns([cells[i] for i in self._places], [texts[i] for i in self._places])

    def _have_usual_width(self, text: str, count: int) -> bool:
        width = len(self._layout.example.cells)
        if not self._is_spaced:
            return text.count(self._separator) == count * (width - 1)
        filled = np.frombuffer(f" {text}".encode(errors="replace"), np.uint8) > ord(" ")
        return bool(np.count_nonzero(filled[1:] & ~filled[:-1]) == count * width)

    def _begin_as_usual(self, text: str) -> bool:
        """Before the first number there may be the mark of a comment, or the key of a header."""
        if self._layout.first == 0:
            return True
        marks = f"[^{self._separator} ]" if self._layout.keyed else r"\s*[#%!/]"
        return re.search(f"\n{marks}", f"\n{text}") is None


def _stripped(cells: NDArray[Any]) -> Any:
    if cells.dtype == object:
        return list(map(str.strip, cells.tolist()))
    if np.strings.str_len(cells).max(initial=0) == _WIDTH:
        raise ValueError
    return np.strings.strip(cells)


def parse_numbers(cells: NDArray[np.bytes_], decimal: str) -> Floats:
    """NaN for an empty cell. Raises ValueError for one that is no plain number.

    This is Clinger's fast path: a few digits, as a whole number, divided by a power of ten give the
    float nearest to the text. It is three times as quick as NumPy's cast, which does the rest.
    """
    lengths = np.strings.str_len(cells)
    longest = int(np.clip(lengths.max(initial=0), 1, _EXACT_DIGITS + 2))
    characters = cells.astype(f"S{longest}").view(np.uint8).reshape(-1, longest).T.copy()
    digits = characters - np.uint8(ord("0"))
    is_digit, is_mark = digits < 10, characters == ord(decimal)
    whole, decimals = np.zeros(len(cells)), np.zeros(len(cells), np.uint8)
    marks, count = decimals.copy(), is_digit.sum(axis=0, dtype=np.uint8)
    for digit, counts, mark in zip(digits * is_digit, is_digit, is_mark, strict=True):
        whole *= np.uint8(9) * counts + np.uint8(1)
        whole += digit
        marks += mark
        decimals += marks * counts
    is_negative = characters[0] == ord("-")
    is_plain = (count + marks + is_negative == lengths) & (marks <= 1)
    is_plain &= (count > 0) & (count <= _EXACT_DIGITS)
    values: Floats = whole / _POWERS[decimals * is_plain]
    np.negative(values, out=values, where=is_negative)
    values[lengths == 0] = np.nan
    if len(others := cells[is_other := ~is_plain & (lengths > 0)]):
        if (np.strings.find(others, b"_" if decimal == "." else b".") >= 0).any():
            raise ValueError
        values[is_other] = np.strings.replace(others, decimal.encode(), b".").astype(np.float64)
    return values
