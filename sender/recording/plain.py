"""The fast way through a chunk of a table in which every line is a row of bare numbers."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from chaoslink.arrays import Floats
from sender.parsing.dialect import SPACES, WHOLE_LINE
from sender.parsing.shape import Shape


def parse_plain(
    lines: list[str], shape: Shape, indices: Sequence[int], keyed: bool
) -> Floats | None:
    """None if any line needs a closer look. `keyed` rows begin with an empty cell."""
    (separator, decimal), text = shape.dialect, "\n".join(lines)
    if keyed and re.search(rf"^[^{separator} ]", text, re.MULTILINE):
        return None
    if any(text.count(str(word)) != len(lines) for word in shape.tags.values()):
        return None
    spaced = separator in (SPACES, WHOLE_LINE)
    if spaced:  # a unit after a number would go unseen
        is_even = _count_words(text) == len(lines) * len(shape.line.split())
        if not is_even or any(
            isinstance(cell, str) and " " in cell for cell in shape.example.cells
        ):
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
    return values[:, : len(indices)] if len(values) == len(lines) else None


def _count_words(text: str) -> int:
    filled = np.frombuffer(f" {text}".encode(errors="replace"), np.uint8) > ord(" ")
    return int(np.count_nonzero(filled[1:] & ~filled[:-1]))
