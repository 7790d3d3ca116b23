"""From the cells of one column of text to its values."""

import json
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from math import isnan, nan

import numpy as np
from numpy.typing import NDArray

from chaoslink.arrays import Floats
from chaoslink.readings.formats.table import Texts, Vocabulary, packed
from chaoslink.readings.formats.text.cells import PLAIN
from chaoslink.readings.formats.text.rows import Scalar, value_of
from chaoslink.readings.formats.text.stamps import StampReader

_LONGEST_STAMP = 120  # characters
_DECORATION = re.compile(r"\x1b\[[\d;]{0,20}m|</?(?:b|i|br|em|span) ?/?>|&nbsp;|[\0*]")


@dataclass
class Numbers:
    decimal: str
    has_notes: bool = False  # words are common in it, and "5 m" may then be a note too

    def values(self, cells: Sequence[Scalar]) -> Floats:
        """NaN for a cell that cannot be read."""
        if isinstance(cells, np.ndarray):
            return np.where(np.isfinite(cells), cells, nan)
        if self.decimal == ".":
            with suppress(ValueError):
                plain = np.array([nan if cell == "" else cell for cell in cells], np.float64)
                return np.where(np.isfinite(plain), plain, nan)
        known = {cell: value_of(cell, self.decimal) for cell in set(cells)}
        return np.array([known[cell] for cell in cells], np.float64)

    def plain_text(self, cell: Scalar) -> str:
        """A number with its own digits, but with a decimal point and with no unit or grouping."""
        if isinstance(cell, str):
            if self.decimal == "." or "." not in cell:
                plain = cell.replace(self.decimal, ".")
                if not plain or PLAIN.fullmatch(plain):
                    return plain
            value = None if self.has_notes else value_of(cell, self.decimal)
            return cell if value is None or isnan(value) else f"{value:.15g}"
        return as_written(cell)


@dataclass
class Stamps:
    reader: StampReader = field(default_factory=StampReader)

    def values(self, cells: Sequence[Scalar]) -> Floats:
        return self.reader.all_seconds(as_bytes(cells))


@dataclass
class Words:
    vocabulary: Vocabulary = field(default_factory=Vocabulary)

    def values(self, cells: Sequence[Scalar]) -> Floats:
        return self.vocabulary.encode(list(map(_plain_word, cells)))


Converter = Numbers | Stamps | Words


def as_written(cell: Scalar) -> str:
    if isinstance(cell, str):
        return cell
    return "" if isnan(cell) else repr(cell).removesuffix(".0")


def as_json_list(cells: Sequence[Scalar]) -> str:
    items = (
        json.dumps(cell, ensure_ascii=False)
        if isinstance(cell, str)
        else as_written(cell) or "null"
        for cell in cells
    )
    return f"[{', '.join(items)}]"


def texts_of(cells: Sequence[Scalar], converter: Converter | None) -> Texts:
    if not isinstance(cells, np.ndarray):
        return packed(
            map(converter.plain_text if isinstance(converter, Numbers) else as_written, cells)
        )
    texts = cells.astype(f"S{np.strings.str_len(cells).max(initial=1)}")  # from the quick way
    has_commas = isinstance(converter, Numbers) and converter.decimal == ","
    return np.strings.replace(texts, b",", b".") if has_commas else texts


def as_bytes(cells: Sequence[Scalar]) -> NDArray[np.bytes_]:
    """Stamps are plain ASCII, and the quick way gives them so."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind == "S":
        return cells
    return np.array([str(cell)[:_LONGEST_STAMP].encode("ascii", "replace") for cell in cells], "S")


@lru_cache(maxsize=4096)
def _plain_word(cell: Scalar) -> str:
    """Without the marks that editors and terminals leave."""
    if isinstance(cell, float):
        return "" if isnan(cell) else f"{cell:.15g}"
    return unicodedata.normalize("NFKC", _DECORATION.sub("", cell)).strip()
