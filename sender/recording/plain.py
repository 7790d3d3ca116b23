"""The fast way through a chunk of a table in which every line is a row of bare numbers."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from chaoslink.arrays import Floats
from sender.parsing.cells import scale_of
from sender.parsing.dialect import SPACES, WHOLE_LINE
from sender.parsing.shape import Shape


def parse_plain(
    lines: list[str], shape: Shape, indices: Sequence[int], keyed: bool
) -> Floats | None:
    """None if any line needs a closer look. `keyed` rows begin with an empty cell."""
    (separator, decimal), text = shape.dialect, "\n".join(lines)
    if keyed and re.search(rf"^[^{separator} ]", text, re.MULTILINE):
        return None
    if any(i in shape.places or text.count(str(w)) != len(lines) for i, w in shape.tags.items()):
        return None
    spaced = separator in (SPACES, WHOLE_LINE)
    words = shape.line.split() if spaced else []
    if spaced:
        if _count_words(text) != len(lines) * len(words):
            return None
        for unit in filter(scale_of, words):  # another prefix, or another quantity
            if f"{text} ".replace("\n", " ").count(f" {unit} ") != len(lines) * words.count(unit):
                return None
    elif text.count(separator) != len(lines) * shape.line.count(separator) and not (
        shape.ragged and all(separator in line for line in lines)
    ):
        return None
    if decimal == ",":
        if separator == "," or "." in text:
            return None
        lines = text.replace(",", ".").split("\n")
    # The first number shows a line of another kind, such as a footer.
    columns = [*indices, *({shape.places[0]} - set(indices))]
    try:
        with warnings.catch_warnings(action="ignore"):
            values = np.loadtxt(
                lines, delimiter=None if spaced else separator, usecols=columns, comments=None,
                quotechar='"', ndmin=2,
            )  # fmt: skip
    except ValueError:
        return None
    if len(values) != len(lines):
        return None
    units = (str(shape.example.cells[i]).partition(" ")[2] if spaced else "" for i in indices)
    scaled: Floats = values[:, : len(indices)] * [scale_of(unit) or 1.0 for unit in units]
    return scaled


def _count_words(text: str) -> int:
    filled = np.frombuffer(f" {text}".encode(errors="replace"), np.uint8) > ord(" ")
    return int(np.count_nonzero(filled[1:] & ~filled[:-1]))
